"""Every command in every situation. What is expected is written out here, apart from the core's table."""

import copy
from typing import get_args

import pytest

from controller.mechanism.api import commands as c
from tests.mechanism.bench import Bench, initialized

OUT = "rotation_high_switch"
MOVES = {"GoTo", "MoveTo", "Recover", "GoTo with recover"}
RECOVERIES = {"Recover", "GoTo with recover"}
JOGS = {"Jog", "StepTest"}
ALWAYS = {"Stop", "Lock"}
AT_REST = ALWAYS | {"Reset", "Unlock", "SetManual", "Configure", "EndDoubt", "TakeOutOfService"}
IDLE = AT_REST | {"Teach"}


def commands(bench):
    plain = [
        *(c.Stop(), c.Lock("work"), c.Unlock(), c.Reset(), c.SetManual(True), c.Teach("here")),
        *(c.GoTo("cassegrain"), c.MoveTo(12.0), c.Recover(), c.Initialize(), c.Calibrate()),
        *(c.Jog("pos", 0.1), c.StepTest("pos", 5.0), c.Configure(bench.rig.core.settings)),
        *(c.EndDoubt("tilt", "seen"), c.TakeOutOfService(OUT, "broken")),
    ]
    named = {type(command).__name__: command for command in plain}
    assert {*named, "ReturnToService"} == {kind.__name__ for kind in get_args(c.Command)}
    return named | {"GoTo with recover": c.GoTo("cassegrain", recover=True)}


def after(*steps, bench=None):
    bench = bench or initialized()
    for step in steps:
        if isinstance(step, str):
            bench.machine.inject(step)
        elif isinstance(step, float):
            bench.run(step)
        else:
            bench.send(step)
    return bench


SITUATIONS = {
    "uninitialized": (lambda: after(2.0, bench=Bench()), AT_REST | RECOVERIES | {"Initialize"}),
    "idle": (after, IDLE | MOVES | {"Initialize", "Calibrate"}),
    "manual": (lambda: after(c.SetManual(True)), IDLE | JOGS | {"Calibrate"}),
    "locked": (lambda: after(c.Lock("work")), IDLE),
    "locked in manual": (lambda: after(c.SetManual(True), c.Lock("work")), IDLE),
    "moving": (lambda: after(c.MoveTo(20.0), 0.5), ALWAYS | MOVES),
    "initializing": (lambda: after(c.Initialize(full=True), 0.5), ALWAYS),
    "jogging": (lambda: after(c.SetManual(True), c.Jog("pos", 2.0), 0.5), ALWAYS),
    "stopping": (lambda: after(c.MoveTo(20.0), 1.0, c.Stop()), ALWAYS | RECOVERIES | {"Reset"}),
    "stopping for a lock": (lambda: after(c.MoveTo(20.0), 1.0, c.Lock("work")), ALWAYS | {"Reset", "Unlock"}),
    "fault": (lambda: after("pos.cable_pulled", 4.0), AT_REST | RECOVERIES),
    "recovering": (lambda: after("pos.cable_pulled", 4.0, c.Recover()), ALWAYS | RECOVERIES | {"Reset"}),
}


@pytest.mark.parametrize("situation", SITUATIONS)
def test_which_commands_are_taken(situation):
    prepare, expected = SITUATIONS[situation]
    bench = prepare()
    replies = {name: copy.deepcopy(bench).step(command)[0] for name, command in commands(bench).items()}
    assert {name for name, reply in replies.items() if reply.accepted} == expected
    assert all(reply.reason.endswith(".") for reply in replies.values() if not reply.accepted)


def test_a_part_returns_to_service_only_at_rest():
    bench = after(c.TakeOutOfService(OUT, "broken"), c.MoveTo(20.0), 0.5)
    assert "is moving" in bench.refusal(c.ReturnToService(OUT))
