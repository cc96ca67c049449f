"""Nothing restarts by itself."""

import pytest

from drivers.common.health import GRANTED, LOCKED_OUT, Health
from drivers.protocols import DriveProblem


@pytest.mark.parametrize("asked_before", [True, False])
def test_a_demand_that_met_a_problem_is_granted_only_when_made_anew(asked_before):
    health = Health("tilt")
    health.ask(asked_before)
    health.report(DriveProblem.NO_LINK, "is gone")
    health.ask(True)
    health.set_up()
    health.ask(True)
    assert (health.problem, health.detail, health.permit) == (None, "", LOCKED_OUT)
    health.ask(False)
    health.ask(True)
    assert health.permit is GRANTED


def test_a_new_contact_does_not_cool_a_drive():
    health = Health("tilt")
    health.report(DriveProblem.OVER_TEMPERATURE, "is too hot")
    health.set_up()
    assert (health.problem, health.detail) == (DriveProblem.OVER_TEMPERATURE, "The tilt drive is too hot.")
