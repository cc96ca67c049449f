"""Audits the calls and writes that get a Bad status, but not so many that they could flush the history."""

import math
import time
from collections import Counter

from asyncua import ua

from controller.model.nodes import ROOT
from controller.opcua.events import Call, Events
from controller.opcua.nodes.values import NAMESPACE_INDEX
from controller.security.roles import Caller

WINDOW_S = 60.0
MAX_PER_CALLER = 10
MAX_IN_ALL = 60
_MAX_NAME = 200
# After these, the work may have been done, or may yet be.
_UNDECIDED = (ua.StatusCodes.BadTimeout, ua.StatusCodes.BadInternalError)


class BadRequests:
    def __init__(self, events: Events) -> None:
        self._events = events
        self._counts: Counter[tuple[str, str]] = Counter()
        self._window_end_s = -math.inf

    async def note(
        self, request: ua.CallMethodRequest | ua.WriteValue, caller: Caller, result: ua.StatusCode
    ) -> None:
        """The values stay out of the event: nothing has checked their size."""
        if (room := self._take_room(caller)) == 0:
            return
        if isinstance(request, ua.WriteValue):
            call = Call(caller, "Write", ua.NodeId(), (ua.Variant(_name(request.NodeId)),))
        else:
            name = _name(request.MethodId)
            method_id = request.MethodId if len(name) < _MAX_NAME else ua.NodeId()
            call = Call(caller, name.removeprefix(f"{ROOT}."), method_id)
        note = " (more like it in this minute are left out)" if room == 1 else ""
        outcome = "unknown" if result.value in _UNDECIDED else "refused"
        await self._events.got_bad_status(call, outcome, result, note)

    def _take_room(self, caller: Caller) -> int:
        """How many events were still allowed, this one included."""
        if (now_s := time.monotonic()) >= self._window_end_s:
            self._window_end_s = now_s + WINDOW_S
            self._counts.clear()
        who = caller.user, caller.address
        room = min(MAX_PER_CALLER - self._counts[who], MAX_IN_ALL - self._counts.total())
        if room:
            self._counts[who] += 1
        return room


def _name(node: ua.NodeId) -> str:
    ours = node.NamespaceIndex == NAMESPACE_INDEX and isinstance(node.Identifier, str)
    text: str = node.Identifier if ours else node.to_string()
    # Bytes that were not UTF-8 arrive as lone surrogates, which no log or file takes.
    return text[:_MAX_NAME].encode(errors="replace").decode()
