"""What the client makes of a move that is done, for each thing that the server may then show."""

import pytest

from controller.client import AsyncClient, NotInPosition
from controller.mechanism.api.alarms import TILT_IN_DOUBT
from controller.mechanism.api.commands import CommandRecord, Outcome
from controller.mechanism.api.snapshot import State
from tests.opcua.scripted import AT_REST

DOUBT = {"stage": AT_REST.stage._replace(doubt="Off."), "alarms": (TILT_IN_DOUBT(detail="Off."),)}


@pytest.mark.parametrize(
    ("name", "shown", "then_locked", "raises"),
    [
        ("GoTo", {"in_position": True}, False, False),
        ("GoTo", {}, False, True),
        ("GoTo", {}, True, False),
        ("GoTo", DOUBT, True, True),
        ("Recover", {}, False, False),
        ("Recover", {"recovery_focus": "lab"}, False, True),
        ("Recover", {"state": State.FAULT}, False, True),
        ("Initialize", DOUBT, False, False),
    ],
)
async def test_a_wait_raises_if_the_move_has_not_ended_in_position(
    m3, served, name, shown, then_locked, raises
):
    async with AsyncClient(served.url) as client:
        move = await client.goto("lab", wait=False)
        served.scan.show(**shown)
        served.scan.end(CommandRecord(move.id, name, Outcome.DONE, "Arrived."))
        await m3.until("M3.Command.Outcome", Outcome.DONE)
        if then_locked:
            await client.lock("exposure", wait=False)
        if raises:
            with pytest.raises(NotInPosition) as raised:
                await client.wait(move)
            assert [alarm.name for alarm in raised.value.alarms] == [
                each.name for each in shown.get("alarms", ())
            ]
        else:
            assert (await client.wait(move)).outcome == "done"
