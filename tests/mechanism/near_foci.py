"""A bench whose ports lie a few seconds apart, and which has been at each of them."""

import copy
import functools

import pytest

from controller.mechanism.api.commands import GoTo
from tests.mechanism.bench import initialized

PORTS_DEG = {"port_a": 0.0, "port_b": 8.0}
PORT_TILT_DEG = 2.0
REQUIRED_DEG, REQUIRED_MM = 23 / 3600, 0.0056
_SETTINGS = (
    "positions.cassegrain.tilt_deg=0",
    *(f"positions.{name}.tilt_deg={PORT_TILT_DEG}" for name in PORTS_DEG),
    *(f"positions.{name}.rotation_deg={angle_deg}" for name, angle_deg in PORTS_DEG.items()),
)


@functools.cache
def _toured(machine, settings):
    bench = initialized({"rotation_deg": 0.0, **dict(machine)}, _SETTINGS + settings)
    bench.foci = {}
    for name in ("port_b", "cassegrain", "port_a"):
        bench.do(GoTo(name))
        bench.foci[name] = bench.truth
    bench.run(1)
    return bench


def at_port_a(machine=None, settings=()):
    return copy.deepcopy(_toured(tuple(sorted((machine or {}).items())), tuple(settings)))


def assert_truly_at(bench, name, times=1):
    """Where the mirror really stood when all was well, within so many times the requirement."""
    truth, then = bench.truth, bench.foci[name]
    assert truth.stage_mm == pytest.approx(then.stage_mm, abs=times * REQUIRED_MM)
    if name in PORTS_DEG:
        assert truth.rotation_deg == pytest.approx(then.rotation_deg, abs=times * REQUIRED_DEG)


def assert_in_position_at(bench, name):
    assert_truly_at(bench, name)
    assert (bench.shown.in_position, bench.shown.focus) == (True, name)


def message(bench, name):
    return next(alarm.message for alarm in bench.rig.core.alarms if alarm.name == name)
