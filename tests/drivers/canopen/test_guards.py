"""Each of the driver's guards, against a drive that needs just that one."""

import pytest

from drivers.protocols import DriveProblem
from simulator.devices import canopen_profile
from tests.drivers.canopen.bench import OFF, ON, CanBench, run_at


def refuse_writes(bench, key):
    objects = bench.node.profile.objects
    objects[key] = objects[key]._replace(writable=False)


def test_a_drive_that_holds_its_motor_after_a_quick_stop_is_not_ready_before_it_is_off():
    bench = CanBench({"can.quick_stop_holds": True}).ready()
    bench.until(ON, lambda: bench.status.enabled).start()
    put = bench.node.profile.put
    bench.node.profile.put = lambda key, value: put(key, value) if (key, value) != ((0x6040, 0), 0) else None
    assert "cut its power" in bench.until(OFF, lambda: bench.status.problem, limit_s=9).status.detail
    assert bench.emulated.powered


def test_a_power_stage_that_drops_out_is_not_switched_on_again():
    bench = CanBench().ready()
    bench.until(ON, lambda: bench.status.enabled)
    bench.node.profile.state = canopen_profile.DISABLED
    bench.node.profile.apply(bench.machine.time_s)
    problems = set()
    for _ in range(50):
        bench.step(ON)
        problems.add(bench.status.problem)
        assert bench.node.profile.state == canopen_profile.DISABLED
    assert problems - {None} == {DriveProblem.POWER_LOST}


@pytest.mark.parametrize("subindex", [1, 2])
def test_no_power_is_given_to_a_drive_that_does_not_take_its_current_limit(subindex):
    bench = CanBench().ready()
    refuse_writes(bench, (0x2333, subindex))
    problem, detail = bench.problem(run_at(1000))
    assert (problem, f"0x2333:0{subindex}" in detail) == (DriveProblem.SETTING_REFUSED, True)
    assert bench.node.profile.state != canopen_profile.ENABLED and bench.emulated.motor.peak_rpm == 0
