"""The rough machine, frozen at the start of a phase, for tests that then set its readings by hand."""

import copy
import functools

import pytest

from controller.mechanism.api.commands import Initialize, Jog, MoveTo, SetManual
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.sequences.move import Move
from controller.mechanism.sequences.referencing.search import Search
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.state_machine import Fault, StateMachine
from controller.settings.files.loading import load_settings
from tests.mechanism.bench import Bench, initialized

DT_S = 0.01
both_ways = pytest.mark.parametrize("way", [1, -1])

STORIES = {
    "initialize": lambda: (Bench(), Initialize()),
    "move": lambda: (initialized(), MoveTo(35.0, 3.0)),
    "move down": lambda: (initialized(), MoveTo(5.0, -0.2)),
    "published": lambda: (initialized(settings=["rotation.sequence=published"]), MoveTo(22.0)),
    "jog": lambda: (manual(), Jog("rotation", 0.1)),
}


def manual():
    bench = initialized()
    bench.do(SetManual(True))
    return bench


def unread(*settings, out_of_service=()):
    """An assembly that has seen no device yet."""
    return Assembly(load_settings(None, settings), dict.fromkeys(out_of_service, "broken"))


def running(bench):
    """Every state machine that is at work, from the outermost in."""
    executive = bench.rig.core._executive
    found = [executive.activity or executive.stopping]
    inner = getattr(found[0], "_running", None)
    if isinstance(inner, Search):
        found += inner._parts.values()
    elif isinstance(inner, Move):
        found += [*inner._moves, inner._rotation and inner._rotation._proof]
    return {type(machine): machine for machine in found if isinstance(machine, StateMachine)}


@functools.cache
def _walk(story):
    bench, command = STORIES[story]()
    seen = {}

    def keep(bench):
        for kind, machine in running(bench).items():
            if (kind, machine.phase.name) not in seen:
                seen[kind, machine.phase.name] = copy.deepcopy(bench)

    command_id = bench.send(command)
    keep(bench)
    bench.wait(command_id, keep)
    return seen


@functools.cache
def _later(story, kind, phase, seconds):
    bench = copy.deepcopy(_walk(story)[kind, phase])
    bench.run(seconds)
    return bench


def frozen(story, kind, phase, later_s=0.0):
    """The bench, and its state machine of that kind."""
    bench = copy.deepcopy(_later(story, kind, phase, later_s))
    return bench, running(bench)[kind]


def moving(story="move"):
    return frozen(story, RotationMove, "TRAVELLING", 0.4)[0]


def report(motor, **fields):
    motor.status = motor.status._replace(**fields)


def sense(assembly, switches=None, **fields):
    sensors = assembly.sensors
    assembly.sensors = sensors._replace(switches=sensors.switches._replace(**switches or {}), **fields)


def age(train, seconds=0.06):
    train.reading = train.reading._replace(age_s=seconds)


def wind(rotation, offset_deg):
    """Put ABL this far ahead of the clutch's zero."""
    rotation.abl.hall += offset_deg - rotation.offset_deg


def carry(train, distance):
    """Sensor and motors alike."""
    train.position += distance
    for motor in train.motors:
        motor.hall += distance


def stand(train, plan=True, motors=True):
    for motor in train.motors:
        motor.axis._time_s += 100 * plan
        motor._unasked_s = 1.0
        report(motor, speed_rpm=0 if motors else 50)


def scan(machine, seconds=DT_S):
    """With the readings as they stand. It returns the phase, or the fault's name."""
    try:
        for _ in range(round(seconds / DT_S)):
            machine.scan(DT_S)
    except Fault as fault:
        return fault.alarm.name
    return machine.phase.name
