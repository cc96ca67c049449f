"""Jogs off a switch, and the steps of speed that show a drive's own loop."""

import pytest

from controller.mechanism.api.commands import Jog, SetManual, StepTest
from tests.mechanism.bench import Bench


def manual(machine=None):
    bench = Bench({"stage_mm": 0.0, **(machine or {})})
    bench.run(1)
    bench.do(SetManual(True))
    return bench


@pytest.mark.parametrize(("stage_mm", "way_out"), [(-35.5, 1), (44.6, -1)])
def test_on_a_switch_only_a_short_jog_off_it_is_taken(stage_mm, way_out):
    bench = manual({"stage_mm": stage_mm})
    assert "Jog the other way" in bench.refusal(Jog("tilt", -way_out * 0.1))
    assert "up to 0.5 mm" in bench.refusal(Jog("tilt", way_out * 0.6))
    bench.do(Jog("tilt", way_out * 0.1))
    assert bench.truth.stage_mm == pytest.approx(stage_mm + way_out * 0.1, abs=0.02)


def test_no_jog_starts_before_the_devices_have_answered():
    bench = Bench()
    assert "not all answering" in bench.step(SetManual(True), Jog("pos", 0.1))[1].reason


@pytest.mark.parametrize("way", [1, -1])
def test_steps_of_speed_measure_the_drives_lag(way):
    bench = manual({"drive.speed_loop_rad_s": 20.0})
    command_id = bench.send(StepTest("tilt", way * 0.5))
    announced_s = bench.shown.command.remaining_s
    assert bench.wait(command_id).duration_s == pytest.approx(announced_s, abs=2)
    assert bench.shown.step_response.lag_s == pytest.approx(1 / 20, abs=0.015)
    assert bench.truth.stage_mm == pytest.approx(way * 0.5, abs=0.03)


def test_a_step_test_takes_one_motor_and_needs_room():
    bench = manual()
    assert "for one motor" in bench.refusal(StepTest("rotation", 1.0))
    assert "needs at least" in bench.refusal(StepTest("tilt", 0.1))
