"""What the page says and draws agrees with the machine."""

import copy
from types import SimpleNamespace

import pytest

from controller.client import Outcome, State
from controller.mechanism.api import commands
from controller.panel import wording
from controller.panel.views.drawing import beam_from_the_side
from controller.simulation.rig import make_rig
from tests.runtime.rigs import initialized_rig

GO, RECOVER = commands.GoTo("nasmyth_b"), commands.Recover()


def after(rig, *steps):
    """Each step is a command, or the name of a fault."""
    for step in steps:
        if isinstance(step, str):
            rig.machine.inject(step)
        rig.step([] if isinstance(step, str) else [step])
        for _ in range(1 if step == commands.Stop() else 150):
            rig.step()
    return rig


SITUATIONS = {
    "uninitialized": lambda: after(make_rig({}), commands.Reset()),
    "initializing": lambda: after(make_rig({}), commands.Initialize()),
    "idle": initialized_rig,
    "moving": lambda: after(initialized_rig(), GO),
    "stopping": lambda: after(initialized_rig(), GO, commands.Stop()),
    "fault": lambda: after(initialized_rig(), GO, "bus.silent", commands.Stop(), "bus.silent"),
    "one axis dead": lambda: after(initialized_rig(), "abl.cable_pulled", *[commands.Reset()] * 4),
    "recovering": lambda: after(initialized_rig(), GO, "bus.power_cycle", commands.Stop(), RECOVER, RECOVER),
    "locked": lambda: after(initialized_rig(), commands.Lock("cleaning")),
    "inhibited": lambda: after(initialized_rig(), "inhibit.active"),
    "manual": lambda: after(initialized_rig(), commands.SetManual(True)),
}


@pytest.mark.parametrize("situation", SITUATIONS)
def test_a_button_is_dimmed_exactly_when_the_core_would_refuse(situation):
    rig = SITUATIONS[situation]()
    now = rig.core.snapshot()
    shown = {
        "state": State(now.state.name.lower()),
        "command": now.command._replace(outcome=Outcome(now.command.outcome.name.lower())),
        "rotation_available": now.rotation.available,
        "tilt_available": now.stage.available,
    }
    status = SimpleNamespace(**now._asdict() | shown)
    assert status.state == situation or situation not in list(State)
    for method, command in {
        "GoTo": commands.GoTo("cassegrain"),
        "Recover": RECOVER,
        "RecoverTo": commands.GoTo("cassegrain", recover=True),
        "EndDoubt": commands.EndDoubt("tilt", "seen"),
        "TakeOutOfService": commands.TakeOutOfService("scale", "dead"),
        "MoveTo": commands.MoveTo(tilt_deg=10),
        "Initialize": commands.Initialize(),
        "InitializeFull": commands.Initialize(full=True),
        "Calibrate": commands.Calibrate(),
        "Jog": commands.Jog("tilt", 0.1),
        "Teach": commands.Teach("here"),
        "Reset": commands.Reset(),
        "SetManual": commands.SetManual(True),
        "LoadRemoteConfiguration": commands.Configure(rig.core.settings),
        "Lock": commands.Lock("why"),
        "Stop": commands.Stop(),
    }.items():
        (reply,) = copy.deepcopy(rig).step([command]).replies
        assert reply.accepted == (not wording.state_obstacle(status, method)), (method, reply.reason)


@pytest.mark.parametrize(
    "name, title",
    [
        ("nasmyth_a", "Nasmyth A"),
        ("folded_rear", "Folded rear"),
        ("HERMES fibre", "HERMES fibre"),
        ("_", "_"),
    ],
)
def test_names_become_titles(name, title):
    assert wording.title(name) == title


def test_the_drawn_beam_obeys_the_law_of_reflection():
    (straight,) = beam_from_the_side(0)
    assert straight[-1][0] == 0 and straight[-1][1] > 100
    _, folded = beam_from_the_side(45)
    assert folded[-1][0] > 100 and folded[-1][1] == pytest.approx(0, abs=1e-9)
    _, (first, last, (x, y)), _ = beam_from_the_side(22.5)  # Part passes by; the rest leaves at 45°.
    assert x - (first[0] + last[0]) / 2 == pytest.approx(y - (first[1] + last[1]) / 2)
