"""Each machine is wired or configured wrongly, and commissioning must name the value that mends it."""

import math
from collections.abc import Mapping

import pytest

from controller.client import Refused
from controller.settings.checking import unflatten
from controller.settings.files.loading import load_settings
from controller.settings.keys import flatten
from controller.tools.commissioning import encoder_zero
from controller.tools.commissioning.findings import judge
from controller.tools.commissioning.jogs import Jogger
from controller.tools.commissioning.run import Commissioning
from controller.tools.commissioning.survey import Survey, axes
from simulator.variation import EFFECTS
from tests.tools.commissioning.lockstep import CommissioningBench

BRISK = load_settings(None, ("rotation.jog_speed_deg_s=0.5", "tilt.jog_speed_mm_s=0.19"))
TILT_PAIR = {"tilt.motor_direction": -1, "tilt.scale_direction": -1}


def bench_with(*reversed_parts, machine: Mapping = {}, **options):
    return CommissioningBench(
        {f"wiring.{part}_direction": -1 for part in reversed_parts} | machine, BRISK, **options
    )


async def commission(bench):
    async def work(procedure):
        commissioning = Commissioning(procedure)
        await commissioning.run()
        return {finding.name: finding for finding in commissioning.findings}

    return await bench.perform(work)


async def examine(bench, axis, feel_clutch=False):
    """The jogs of one axis alone, which is quicker."""

    async def work(procedure):
        survey = Survey(next(each for each in axes(procedure.settings) if each.name == axis))
        await bench.client.set_manual(True)
        jogger = Jogger(procedure, survey)
        await jogger.examine()
        if feel_clutch:
            await jogger.feel_clutch()
        return {finding.name: finding for finding in judge(survey, procedure.settings)}

    return await bench.perform(work)


def to_enter(findings):
    return {key: value for finding in findings.values() for key, value in finding.enter.items()}


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("parts", "machine"),
    [
        (("pos",), {"rotation.aiding_load_fraction": 1.0, "drive.signed_current": True, "seed": 1}),
        (("abl",), {"rotation.aiding_load_fraction": 0.0, "backlash": 1.7, "seed": 2}),
        (("pos", "abl", "encoder"), {"encoder_wrap_deg": 18.0}),
    ],
)
async def test_reversed_parts_of_the_rotation_are_named(parts, machine):
    bench = bench_with(*parts, machine=machine)
    findings = await examine(bench, "rotation", feel_clutch=len(parts) == 3)
    assert to_enter(findings) == {f"rotation.{part}_direction": -1 for part in parts}
    assert bench.machine.truth().rotation_deg == pytest.approx(20, abs=0.3)
    bench.assert_unharmed()


@pytest.mark.long
@pytest.mark.parametrize("parts", [(), ("abl",)])
async def test_it_takes_more_readings_until_it_is_sure_of_a_very_rough_machine(parts):
    # Before Initialize has measured the grease, a jog's current limit does not carry the coldest.
    worst = {key: effect.worst for key, effect in EFFECTS.items() if key != "motor_friction"}
    bench = bench_with(*parts, machine=worst | {"rotation.aiding_load_fraction": 0.0})
    bench.session.scans_per_look = 50  # A slow network, so that one pass cannot be enough.
    findings = await examine(bench, "rotation", feel_clutch=True)
    assert findings["clutch"].result == "ok"
    assert to_enter(findings) == {f"rotation.{part}_direction": -1 for part in parts}
    assert bench.machine.truth().rotation_deg == pytest.approx(20, abs=0.3)
    bench.assert_unharmed()


@pytest.mark.parametrize(
    ("parts", "keys"),
    [
        (("tilt",), ["tilt.motor_direction"]),
        (("scale",), ["tilt.scale_direction"]),
        (("tilt", "scale"), TILT_PAIR),
    ],
)
async def test_reversed_parts_of_the_tilt_are_named(parts, keys):
    findings = await examine(bench_with(*parts, machine={"stage_mm": 0.0}), "tilt")
    assert to_enter(findings) == dict.fromkeys(keys, -1)


async def test_without_a_witness_a_disagreement_has_two_cures():
    finding = (await examine(bench_with("scale", sees=False), "tilt"))["tilt directions"]
    assert (finding.result, finding.enter | finding.or_enter) == ("wrong", TILT_PAIR)
    assert len(finding.enter) == 1


async def test_a_scale_with_finer_counts_than_configured():
    machine = {"scale.um_per_count": 0.05, "tilt.gear_ratio": 43.4}
    findings = await examine(bench_with(machine=machine, wrong={"tilt.scale_count_um": 0.1}), "tilt")
    assert to_enter(findings) == {"tilt.scale_count_um": 0.05}


async def test_a_reversed_encoder_with_other_counts_than_configured():
    bench = bench_with("encoder", wrong={"rotation.encoder_counts_per_turn": 393216})
    assert to_enter(await examine(bench, "rotation")) == {
        "rotation.encoder_direction": -1,
        "rotation.encoder_counts_per_turn": 786432,
    }


