"""Calls and writes that get a Bad status are in the audit trail, up to a limit."""

from types import SimpleNamespace

import pytest
from asyncua import ua

from controller.opcua import bad_requests
from controller.opcua.bad_requests import MAX_IN_ALL, MAX_PER_CALLER, WINDOW_S, BadRequests
from controller.security.roles import Caller, Role
from controller.security.users import UserFile
from tests.opcua.plain import Plain, nid
from tests.opcua.scripted import Served


async def test_an_unauthorised_or_malformed_request_leaves_an_event(tmp_path):
    UserFile(tmp_path).put("ada", Role.ENGINEER, "a long enough password")
    with Served(tmp_path) as served:
        async with Plain(served.url) as viewer, viewer.events(nid("CommandAuditEventType")) as inbox:
            await viewer.call("M3.GetCommand", 1)
            await viewer.try_call(nid("M3"), nid("M3.GoTo"), ua.Variant("nasmyth_a"))
            await viewer.try_call(nid("M3"), nid("M3.GetCommand"), ua.Variant("one"))
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await viewer.write("M3.Requests.Stop.Trigger", True)
            await viewer.try_call(nid("M3"), nid("x" * 10_000))
            events = [await inbox.next() for _ in range(4)]
    assert [(event.CommandName, event.StatusCodeId.name) for event in events] == [
        ("GoTo", "BadUserAccessDenied"),
        ("GetCommand", "BadInvalidArgument"),
        ("Write", "BadUserAccessDenied"),
        ("x" * 200, "BadMethodInvalid"),
    ]
    for event in events:
        assert (event.ClientUserId, event.Outcome, event.Status) == ("anonymous", "refused", False)
        assert len(str(event)) < 5000
    assert events[2].Message.Text.endswith("Write('M3.Requests.Stop.Trigger') refused: BadUserAccessDenied")


async def test_a_flood_is_cut_short_says_so_and_does_not_hide_another_caller(monkeypatch):
    clock, seen = SimpleNamespace(now_s=0.0), []
    monkeypatch.setattr(bad_requests, "time", SimpleNamespace(monotonic=lambda: clock.now_s))

    async def got_bad_status(call, outcome, result, note):
        seen.append((outcome, "left out" in note))

    audit = BadRequests(SimpleNamespace(got_bad_status=got_bad_status))

    async def send(users, code=ua.StatusCodes.BadNotWritable):
        seen.clear()
        for session, user in enumerate(users):
            caller = Caller(user, Role.VIEWER, str(session), "127.0.0.1")
            await audit.note(ua.WriteValue(nid("M3.State")), caller, ua.StatusCode(code))
        return seen

    assert await send(["ada"] * 100) == [("refused", False)] * (MAX_PER_CALLER - 1) + [("refused", True)]
    assert len(await send(map(str, range(100)))) == MAX_IN_ALL - MAX_PER_CALLER
    clock.now_s += WINDOW_S
    assert await send(["ada"], ua.StatusCodes.BadTimeout) == [("unknown", False)]
