import copy
from functools import cache

from controller.mechanism.api.commands import Initialize, Outcome
from controller.simulation.rig import make_rig

NEAR_HOME = {"stage_mm": -34.0, "rotation_deg": 10.0}


def run_command(rig, command):
    """Give the drivers time for first contact, send the command, and return how it ended."""
    for _ in range(100):
        rig.step()
    outputs = rig.step([command])
    (reply,) = outputs.replies
    assert reply.accepted, reply.reason
    for _ in range(60_000):
        for record in outputs.ended:
            if record.id == reply.command_id:
                return record
        outputs = rig.step()
    raise AssertionError(f"{command} never ended")


@cache
def _initialized():
    rig = make_rig(NEAR_HOME)
    record = run_command(rig, Initialize())
    assert record.outcome is Outcome.DONE, record.message
    for _ in range(50):
        rig.step()
    return rig


def initialized_rig():
    return copy.deepcopy(_initialized())
