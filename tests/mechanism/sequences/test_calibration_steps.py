"""The clutch's calibration and the search around it, step by step, with the readings set by hand."""

import pytest

from controller.mechanism.sequences.referencing.calibration import Calibration
from controller.mechanism.sequences.referencing.search import Search
from drivers.protocols import Reading
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import both_ways, frozen, report, scan, stand


def calibrating(phase, later_s=0.0):
    bench, calibration = frozen("initialize", Calibration, phase, later_s)
    return bench.assembly.rotation, calibration


@both_ways
def test_a_sweep_covers_a_period_after_the_ramp_and_the_backlash(way):
    rotation, calibration = calibrating("SWEEPING_FORWARD", 1.5)
    rotation.abl.hall = calibration._ramp_end_deg + way * 10.29
    assert scan(calibration) == "SWEEPING_FORWARD"
    rotation.abl.hall += way * 0.02
    assert (scan(calibration), rotation.abl.axis._profile.final_velocity) == ("SWEEPING_BACK", -1.5)
    assert rotation.pos.axis.remaining_s == 0


@pytest.mark.parametrize(("past_deg", "new", "samples"), [(0.4, True, 1), (0.2, True, 0), (0.4, False, 0)])
def test_only_new_currents_beyond_the_backlash_are_taken(past_deg, new, samples):
    rotation, calibration = calibrating("SWEEPING_FORWARD", 1.5)
    abl = rotation.abl
    abl.hall, abl.current_is_new = calibration._ramp_end_deg + past_deg, new
    report(abl, current_ma=Reading(99, True, 0.1))
    calibration._samples[1].clear()
    scan(calibration)
    assert calibration._samples[1] == [(rotation.lead_deg - 0.1 * abl.speed, 99)] * samples


def test_a_sweep_that_gets_nowhere_ends():
    _, calibration = calibrating("SWEEPING_FORWARD")
    assert (scan(calibration, 15), scan(calibration, 3)) == ("SWEEPING_FORWARD", "CommandTimedOut")


@pytest.mark.parametrize(
    ("sweeps", "objection", "too_noisy", "error_deg", "again"),
    [
        (2, "", False, 0.04, False),
        (2, "", False, 0.06, True),
        (4, "", False, 0.06, False),
        (8, "noisy", True, 0.2, True),
        (10, "noisy", True, 0.2, False),
        (2, "no clutch", False, 0.2, False),
    ],
)
def test_more_sweeps_are_made_only_where_they_can_help(sweeps, objection, too_noisy, error_deg, again):
    _, calibration = calibrating("COMING_TO_REST")
    fit, calibration._sweeps = calibration._fit, sweeps
    curve = fit.curve._replace(zero_error_deg=error_deg)
    calibration._fit = fit._replace(curve=curve, objection=objection, too_noisy=too_noisy)
    assert calibration.unsure() is again
    calibration._ramp_end_deg = calibration._abl.hall
    assert not calibration.unsure()


@pytest.mark.parametrize(("plan", "motors"), [(True, False), (False, True)])
def test_the_zero_waits_for_the_plan_and_the_motors_to_stand(plan, motors):
    rotation, calibration = calibrating("COMING_TO_REST")
    stand(rotation, plan, motors)
    assert scan(calibration, 5.2) == "COMING_TO_REST"


@pytest.mark.parametrize(
    ("objection", "lost", "end"), [("", 99, None), ("odd", 19, "ClutchFitPoor"), ("odd", 20, "DriveLinkLost")]
)
def test_a_refused_curve_is_shown_gives_no_zero_and_is_blamed_on_a_bad_line(objection, lost, end):
    bench, calibration = frozen("initialize", Calibration, "COMING_TO_REST")
    assembly, rotation = bench.assembly, bench.assembly.rotation
    stand(rotation)
    report(rotation.abl, link_errors=rotation.abl.status.link_errors + lost)
    calibration._fit = calibration._fit._replace(objection=objection)
    assert scan(bench.rig.core._executive.activity) == (end or "FINDING_REFERENCES")
    assert (rotation.referenced, assembly.counters.calibrations) == (not end, not end)
    assert assembly.clutch_curve and not rotation.abl.wanted
    if not end:
        assert rotation.abl.friction.current_ma == pytest.approx(
            assembly.clutch_curve.friction_ma / 1.52, rel=0.01
        )


@pytest.mark.parametrize(
    ("failures", "starts"),
    [((0, 0), (True, True)), ((2, 1), (False, True)), ((1, 2), (True, False)), ((2, 2), (True, True))],
)
def test_an_axis_that_keeps_failing_searches_last(failures, starts):
    assembly = initialized().assembly
    for train, count in zip(assembly.trains, failures, strict=True):
        train.health.failures = count
    Search(assembly, assembly.trains).scan(0.01)
    assert tuple(train.lead.wanted for train in assembly.trains) == starts


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_only_the_missing_reference_is_searched_for(axis):
    assembly = initialized().assembly
    Search(assembly, [getattr(assembly, axis)]).scan(0.01)
    assert [train.NAME for train in assembly.trains if train.lead.wanted] == [axis]


def test_the_search_is_over_only_when_its_motors_are_off():
    bench = initialized()
    search = Search(bench.assembly, bench.assembly.trains)
    for part in search._parts.values():
        part.finished = True
    assert search.finished
    bench.assembly.rotation.abl.wanted = True
    assert not search.finished
