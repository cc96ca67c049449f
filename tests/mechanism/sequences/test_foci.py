"""Changes of focus, judged by the simulated machine."""

from itertools import pairwise, permutations

import pytest

from controller.mechanism.api.commands import Calibrate, GoTo, Initialize, MoveTo, Outcome, Stop
from simulator import varied
from tests.mechanism.bench import CASSEGRAIN_MM, PORTS_MM, ROUGH_COUNTS, Bench, initialized

PORTS_DEG = {"nasmyth_a": 0.0, "folded_front": 90.0, "nasmyth_b": 180.0, "folded_rear": 270.0}
FOCI = ["cassegrain", *PORTS_DEG]
PUBLISHED = ("rotation.sequence=published",)


def every_pair():
    """One walk that takes each ordered pair of foci exactly once."""
    walk = [FOCI[step * stride % 5] for stride in (1, 2, 3, 4) for step in range(5)]
    return [*walk, FOCI[0]]


class Cruise:
    """The most that the clutch carries while both motors run at full speed."""

    def __init__(self):
        self.share, self.scans = 0.0, 0

    def __call__(self, bench):
        assert max(abs(bench.outputs.pos.speed_rpm), abs(bench.outputs.abl.speed_rpm)) <= 4500
        assert abs(bench.outputs.tilt.speed_rpm) <= 4000
        if min(abs(bench.outputs.pos.speed_rpm), abs(bench.outputs.abl.speed_rpm)) > 4450:
            self.scans += 1
            if self.scans % 10 == 0:
                truth = bench.truth
                self.share = max(self.share, abs(truth.clutch_nm) / truth.clutch_peak_nm)


def change_focus(bench, name, margin_s=4.0, counts=1, stage_um=0.5):
    before, cruise = bench.truth, Cruise()
    rotation_deg = PORTS_DEG.get(name, before.encoder_deg)
    stage_mm = PORTS_MM if name in PORTS_DEG else CASSEGRAIN_MM
    floor_s = max(abs(rotation_deg - before.encoder_deg) / 2.8125, abs(stage_mm - before.stage_mm) / 1.5504)
    command_id = bench.send(GoTo(name))
    announced_s = bench.shown.command.remaining_s
    assert bench.wait(command_id, cruise).outcome is Outcome.DONE
    took_s = bench.truth.time_s - before.time_s
    assert floor_s < took_s < min(floor_s + margin_s, 120)
    assert announced_s == pytest.approx(took_s, abs=2)
    bench.assert_holds(rotation_deg, stage_mm, counts=counts)
    assert bench.truth.scale_mm == pytest.approx(stage_mm, abs=stage_um / 1000)
    assert bench.shown.focus == name
    assert cruise.share < 0.15
    assert (
        cruise.scans > 100
        or floor_s < 5
        or name == "cassegrain"
        or abs(rotation_deg - before.encoder_deg) < 10
    )
    bench.assert_unharmed()


def test_the_walk_has_every_pair():
    walk = every_pair()
    assert sorted(pairwise(walk)) == sorted(permutations(FOCI, 2))


def test_from_cassegrain_to_a_port_and_on_to_the_next():
    bench = initialized()
    for name in ("folded_front", "nasmyth_a"):
        change_focus(bench, name)


@pytest.mark.long
@pytest.mark.parametrize("elevation_deg", [0, 90])
def test_every_pair_of_foci(elevation_deg):
    bench = initialized({"elevation_deg": elevation_deg})
    for name in every_pair()[1:]:
        change_focus(bench, name)
    peak_rpm = bench.truth.peak_motor_rpm
    # A drive's speed loop overshoots where its load drops, as behind the screw's hard spot.
    assert max(peak_rpm["pos"], peak_rpm["abl"]) < 4500 * 1.01
    assert peak_rpm["tilt"] < 4000 * 1.01


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_machines_that_differ_from_the_configuration(seed):
    bench = initialized({**varied(seed), "elevation_deg": 90 * (seed % 2), "rotation_deg": 120.0})
    for name in ("nasmyth_b", "folded_front", "cassegrain"):
        change_focus(bench, name, margin_s=6, counts=ROUGH_COUNTS, stage_um=2)


