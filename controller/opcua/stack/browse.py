"""Browsing in pages, and paths. asyncua ignores the client's page size and has no BrowseNext."""

import secrets

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from controller.opcua.stack.address_space import LeanViewService
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.nodes import attribute, status

MAX_PATH_ELEMENTS = 32  # The deepest node lies a third as deep.
_WHOLE_PATH = 2**32 - 1
_Codes = ua.StatusCodes

Points = dict[bytes, tuple[list[ua.ReferenceDescription], int]]
"""A session's continuation points, each with the references still to come and the size of a page."""


class Browser(LeanViewService):
    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        super().__init__(space)
        self._limits = limits

    def translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        elements = path.RelativePath.Elements
        if path.StartingNode not in self._aspace:
            return ua.BrowsePathResult(status(_Codes.BadNodeIdUnknown))
        if not 0 < len(elements) <= MAX_PATH_ELEMENTS:
            return ua.BrowsePathResult(
                status(_Codes.BadQueryTooComplex if elements else _Codes.BadNothingToDo)
            )
        if not all(each.TargetName.Name for each in elements):
            return ua.BrowsePathResult(status(_Codes.BadBrowseNameInvalid))
        reached = [path.StartingNode]
        for element in elements:
            # Each node once: a path that goes to and fro would multiply them at every step.
            found = (each for node in reached for each in self._find_elements_in_node(element, node))
            reached = [each for each in dict.fromkeys(found) if each in self._aspace]
        targets = [ua.BrowsePathTarget(each, _WHOLE_PATH) for each in reached]
        return ua.BrowsePathResult(status() if targets else status(_Codes.BadNoMatch), targets)

    def first_page(
        self, wanted: ua.BrowseDescription, size: int, points: Points, earlier: list[bytes]
    ) -> ua.BrowseResult:
        """The continuation points of `earlier` requests give way to this one's, the oldest first."""
        space, kind = self._aspace, wanted.ReferenceTypeId
        if wanted.NodeId not in space:
            return ua.BrowseResult(status(_Codes.BadNodeIdUnknown))
        if wanted.BrowseDirection == ua.BrowseDirection.Invalid:
            return ua.BrowseResult(status(_Codes.BadBrowseDirectionInvalid))
        if (
            not kind.is_null()
            and attribute(space, kind, ua.AttributeIds.NodeClass) != ua.NodeClass.ReferenceType
        ):
            return ua.BrowseResult(status(_Codes.BadReferenceTypeIdInvalid))
        found = self._browse(wanted).References
        if 0 < size < len(found) and len(points) >= self._limits.browse_continuation_points:
            if not earlier:
                return ua.BrowseResult(status(_Codes.BadNoContinuationPoints))
            points.pop(earlier.pop(0), None)
        return _page(points, found, size)


def next_page(points: Points, point: bytes | None, release: bool) -> ua.BrowseResult:
    if point is None or point not in points:
        return ua.BrowseResult(status(_Codes.BadContinuationPointInvalid))
    rest, size = points.pop(point)
    return ua.BrowseResult() if release else _page(points, rest, size)


def _page(points: Points, found: list[ua.ReferenceDescription], size: int) -> ua.BrowseResult:
    if not size or len(found) <= size:
        return ua.BrowseResult(References=found)
    point = secrets.token_bytes(16)
    points[point] = (found[size:], size)
    return ua.BrowseResult(ContinuationPoint=point, References=found[:size])
