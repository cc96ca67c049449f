"""The step test against speed loops whose lag the simulated machine knows."""

import math

import pytest

from controller.client import Refused
from controller.mechanism.api.snapshot import StepResponse
from controller.settings.schema import Settings
from controller.tools.commissioning import report, speed_loop
from controller.tools.commissioning.survey import Step, Survey, axes
from tests.tools.commissioning.lockstep import CommissioningBench


async def measured(bench, motor, way=1):
    async def work(procedure):
        for _ in range(10):  # A slow line takes a while to make contact.
            await bench.client.read("M3.MachineTime")
        await bench.client.set_manual(True)
        survey = Survey(axes(procedure.settings)[motor == "tilt"], out=[Step(way, way)])
        return await speed_loop.measure(procedure, survey, motor)

    return await bench.perform(work)


@pytest.mark.parametrize(
    ("motor", "way", "rad_s", "machine"),
    [
        ("pos", 1, 50, {}),
        ("abl", -1, 15, {}),
        ("tilt", -1, 30, {"wiring.tilt_direction": -1}),
        ("pos", 1, 30, {"wiring.baud": 9600}),
    ],
)
async def test_the_lag_is_the_machines_and_the_motor_comes_back(motor, way, rad_s, machine):
    wrong = {"tilt.motor_direction": -1} if "wiring.tilt_direction" in machine else {}
    bench = CommissioningBench(
        {"drive.speed_loop_rad_s": rad_s, "stage_mm": 0.0} | machine, Settings(), wrong=wrong
    )
    turns = bench.machine.drives[motor].motor.turns
    response = await measured(bench, motor, way)
    assert response.lag_s == pytest.approx(1 / rad_s, abs=0.015)
    assert speed_loop.judge(motor, response).result == "ok"
    assert bench.machine.drives[motor].motor.turns == pytest.approx(turns, abs=1)  # of some 20
    bench.assert_unharmed()


async def test_following_the_advice_mends_a_sluggish_loop():
    gains, results = 1, []
    for _ in range(2):
        wrong = {"drives.tilt.proportional_gain": gains, "drives.tilt.integral_gain": gains}
        finding = speed_loop.judge(
            "tilt", await measured(CommissioningBench({}, Settings(), wrong=wrong), "tilt")
        )
        results.append(finding.result)
        if finding.bad:
            assert "drives.tilt.proportional_gain" in finding.detail
            gains *= int(finding.detail.split(" by ")[-1].split(".")[0])
    assert results == ["wrong", "ok"]


def ringing(damping, **fields):
    """A loop of the second order."""
    omega = 40 * math.sqrt(1 - damping**2)
    shares = tuple(1 - math.exp(-damping * 40 * n / 100) * math.cos(omega * n / 100) for n in range(50))
    return StepResponse("pos", 200, shares, 0.01, 0.01, 0.001, 0.0)._replace(**fields)


@pytest.mark.parametrize(
    ("response", "result", "words"),
    [
        (ringing(0.7), "ok", "10 ± 1 ms"),
        (ringing(0.15), "wrong", "halve drives.pos.integral_gain"),
        (ringing(0.15, share_error=0.2, lag_error_s=0.05), "unchecked", "uncertain"),
        (ringing(0.7, lag_s=0.09), "ok", "For quicker moves"),
        (ringing(0.7, lag_s=0.2, limited=0.5), "unchecked", "current limit"),
        (None, "unchecked", "too few"),
    ],
)
def test_the_advice_needs_evidence(response, result, words):
    finding = speed_loop.judge("pos", response)
    assert (finding.result, words in finding.detail) == (result, True)


def test_the_report_plots_each_motor():
    responses = [ringing(0.7), ringing(0.15, motor="tilt")]
    html = report.render(
        [speed_loop.judge(each.motor, each) for each in responses], responses, simulated=True
    )
    assert all(text in html for text in ("<svg", "pos: % of 200 rpm", "tilt: % of 200 rpm", "It rings"))


@pytest.mark.parametrize(
    ("motor", "distance", "words"),
    [
        ("rotation", 1, "one motor"),
        ("pos", 0.1, "at least"),
        ("tilt", 3, "up to 2"),
        ("pos", math.nan, "up to"),
    ],
)
async def test_a_step_test_has_a_jogs_limits_and_some_more(motor, distance, words):
    bench = CommissioningBench({}, Settings())
    with pytest.raises(Refused, match="manual"):
        await bench.client.step_test(motor, distance)
    await bench.client.set_manual(True)
    with pytest.raises(Refused, match=words):
        await bench.client.step_test(motor, distance)