@pytest.mark.long
def test_the_published_sequence_releases_travels_and_comes_back():
    bench, phases, furthest = initialized(settings=PUBLISHED), [], [0.0]

    def watch(bench):
        phases.append(bench.shown.rotation.phase)
        furthest[0] = max(furthest[0], bench.truth.rotation_deg)

    bench.do(MoveTo(40.0), watch)
    assert list(dict.fromkeys(phases))[1:4] == ["releasing", "travelling in gear", "positioning"]
    assert furthest[0] == pytest.approx(42.5, abs=0.2)
    bench.assert_holds(40.0)
    change_focus(bench, "folded_front", margin_s=10)
    change_focus(bench, "nasmyth_a", margin_s=10)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("settings", [(), PUBLISHED])
@pytest.mark.parametrize("distance_deg", [0.002, -0.002, 0.2, -1.0, 2.5, -5.5, 5.7, -5.7])
def test_short_moves_end_preloaded_too(settings, distance_deg):
    bench = initialized(settings=settings)
    bench.do(MoveTo(20.0 + distance_deg))
    bench.assert_holds(20.0 + distance_deg)
    bench.assert_unharmed()


@pytest.mark.long
def test_each_position_has_its_own_preload():
    places = {"gentle": (35, 1.0), "firm": (20, 2.5), "also_here": (20, 1.0)}
    keys = [
        f"positions.{name}.{key}={value}"
        for name, place in places.items()
        for key, value in zip(("tilt_deg", "rotation_deg", "preload_offset_deg"), (0, *place), strict=True)
    ]
    bench = initialized(settings=keys)
    for name in ("gentle", "firm", "also_here", "firm"):
        cruise, (angle_deg, offset_deg) = Cruise(), places[name]
        bench.do(GoTo(name), cruise)
        bench.assert_holds(angle_deg, preload=0.45)
        assert bench.truth.clutch_offset_deg == pytest.approx(6 * offset_deg, abs=1.0)
        assert cruise.share < 0.15
        assert bench.shown.focus == name


@pytest.mark.long
@pytest.mark.parametrize(("offset_deg", "holds"), [(2.5, True), (0.0, False)])
def test_without_the_preload_the_mirror_falls_through_its_backlash_when_gravity_reverses(offset_deg, holds):
    bench = initialized(
        {"rotation_deg": 5.0, "elevation_deg": 0}, [f"rotation.preload_offset_deg={offset_deg}"]
    )
    bench.do(MoveTo(0.0))
    before_deg = bench.truth.rotation_deg
    bench.machine.update({"rotation.imbalance_folded_nm": 3.575})
    bench.run(3)
    fell_arcsec = abs(bench.truth.rotation_deg - before_deg) * 3600
    assert fell_arcsec < 16 if holds else fell_arcsec > 300
    assert bench.shown.in_position is holds
    assert ("PositionLost" in bench.alarms) is not holds
    bench.assert_at_rest()


@pytest.mark.long
def test_the_rotation_is_trimmed_after_the_tilt_has_reversed_the_imbalance():
    bench = initialized({"rotation_deg": 5.0, "elevation_deg": 0}, at=(0.0, 0.0))
    bench.do(GoTo("nasmyth_a"))
    bench.assert_holds(0.0, PORTS_MM)


def test_it_holds_while_the_telescope_slews():
    bench = initialized({"rotation_deg": 5.0, "elevation_deg": 0}, at=(0.0, 0.0))
    bench.machine.set("elevation_rate_deg_s", 3.0)
    bench.run(60, lambda bench: bench.assert_holds())
    assert bench.alarms == []


