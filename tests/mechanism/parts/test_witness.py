"""A witness on its own, with the tilt's gearing: what it learns, and how much it lets pass."""

import math

import pytest

from controller.mechanism.api.memory import GearCurve, Spot
from controller.mechanism.parts.witness import Finding
from tests.mechanism.frozen import both_ways, unread

UM = 0.001


def knowing(*spots, play=None):
    witness = unread().tilt.witness
    witness.note(spots=tuple(Spot(*spot) for spot in spots), play=play)
    return witness


def surveyed(length_mm=12.0):
    """It has travelled along a screw with a ripple of 4 µm."""
    witness = knowing((0.0, 0.0, 1))
    for step in range(round(length_mm * 60)):
        witness.survey.add(step / 60, 2 * UM * math.sin(math.tau * step / 60))
    return witness


def test_with_no_spot_anything_passes_and_nothing_counts_as_checked():
    witness = knowing()
    assert witness.record(witness.compare(1.0, 5.0, 1)) == Finding()
    assert (witness.known.checked, witness.place_at(3.0)) == (None, 3.0)


@pytest.mark.parametrize(
    ("spot_way", "way", "play", "miss_um", "leeway_um", "at_spot"),
    [
        (1, 1, None, 0, 6.5, True),
        (1, -1, None, -10, 16.5, False),
        (1, -1, 4 * UM, -4, 9.5, False),
        (1, 0, None, -5, 26.5, False),
        (0, 0, None, 0, 26.5, False),
    ],
)
def test_the_other_side_of_the_play_and_an_unknown_one_widen_the_leeway(
    spot_way, way, play, miss_um, leeway_um, at_spot
):
    finding = knowing((5.0, 0.1, spot_way), play=play).compare(5.0, 0.1, way)
    assert (finding.miss / UM, finding.leeway / UM) == pytest.approx((miss_um, leeway_um), abs=1e-6)
    assert bool(finding.spot) is at_spot


@pytest.mark.parametrize(("apart_mm", "slope"), [(40.0, 0.01), (0.5, 0.0)])
def test_two_spots_far_apart_give_the_true_gear_ratio(apart_mm, slope):
    witness = knowing(
        (0.0, 0.0, 1), (apart_mm, 0.01 * apart_mm, 1), (apart_mm + 0.001, 0.01 * apart_mm, 1), play=0.0
    )
    beyond_mm = witness.place_at(0.99 * apart_mm + 10) - apart_mm
    assert beyond_mm == pytest.approx(10 * (1 + slope), abs=0.002)
    assert witness.place_at(0.495 * apart_mm) == pytest.approx(apart_mm / 2)


@both_ways
def test_a_surveyed_curve_narrows_the_leeway_but_only_asks_for_another_look(way):
    coarse = knowing((0.0, 0.0, 1)).compare(10.25, 2 * UM, 1)
    assert surveyed(0.9).compare(10.25, 2 * UM, 1) == coarse
    fine = surveyed().compare(10.25, 2 * UM, 1)
    assert (abs(fine.miss) < 0.5 * UM, fine.leeway < coarse.leeway / 10) == (True, True)
    off = surveyed().compare(10.25, way * 50 * UM, 1)
    assert (off.agrees, off.fits_curve, off.miss) == (True, False, pytest.approx(way * 50 * UM, abs=3 * UM))
    assert not surveyed().compare(10.25, way * 0.5, 1).agrees


@pytest.mark.parametrize("fits", [True, False])
def test_an_arrival_keeps_its_survey_only_if_it_fits_the_curve(fits):
    witness = surveyed()
    witness.learn(Finding(fits_curve=fits), 12.0, 0.0, 1)
    assert (witness.known.curve != GearCurve(), witness.survey.bins) == (fits, [])


@pytest.mark.parametrize(
    ("known_way", "way", "places"), [(0, 1, [2.0]), (0, 0, [1.0]), (1, 0, [1.0]), (1, -1, [1.0, 2.0])]
)
def test_a_rough_spot_is_only_for_want_of_a_seated_one(known_way, way, places):
    witness = knowing((1.0, 0.0, known_way))
    witness.learn(Finding(), 2.0, 0.0, way)
    assert [spot.place for spot in witness.known.spots] == places


def test_of_too_many_spots_the_oldest_unnamed_one_goes_but_never_the_first():
    witness = knowing()
    for place in range(65):
        witness.learn(Finding(), place, 0.0, 1, named=place == 1)
    assert [spot.place for spot in witness.known.spots] == [0, 1, *range(3, 65)]
