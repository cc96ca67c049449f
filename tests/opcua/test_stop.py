"""A Stop waits for nothing that its client has asked before."""

import asyncio

import pytest

from controller.mechanism.api import commands
from controller.mechanism.api.commands import Reply
from tests.runtime.waiting import until


@pytest.fixture
def held(served, monkeypatch):
    """Reset is not answered until `held.over` is set, as with a scan that froze with it in hand."""
    link = served.deviator._link
    submit = link.submit

    async def hold(command):
        if not isinstance(command, commands.Reset):
            return await submit(command)
        hold.begun = True
        await until(lambda: hold.over)
        return Reply(True, 0, "")

    hold.begun = hold.over = False
    monkeypatch.setattr(link, "submit", hold)
    yield hold
    hold.over = True


@pytest.mark.parametrize("by_trigger", [False, True])
async def test_a_stop_overtakes_and_no_move_from_before_it_starts(m3, scan, held, by_trigger):
    calls = [("M3.Reset",), ("M3.GoTo", "nasmyth_a"), ("M3.Lock", "cloud")]
    before = [asyncio.create_task(m3.call(*each)) for each in calls]
    await until(lambda: held.begun)
    await (m3.write("M3.Requests.Stop.Trigger", True) if by_trigger else m3.call("M3.Stop"))
    assert scan.received == [commands.Stop()]
    assert not any(each.done() for each in before)

    after = asyncio.create_task(m3.call("M3.GoTo", "nasmyth_b"))
    held.over = True
    _, move, _ = await asyncio.gather(*before)
    assert move == [False, 0, "a stop came before this command had started"]
    assert (await after)[0]
    assert scan.received == [commands.Stop(), commands.Lock("cloud"), commands.GoTo("nasmyth_b")]
