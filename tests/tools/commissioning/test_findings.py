"""Evidence that is too thin must never pass for a result."""

import math
import random
from itertools import pairwise

import pytest

from controller.settings.schema import Settings
from controller.tools.commissioning.clutch import weigh
from controller.tools.commissioning.findings import judge
from controller.tools.commissioning.survey import Step, Survey, axes

FLAT_MA, CLUTCH_MA = 0, 105


def steps(peak_ma, step_deg, ratio, count, noise_ma, draw):
    """Five steps of `count` readings, through one period of a clutch whose aided half does not show."""

    def reading(share):
        load_ma = peak_ma * max(math.sin(math.tau * share + 1), 0)
        return 5 * step_deg * share, 100 + load_ma + draw.gauss(0, noise_ma)

    return [
        Step(step_deg, ratio * step_deg, tuple(reading((step + n / count) / 5) for n in range(count)))
        for step in range(5)
    ]


def results(together_ma, alone_ma, ratio=1.0, counts=(20, 20), noise_ma=15, seed=0):
    draw = random.Random(seed)
    out = steps(together_ma, 1.0, ratio, counts[0], noise_ma, draw)
    alone = steps(alone_ma, 2.0, 0.0, counts[1], noise_ma, draw)
    survey = Survey(axes(Settings())[0], out=out, abl_alone=alone, motor_right=True)
    return {finding.name: finding for finding in judge(survey, Settings())}


@pytest.mark.parametrize(
    ("alone_ma", "options", "result"),
    [
        (CLUTCH_MA, {}, "ok"),
        (FLAT_MA, {}, "failed"),
        (CLUTCH_MA, {"counts": (1, 20)}, "unchecked"),
        (CLUTCH_MA, {"counts": (20, 0)}, "unchecked"),
        (CLUTCH_MA, {"noise_ma": 200}, "unchecked"),
    ],
)
def test_a_steady_current_clears_abl_only_if_the_clutch_shows_in_it(alone_ma, options, result):
    findings = results(FLAT_MA, alone_ma, **options)
    assert findings["clutch"].result == result
    assert ("ABL" in findings["rotation directions"].detail) == (result == "ok")


@pytest.mark.parametrize("noise_ma", [30, 60, 120])
@pytest.mark.parametrize("count", [4, 20])
def test_noise_may_leave_abl_unchecked_but_never_misjudges_it(count, noise_ma):
    for seed in range(100):
        options = {"counts": (count, count), "noise_ma": noise_ma, "seed": seed}
        right, reversed_ = (results(both_ma, CLUTCH_MA, **options) for both_ma in (FLAT_MA, CLUTCH_MA))
        assert not any(each.bad for each in right.values())
        assert reversed_["clutch"].result == "unchecked" or reversed_["rotation directions"].enter


def test_the_noise_of_a_standing_pos_does_not_split_the_pass_of_abl_alone():
    alone = steps(CLUTCH_MA, 2.0, 0.0, 20, 15, random.Random(0))
    jittery = [step._replace(motor=1e-5 * (-1) ** (n // 2)) for n, step in enumerate(alone)]
    waves = [
        weigh(Survey(axes(Settings())[0], abl_alone=each), Settings().clutch) for each in (alone, jittery)
    ]
    assert waves[0] == waves[1]


def test_an_unusual_scale_is_given_as_measured_with_a_warning():
    finding = results(FLAT_MA, CLUTCH_MA, ratio=1.25)["rotation scale"]
    assert finding.enter == {"rotation.encoder_counts_per_turn": 983040}
    assert "unusual" in finding.detail


@pytest.mark.parametrize("start", [0, 5_000, 123_456, 400_000_000])
def test_gray_code_that_is_read_as_binary_is_not_taken_for_a_scale(start):
    axis = axes(Settings())[0]
    counts = [count ^ count >> 1 for count in range(start, start + 6 * 2184, 2184)]
    steps = [Step(1.0, (after - before) * axis.per_count) for before, after in pairwise(counts)]
    (finding,) = judge(Survey(axis, out=steps), Settings())
    assert (finding.result, finding.enter) == ("failed", {})
    assert "ethercat.encoder_coding" in finding.detail
