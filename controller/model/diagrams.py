"""The state diagrams, drawn from the tables that the controller runs on."""

from collections.abc import Iterable, Iterator
from enum import Enum

from controller.mechanism import states
from controller.mechanism.sequences.errand import Errand
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.preload_proof import PreloadProof
from controller.mechanism.sequences.referencing.calibration import Calibration
from controller.mechanism.sequences.referencing.homing import Homing
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.state_machine import Row
from controller.mechanism.sequences.stopping import Stopping
from controller.mechanism.sequences.tilt_move import TiltMove

_SEQUENCES = (Errand, Homing, Calibration, RotationMove, PreloadProof, TiltMove, Jogging, Stopping)

_INTRODUCTION = """\
Drawn from the transition tables in `controller/mechanism`. In a sequence, each scan takes the first arrow
whose guard holds. Every phase has a time limit, and a stop or a fault leaves any of them for the Stop
sequence. [Motion](motion.md) explains the phases."""


def diagrams_page() -> Iterator[str]:
    yield from ("# State machines", _INTRODUCTION, "## The deviator", _diagram(states.ROWS))
    for sequence in _SEQUENCES:
        source = sequence.__module__.replace(".", "/")
        yield from (f"## {sequence.TITLE}", f"`{source}.py`", _diagram(sequence.ROWS))


def _diagram(rows: Iterable[Row]) -> str:
    arrows = [
        f"    {_name(row.source)} --> {_name(row.dest)}: {row.trigger.replace('_', ' ')}" for row in rows
    ]
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


def _name(state: Enum) -> str:
    return state.name.title().replace("_", "")
