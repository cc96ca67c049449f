"""Where the stage met its stop, from a current that is made up."""

import random

import pytest

from controller.mechanism.sequences.referencing.contact_fit import (
    Contact,
    UnclearContact,
    combine,
    fit_contact,
)

LIMIT_MA = 1300


def touch(start_mm=0.045, yield_mm=0.02, friction_ma=400, step_mm=0.0002):
    """Down onto a stop at 0, until the current is at its limit."""
    draw, count = random.Random(2), int((start_mm + yield_mm) / step_mm)
    places_mm = [start_mm - number * step_mm for number in range(count + 1)]
    return [
        (mm, friction_ma + max(-mm, 0) / yield_mm * (LIMIT_MA - friction_ma) + draw.gauss(0, 15))
        for mm in places_mm
    ]


@pytest.mark.parametrize("friction_ma", [200, 800])
@pytest.mark.parametrize("yield_mm", [0.003, 0.065])
def test_neither_friction_nor_the_stops_stiffness_moves_the_contact(yield_mm, friction_ma):
    contact = fit_contact(touch(yield_mm=yield_mm, friction_ma=friction_ma), [], LIMIT_MA)
    assert abs(contact.scale_mm) < min(0.001, 4 * contact.error_mm)
    assert contact.friction_ma == pytest.approx(friction_ma, abs=10)


@pytest.mark.parametrize(
    ("samples", "leaving_ma", "objection"),
    [
        (touch(step_mm=0.01), 0, "only 7 readings"),
        (touch(start_mm=0.002, yield_mm=0.01), 0, "did not run free"),
        (touch(yield_mm=0.1), 0, "it yielded"),
        (touch(friction_ma=1100), 0, "friction alone"),
        (touch(yield_mm=0.0002), 0, "in a step"),
        (touch(), 900, "as a tight spot does"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_hard_stop_is_refused(samples, leaving_ma, objection):
    with pytest.raises(UnclearContact, match=objection):
        fit_contact(samples, [(number / 1000, leaving_ma) for number in range(20)], LIMIT_MA)


def test_touches_are_as_unsure_as_they_claim_or_as_they_scatter():
    assert combine([Contact(1.0, 0.2, 400)] * 4) == pytest.approx((1.0, 0.1, 400))
    assert combine([Contact(0.0, 0.2, 300), Contact(2.0, 0.2, 500)]) == pytest.approx((1.0, 1.0, 400))