@pytest.mark.long
async def test_the_advice_mends_the_machine_and_the_preload_then_holds():
    bench = bench_with("scale", machine={"stage_mm": -34.0})
    advice = to_enter(await examine(bench, "tilt"))
    bench.rig.restart(unflatten(flatten(bench.rig.core.settings) | advice))
    await bench.client.read("M3.MachineTime")  # the drives answer again
    assert {each.result for each in (await commission(bench)).values()} == {"ok"}
    assert bench.machine.truth().preload_nm > 10
    assert not bench.rig.core.snapshot().manual
    bench.assert_unharmed()


async def test_a_broken_coupling_is_no_wrong_setting():
    bench = bench_with()
    bench.machine.inject("tilt.broken_coupling")
    findings = await examine(bench, "tilt")
    assert [(each.result, each.enter) for each in findings.values()] == [("failed", {})]


async def test_the_wrong_limit_switch_shows_a_reversed_pair_without_a_question():
    bench = bench_with("tilt", "scale", machine={"stage_mm": -34.5})
    assert to_enter(await examine(bench, "tilt")) == TILT_PAIR
    assert not bench.questions
    bench.assert_unharmed()


@pytest.mark.parametrize("stage_mm", [43.8, 44.25], ids=["near", "on"])
async def test_the_right_limit_switch_confirms_the_directions(stage_mm):
    bench = bench_with(machine={"stage_mm": stage_mm})
    findings = await examine(bench, "tilt")
    assert {each.result for each in findings.values()} == {"ok"}
    assert not bench.questions
    assert bench.machine.truth().stage_mm < 44.1
    bench.assert_unharmed()


async def test_a_switch_that_is_met_on_the_way_back_reverses_nothing():
    bench = bench_with(machine={"stage_mm": -34.5})
    # As backlash does to a wheel that began just beside its switch.
    bench.session.on_look = lambda: "back" in bench.step and bench.machine.set("tilt.low_switch_mm", -34.4)
    finding = (await examine(bench, "tilt"))["tilt directions"]
    assert (finding.result, "limit switch" in finding.detail) == ("ok", True)


@pytest.mark.long
async def test_homing_shows_a_reversed_tilt_that_nobody_watched():
    bench = bench_with("tilt", "scale", machine={"stage_mm": 42.0}, sees=False)
    findings = await commission(bench)
    assert to_enter(findings) == TILT_PAIR
    assert (findings["rotation directions"].result, findings["preload"].result) == ("unchecked", "unchecked")
    bench.assert_unharmed()


@pytest.mark.long
async def test_an_encoder_zero_that_was_never_entered_keeps_it_from_initializing():
    bench = bench_with(wrong={"rotation.encoder_zero_count": 5_000_000})
    findings = await commission(bench)
    assert [name for name, each in findings.items() if each.bad] == ["encoder zero"]
    assert "m3 zero" in findings["encoder zero"].detail
    assert bench.rig.core.snapshot().counters.homings == 0
    zero = await encoder_zero.find(bench.client, str(bench.machine.truth().encoder_deg))
    assert (
        abs(math.remainder(zero.zero_count - bench.machine.commissioning()["encoder_zero_count"], 2**29)) < 10
    )


async def test_a_mirror_that_creeps_with_the_power_off_fails():
    bench = bench_with(machine={"stage_mm": -34.0})
    bench.session.on_look = lambda: "Watching" in bench.step and bench.machine.inject("rotation.creep")

    async def last_check_alone(procedure):
        commissioning = Commissioning(procedure)
        await commissioning._check_preload()
        return [(each.name, each.result) for each in commissioning.findings if each.bad]

    assert await bench.perform(last_check_alone) == [("preload", "failed")]


@pytest.mark.parametrize("manual", [False, True])
async def test_an_interruption_stops_the_jog_and_leaves_manual_mode_as_it_was(manual):
    bench = bench_with()
    await bench.client.set_manual(manual)
    bench.session.on_look = lambda: setattr(bench, "interrupted", bench.machine.truth().rotation_deg > 20.8)
    findings = await commission(bench)
    assert "Interrupted" in findings["run"].detail
    assert bench.machine.truth().rotation_deg < 21.3
    assert bench.rig.core.snapshot().manual == manual
    bench.assert_unharmed()


async def test_a_fault_ends_it_with_its_message_and_the_next_run_is_refused():
    bench = bench_with()
    bench.machine.inject("rotation.jam")
    assert "WheelBlocked" in (await commission(bench))["run"].detail
    assert not bench.rig.core.snapshot().manual
    with pytest.raises(Refused, match="WheelBlocked"):
        await commission(bench)


@pytest.mark.long
@pytest.mark.parametrize("link", ["terminals", "canopen"])
async def test_a_reversed_motor_is_found_on_the_other_wirings_too(link):
    bench = bench_with("abl", machine={"wiring.link": link})
    for _ in range(150):  # Setting CANopen drives up takes less than a server's start.
        bench.rig.step()
    assert to_enter(await commission(bench)) == {"rotation.abl_direction": -1}
    bench.assert_unharmed()
