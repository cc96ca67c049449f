"""`m3 doctor`: is all there, and wired as configured? Of `local`, it imports `drives` and `as_service`."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    """One line of the findings."""

    name: str
    result: Literal["ok", "warning", "failed"]
    detail: str
    """What was found. Unless all is well, with the likely cause."""
