"""The run's figures against what the simulated machine really is."""

import asyncio
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import cycle

import pytest

from controller.client import InvalidRequest, Refused
from controller.settings.files.loading import parse_settings
from controller.settings.schema import Settings
from controller.tools.acceptance.report import render
from controller.tools.acceptance.results import BadBaseline, evaluate, read_baseline
from controller.tools.acceptance.run import AcceptanceRun, plan_tour
from tests.tools.acceptance.short_tour import CONFIGURATION
from tests.tools.commissioning.lockstep import CommissioningBench

WORN = {"load_friction": 1.5, "motor_friction": 1.7, "backlash": 1.5, "rotation.clutch_peak_nm": 2.0}


def accept(machine: Mapping = {}, on_look=lambda bench: None, homings=1, settings=()):
    bench = CommissioningBench({"stage_mm": -34.0} | machine, parse_settings(CONFIGURATION, settings))
    bench.session.on_look = lambda: on_look(bench)
    return bench, asyncio.run(bench.perform(lambda procedure: AcceptanceRun(procedure, homings).run()))


@cache
def sound():
    return accept(homings=2)


def verdicts(record):
    return {each.name: each.result for each in evaluate(record).requirements}


def failed(record):
    return {name for name, result in verdicts(record).items() if result == "fail"}


@pytest.fixture
def old_file(tmp_path):
    path = tmp_path / "old.json"
    path.write_text(json.dumps(evaluate(sound()[1]).as_json()))
    return path


def test_the_tour_reaches_each_inner_port_from_both_sides_and_has_the_longest_switch():
    a, front, b, rear = "nasmyth_a", "folded_front", "nasmyth_b", "folded_rear"
    assert plan_tour(Settings()) == [a, front, b, rear, b, front, a, rear, "cassegrain"]
    assert plan_tour(Settings(), ["Nasmyth B", a, b]) == [a, b, a]
    with pytest.raises(InvalidRequest, match="folded_rear"):
        plan_tour(Settings(), ["coude"])


def test_a_sound_machine_passes_with_figures_that_are_true():
    bench, record = sound()
    results, truth = evaluate(record), bench.machine.truth()
    assert results.passed
    assert [move.target for move in record.moves] == ["near", "far port", "near", "cassegrain"]
    assert results.figures["preload_nm"].value == pytest.approx(truth.preload_nm, rel=0.05)
    assert results.figures["switch_to_stop_mm"].value == pytest.approx(1.0, abs=0.02)
    assert 0 < record.homings[0].zero_error_um < 1
    assert 0 < record.clutch_curves[0].zero_error_deg < 0.1
    trace = record.moves[1].trace
    assert (trace["rotation_deg"][0], trace["rotation_deg"][-1]) == pytest.approx((20, 28), abs=0.01)
    assert trace["time_s"][-1] == pytest.approx(record.moves[1].arrival.duration_s, abs=0.7)  # two samples
    bench.assert_unharmed()


@pytest.mark.long
def test_a_gentle_preload_is_read_off_a_clutch_that_is_no_sine():
    bench, record = accept(homings=5, settings=("rotation.preload_offset_deg=1",))
    (preload,) = (each for each in evaluate(record).requirements if each.name == "preload")
    assert preload.measured == pytest.approx(bench.machine.truth().preload_nm, rel=0.1)
    assert "standard error" in preload.method


def test_an_arrival_is_a_mean_and_not_its_last_reading():
    bench = CommissioningBench({"stage_mm": -34.0}, parse_settings(CONFIGURATION))
    read, gusts_mm = bench.session.read, cycle((0.004, -0.004))

    async def shaken(paths):
        values = await read(paths)
        if "M3.Rotation.PreloadOffset" in values:
            values["M3.Tilt.Stage"] += next(gusts_mm)
        return values

    bench.session.read = shaken
    record = asyncio.run(bench.perform(lambda procedure: AcceptanceRun(procedure, 1, ["near"]).run()))
    assert abs(record.arrivals[0].stage_error_um) < 2


