"""What a user may do, and who is asking."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import IntEnum

ANONYMOUS = "anonymous"


class Role(IntEnum):
    """Each role may do all that the ones below it may."""

    VIEWER = 1
    """Reads, subscribes and reads history."""
    OPERATOR = 2
    """Moves, stops, resets, recovers, acknowledges and locks."""
    ENGINEER = 3
    """Configures, calibrates, uses manual mode, ends doubts and takes parts out of service."""

    @property
    def label(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Caller:
    """The client behind a request."""

    user: str
    role: Role
    session_id: str
    address: str


_caller: ContextVar[Caller] = ContextVar("caller")


def current_caller() -> Caller:
    """The client whose method call or write is being handled. Raises LookupError anywhere else."""
    return _caller.get()


@contextmanager
def acting_as(caller: Caller) -> Iterator[None]:
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)
