"""Browsing in pages. asyncua ignores the client's page size and has no BrowseNext."""

import secrets
from typing import TYPE_CHECKING

from asyncua import ua
from asyncua.server.address_space import ViewService

from controller.opcua.stack.nodes import status, supertypes

if TYPE_CHECKING:
    from controller.opcua.stack.session import Session


class FastViewService(ViewService):
    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        # Upwards from the reference's type: asyncua walks the whole tree of types for each reference.
        return ref1.is_null() or ref1 == ref2 or (subtypes and ref1 in supertypes(self._aspace, ref2))


def first_page(session: "Session", wanted: ua.BrowseDescription, size: int) -> ua.BrowseResult:
    if wanted.NodeId not in session.core.aspace:
        return ua.BrowseResult(status(ua.StatusCodes.BadNodeIdUnknown))
    return _page(session, session.core.view_service._browse(wanted).References, size)


def next_page(session: "Session", point: bytes | None, release: bool) -> ua.BrowseResult:
    if point is None or point not in session.browse_points:
        return ua.BrowseResult(status(ua.StatusCodes.BadContinuationPointInvalid))
    rest, size = session.browse_points.pop(point)
    return ua.BrowseResult() if release else _page(session, rest, size)


def _page(session: "Session", found: list[ua.ReferenceDescription], size: int) -> ua.BrowseResult:
    if not size or len(found) <= size:
        return ua.BrowseResult(References=found)
    if len(session.browse_points) >= session.core.limits.browse_continuation_points:
        return ua.BrowseResult(status(ua.StatusCodes.BadNoContinuationPoints))
    point = secrets.token_bytes(16)
    session.browse_points[point] = (found[size:], size)
    return ua.BrowseResult(ContinuationPoint=point, References=found[:size])