@pytest.mark.long
def test_a_comparison_shows_wear(tmp_path):
    # One curve's backlash and one sample of a current each scatter by a third, so both runs need many.
    far = ("positions.far port.rotation_deg=140",)
    then, now = (accept(machine, homings=7, settings=far)[1] for machine in ({}, WORN))
    (old_file := tmp_path / "old.json").write_text(json.dumps(evaluate(then).as_json()))
    results = evaluate(now, read_baseline(old_file))
    ratios = {each.name: each.figure.value / each.then for each in results.changes if each.then}
    assert ratios["preload_nm"] == pytest.approx(2.0 / 2.7, rel=0.05)
    assert ratios["backlash_deg"] == pytest.approx(1.5, rel=0.2)
    assert min(ratios[name] for name in ratios if "friction" in name or "travel" in name) > 1.2
    assert ratios["switch_to_stop_mm"] == pytest.approx(1.0, abs=0.02)
    assert results.changes[0].cells[3] in render(results)


@pytest.mark.long
def test_a_mirror_that_creeps_after_the_last_port_fails():
    def creep(bench):
        if bench.step.startswith("Move 3") and not bench.machine.truth().motors_powered:
            bench.machine.inject("rotation.creep")

    assert failed(accept(on_look=creep)[1]) >= {"rotation", "pointing", "pointing_rms", "holding"}


def test_a_fault_is_a_failed_requirement_with_its_message():
    bench, record = accept(
        on_look=lambda bench: "Move 2" in bench.step and bench.machine.inject("rotation.jam")
    )
    results, (alarm, *_) = evaluate(record), bench.rig.core.alarms
    assert (failed(record), verdicts(record)["rotation"], results.passed) == ({"faults"}, "incomplete", False)
    assert alarm.message in results.requirements[-1].method
    assert record.moves[-1].arrival is None
    assert "Move 2: near to far port" in render(results)


def test_a_machine_with_a_part_out_of_service_is_refused_before_it_moves():
    bench = CommissioningBench({"stage_mm": -34.0}, parse_settings(CONFIGURATION))
    asyncio.run(bench.client.take_out_of_service("tilt_high_switch", "bent"))
    with pytest.raises(Refused, match="bent"):
        asyncio.run(bench.perform(lambda procedure: AcceptanceRun(procedure, 1).run()))
    assert bench.machine.truth().powered_s == 0


@pytest.mark.long
def test_a_refused_clutch_curve_is_plotted():
    record = accept({"rotation.clutch_peak_nm": 1.0})[1]
    assert "ClutchFitPoor" in record.failures[0]
    assert render(evaluate(record)).count("<svg") == 1


@pytest.mark.parametrize(
    ("field", "value", "names"),
    [
        ("duration_s", 120.5, {"switch_time"}),
        ("rotation_error_arcsec", -15.0, {"pointing_rms"}),
        ("rotation_error_arcsec", -23.5, {"rotation", "pointing", "pointing_rms"}),
        ("tilt_error_arcsec", -11.6, {"tilt", "pointing", "pointing_rms"}),
        ("stage_error_um", 5.7, {"stage"}),
        ("preload_offset_deg", 0.5, {"preload"}),
        ("holding", False, {"holding"}),
    ],
)
def test_one_bad_arrival_fails_its_requirement(field, value, names):
    record = sound()[1]
    first, *others = record.moves
    bad = replace(first, arrival=replace(first.arrival, **{field: value}))
    assert failed(replace(record, moves=[bad, *others])) == names


@pytest.mark.parametrize(
    ("shifts_um", "result"),
    [
        ((50, 0.6, 0.6), "fail"),
        ((50, 0.6, -0.6), "pass"),
        ((0, 0, None), "incomplete"),
        ((0.04,) * 40, "pass"),
    ],
)
def test_homing_is_judged_by_its_zeros_within_the_run(shifts_um, result):
    record = sound()[1]
    homings = [replace(record.homings[0], shift_um=shift_um) for shift_um in shifts_um]
    assert verdicts(replace(record, homings=homings, planned_homings=len(homings)))["homing"] == result


def test_a_message_stays_text_in_the_page():
    page = render(
        evaluate(replace(sound()[1], moves=[], clutch_curves=[], failures=["locked (<b>mine</b>)"]))
    )
    assert "&lt;b&gt;mine" in page
    assert "<b>" not in page


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_can_be_compared(old_file, encoding):
    figures = read_baseline(old_file).figures
    old_file.write_text(old_file.read_text() + "\r\n", encoding=encoding)
    assert read_baseline(old_file).figures == figures


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "<html>", "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[]", "not an acceptance run"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"figures": {', '"figures": {"x": NaN, '), "damaged at figures.x"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(old_file, spoil, message):
    old_file.write_text(spoil(old_file.read_text()))
    with pytest.raises(BadBaseline, match=message):
        read_baseline(old_file)