@pytest.mark.one_in(2)
@pytest.mark.parametrize("shared_line", [False, True])
def test_at_9600_baud_it_is_slower_and_says_so(shared_line):
    bench = initialized({"wiring.baud": 9600, "wiring.shared_line": shared_line})
    bench.do(MoveTo(35.0, 5.0))
    bench.assert_holds(35.0, counts=ROUGH_COUNTS)
    bench.do(GoTo("cassegrain"))
    bench.assert_holds(35.0, CASSEGRAIN_MM, counts=ROUGH_COUNTS)
    bench.assert_unharmed()
    assert bench.alarms == ["SpeedReduced"]


def test_reversed_wiring_is_only_a_matter_of_settings():
    parts = ("pos", "abl", "tilt", "encoder", "scale")
    keys = ("rotation.pos", "rotation.abl", "tilt.motor", "rotation.encoder", "tilt.scale")
    bench = initialized(
        {f"wiring.{part}_direction": -1 for part in parts}, [f"{key}_direction=-1" for key in keys]
    )
    bench.do(MoveTo(30.0, 0.0))
    bench.assert_holds(30.0, CASSEGRAIN_MM)


@pytest.mark.one_in(5)
@pytest.mark.parametrize("seed", range(12))
def test_the_clutchs_zero_is_found_within_a_degree(seed):
    # On a switch, at a port with the full imbalance, and at the far end.
    place = {"rotation_deg": (-3.3, 0.0, 180.0, 273.3)[seed % 4], "elevation_deg": 0}
    bench = initialized({**varied(100 + seed), **place})
    assert bench.truth.clutch_offset_deg == pytest.approx(6 * bench.shown.preload_offset_deg, abs=1.0)
    assert bench.truth.rotation_deg == pytest.approx(place["rotation_deg"], abs=0.25)
    bench.assert_holds()
    bench.assert_unharmed()


@pytest.mark.one_in(4)
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("aiding", [0.0, 1.0])
def test_the_search_works_whatever_an_aiding_load_does_to_the_current(aiding, signed):
    machine = {"rotation.aiding_load_fraction": aiding, "drive.signed_current": signed, "motor_friction": 0.8}
    bench = initialized(machine)
    assert bench.truth.clutch_offset_deg == pytest.approx(6 * bench.shown.preload_offset_deg, abs=1.0)


@pytest.mark.long
def test_a_noisy_current_gets_more_sweeps_and_an_honest_error_bar():
    calm, noisy = initialized(), initialized()
    noisy.machine.set("drive.current_noise_ma", 70)
    assert noisy.do(Calibrate()).duration_s > calm.do(Calibrate()).duration_s + 10
    error_deg = noisy.shown.clutch_curve.zero_error_deg
    assert calm.shown.clutch_curve.zero_error_deg < error_deg < 0.1
    # One result may miss by three bars. Several show whether the bar is honest.
    misses = []
    for _ in range(5):
        miss_deg = noisy.truth.clutch_offset_deg / 6 - noisy.shown.preload_offset_deg
        misses.append(miss_deg / noisy.shown.clutch_curve.zero_error_deg)
        if len(misses) < 5:
            noisy.do(Calibrate())
    assert sum(miss**2 for miss in misses) / len(misses) < 2**2, misses


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("machine", "settings"),
    [
        ({"rotation.clutch_peak_nm": 0.6}, []),
        ({"drive.current_noise_ma": 250}, []),
        ({"rotation.clutch_period_deg": 30.0}, []),
        ({}, ["clutch.period_deg=11.5"]),
        ({}, ["clutch.period_deg=15"]),
    ],
)
def test_a_poor_fit_is_refused(machine, settings):
    bench = Bench(machine, settings)
    assert bench.attempt(Initialize()).outcome is Outcome.FAILED
    assert bench.alarms == ["ClutchFitPoor"]
    assert not bench.shown.rotation.referenced
    bench.assert_at_rest()


def test_calibration_returns_to_the_focus():
    bench = initialized()
    bench.do(GoTo("cassegrain"))
    bench.do(Calibrate())
    bench.assert_holds(bench.start_deg, CASSEGRAIN_MM)
    bench.do(Stop())
    assert bench.shown.focus == "cassegrain"
