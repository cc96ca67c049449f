"""Evidence that is too thin must never pass for a result."""

from itertools import pairwise

import pytest

from controller.settings.schema import Settings
from controller.tools.commissioning.findings import judge
from controller.tools.commissioning.survey import Step, Survey, axes

FLAT_MA, CLUTCH_MA = (60, 62, 58, 61, 60), (60, 150, 120, 30, 20)


def results(together_ma, alone_ma, ratio=1.0):
    out, alone = ([Step(1.0, ratio, each) for each in currents] for currents in (together_ma, alone_ma))
    survey = Survey(axes(Settings())[0], out=out, back=out, abl_alone=alone, motor_right=True)
    return {finding.name: finding for finding in judge(survey, Settings())}


@pytest.mark.parametrize(
    ("together_ma", "alone_ma", "result"),
    [
        (FLAT_MA, CLUTCH_MA, "ok"),
        (FLAT_MA, FLAT_MA, "failed"),
        ((60, None, None, 61, 60), CLUTCH_MA, "unchecked"),
        (FLAT_MA, (None,) * 5, "unchecked"),
    ],
)
def test_a_steady_current_clears_abl_only_if_the_clutch_shows_in_it(together_ma, alone_ma, result):
    findings = results(together_ma, alone_ma)
    assert findings["clutch"].result == result
    assert ("ABL" in findings["rotation directions"].detail) == (result == "ok")


def test_an_unusual_scale_is_given_as_measured_with_a_warning():
    finding = results(FLAT_MA, CLUTCH_MA, ratio=1.25)["rotation scale"]
    assert finding.enter == {"rotation.encoder_counts_per_turn": 983040}
    assert "unusual" in finding.detail


@pytest.mark.parametrize("start", [0, 5_000, 123_456, 400_000_000])
def test_gray_code_that_is_read_as_binary_is_not_taken_for_a_scale(start):
    axis = axes(Settings())[0]
    counts = [count ^ count >> 1 for count in range(start, start + 6 * 2184, 2184)]
    steps = [Step(1.0, (after - before) * axis.per_count, 60) for before, after in pairwise(counts)]
    (finding,) = judge(Survey(axis, out=steps), Settings())
    assert (finding.result, finding.enter) == ("failed", {})
    assert "ethercat.encoder_coding" in finding.detail
