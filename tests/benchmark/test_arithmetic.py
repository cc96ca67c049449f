from itertools import pairwise, permutations

import pytest

from benchmark.__main__ import PAGE, SECTIONS
from benchmark.arithmetic import braking_delay_s, every_pair, floor_s, missed_percent, scatter_on_sky_arcsec
from benchmark.figures import BenchmarkError, Figure, with_section


def test_the_floor_is_the_slower_axis_at_its_gearheads_top_speed():
    assert [floor_s(turn, 0) for turn in (90, -180, 270)] == [32, 64, 96]
    assert floor_s(90, -76.54) == pytest.approx(49.4, abs=0.05)
    assert floor_s(180, 76.54) == 64


def test_the_route_has_each_ordered_pair_once():
    assert sorted(pairwise(every_pair("abcde"))) == list(permutations("abcde", 2))


def test_scatter_is_half_the_range_on_sky():
    assert scatter_on_sky_arcsec([180, 180 + 3 / 3600, 180 - 1 / 3600]) == pytest.approx(2 * 0.089)


def test_missed_periods_count_among_all_periods():
    assert missed_percent(ran=75, missed=25) == 25


def test_braking_begins_where_the_speed_falls_for_good():
    rpms = [-318, -322, -317, -321, -150, 0, -320]
    speeds = [(10 + n / 100, rpm) for n, rpm in enumerate(rpms)]
    assert braking_delay_s(speeds, called_s=10.015, rest_s=10.055) == pytest.approx(0.025)
    with pytest.raises(BenchmarkError, match="No braking"):
        braking_delay_s(speeds, called_s=10.015, rest_s=10.035)
    with pytest.raises(BenchmarkError, match="not running"):
        braking_delay_s(speeds, called_s=10.055, rest_s=11)


@pytest.mark.parametrize(
    ("figure", "verdict"),
    [
        (Figure("", 4, "", must=5, aim=4), "meets the aim"),
        (Figure("", 5, "", must=5, aim=4), "meets the must, not the aim"),
        (Figure("", 5.01, "", must=5, aim=4), "**misses the must**"),
        (Figure("", float("nan"), "", must=5), "**misses the must**"),
        (Figure("", 19, "", must=20, aim=50, more_is_better=True), "**misses the must**"),
        (Figure("", 51, "", must=20, aim=50, more_is_better=True), "meets the aim"),
    ],
)
def test_a_figure_is_judged_before_it_is_rounded(figure, verdict):
    assert figure.verdict == verdict


def test_writing_a_section_leaves_the_rest_of_the_page():
    page = "a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n<!-- begin y -->\nkept\n<!-- end y -->\n"
    assert with_section(page, "x", "new") == page.replace("old", "new")
    with pytest.raises(BenchmarkError, match="no place for z"):
        with_section(page, "z", "new")


@pytest.mark.parametrize("name", SECTIONS)
def test_the_page_has_a_place_for_each_section(name):
    assert "fresh figures" in with_section(PAGE.read_text("utf-8"), name, "fresh figures")
