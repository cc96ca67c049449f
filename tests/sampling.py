"""`make test` runs a sample of each long row of like cases, and `make faults` the rest."""

import pytest


def one_in(step, cases):
    """For `parametrize`: the first case and every `step`th are quick tests, and the others are long ones."""
    return [
        pytest.param(
            *(case if type(case) is tuple else [case]), marks=[pytest.mark.long] * bool(number % step)
        )
        for number, case in enumerate(cases)
    ]
