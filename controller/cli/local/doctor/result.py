"""One line of the doctor's findings."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    name: str
    result: Literal["ok", "warning", "failed"]
    detail: str
    """What was found. Unless all is well, with the likely cause."""
