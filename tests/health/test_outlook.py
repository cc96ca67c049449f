"""The rule, on made-up values over more moves than a simulation has time for."""

import random

import pytest

from controller.health import figures
from controller.health.figures import EXTRA_TIME, FIGURES, PRELOAD, TILT_FRICTION
from controller.health.outlook import KEPT_VALUES, judge, prospect, warning_text
from controller.mechanism.parts import rotation
from controller.mechanism.sequences import hold, preload_proof
from controller.mechanism.sequences.referencing import clutch_fit
from controller.settings.files.loading import load_settings
from controller.settings.schema import Settings

SETTINGS = Settings()
LIMIT_MA = TILT_FRICTION.limit(SETTINGS)


def noisy(values, scatter):
    draw = random.Random(0)
    return [draw.gauss(value, scatter) for value in values]


def verdicts(figure, values, step=1):
    ends = range(step, len(values) + 1, step)
    return [judge(figure, values[max(end - KEPT_VALUES, 0) : end], SETTINGS).warning for end in ends]


@pytest.mark.parametrize(("life", "least_share_left"), [(100, 0.35), (1000, 0.4), (20_000, 0.2)])
def test_steady_wear_is_told_once_and_with_much_of_the_life_left(life, least_share_left):
    values = noisy([300 + (LIMIT_MA - 300) * move / life for move in range(life)], 15)
    warned = verdicts(TILT_FRICTION, values, step=life // 100)
    first = warned.index(True)
    assert 30 < first <= 100 * (1 - least_share_left)
    assert all(warned[first:])


def test_the_moves_left_follow_from_the_pace_so_far():
    outlook = judge(TILT_FRICTION, noisy([LIMIT_MA - 500 + move for move in range(300)], 15), SETTINGS)
    assert outlook.left == pytest.approx(200, rel=0.15)
    assert prospect(outlook) == "some 200 moves from its limit"


def test_a_figure_that_falls_is_judged_likewise():
    outlook = judge(PRELOAD, [162 - move for move in range(97)], SETTINGS)
    assert warning_text([outlook]).startswith("Preload has reached 70 %. At 40 %, the wheel may be loose")


def test_scatter_and_single_wild_values_raise_nothing():
    values = noisy([85] * 1200, 20)
    values[::10] = [0] * 120
    assert not any(verdicts(PRELOAD, values))


def test_too_few_values_give_no_verdict():
    assert verdicts(TILT_FRICTION, [LIMIT_MA] * 7) == [False] * 6 + [True]


def test_the_warning_ends_soon_after_a_repair():
    assert verdicts(TILT_FRICTION, [LIMIT_MA] * 300 + [300] * 15)[-16::15] == [True, False]


def test_a_limit_follows_the_settings_and_may_be_none():
    slow = load_settings(None, ["rotation.speed_deg_s=1", "homing.current_ma=1500"])
    assert not judge(EXTRA_TIME, [100] * 9, slow).warning
    assert judge(EXTRA_TIME, [100] * 9, SETTINGS).warning
    assert judge(TILT_FRICTION, [], slow).limit > LIMIT_MA
    assert all(figure.limit(SETTINGS) != figure.ideal(SETTINGS) for figure in FIGURES)


def test_the_limits_rest_on_the_cores_own_thresholds():
    for module, name in (
        (hold, "LAST_RESORT"),
        (preload_proof, "ENOUGH"),
        (clutch_fit, "AMPLITUDE_FACTOR"),
        (rotation, "WARM_FRICTION_MA"),
        (rotation, "COLDEST_GREASE"),
        (rotation, "FOLLOWED"),
    ):
        assert getattr(figures, name) == getattr(module, name), name
