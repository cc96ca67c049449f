"""Commands on the in-process rig, timed by the machine's clock."""

from collections.abc import Mapping
from typing import NamedTuple

from benchmark.figures import BenchmarkError
from controller.mechanism.api.commands import Command, Initialize, Outcome
from controller.settings.files.loading import load_settings
from controller.simulation.rig import Rig, make_rig
from drivers.protocols import SCAN_S

NEAR_HOME_MM = -34.7
"""A start from here makes the homing short."""
_LIMIT_S = 600


class Timing(NamedTuple):
    took_s: float
    announced_s: float
    """The remaining time that the controller showed on accepting the command."""


def initialized(machine: Mapping[str, object], *settings: str) -> Rig:
    """The default machine, which is rough, with these keys changed."""
    rig = make_rig({"stage_mm": NEAR_HOME_MM, **machine}, load_settings(None, settings))
    carry_out(rig, Initialize())
    return rig


def carry_out(rig: Rig, command: Command) -> Timing:
    """Until the controller says that it is in position, and the machine's motors really are off."""
    start_s = rig.time_s
    outputs = rig.step([command])
    (reply,) = outputs.replies
    if not reply.accepted:
        raise BenchmarkError(f"{command} was refused: {reply.reason}")
    announced_s = rig.core.snapshot().command.remaining_s
    for _ in range(round(_LIMIT_S / SCAN_S)):
        for record in outputs.ended:
            if record.outcome is not Outcome.DONE:
                raise BenchmarkError(f"{command} did not succeed: {record.message}")
        if outputs.at_rest and rig.core.snapshot().in_position and not rig.machine.truth().motors_powered:
            return Timing(rig.time_s - start_s, announced_s)
        outputs = rig.step()
    raise BenchmarkError(f"{command} was not over after {_LIMIT_S} s.")
