"""Requests share one event loop with every Stop, so a long one works in turns."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_TURN_S = 0.002  # A Stop takes about ten rounds of the loop, and each busy client has a turn in every one.
_PAUSE_S = 0.03  # Follows one operation that took longer than this, and lets a Stop make all its rounds.

request_received_s: ContextVar[float] = ContextVar("request_received_s")
"""When the request that is being served arrived, by `time.monotonic()`. A Stop may have overtaken it."""


async def in_turns(operations: Iterable[T]) -> AsyncIterator[T]:
    """Let other clients in between the parts of a long request."""
    end_s = time.monotonic() + _TURN_S
    for operation in operations:
        if (over_s := time.monotonic() - end_s) > 0:
            await asyncio.sleep(_PAUSE_S if over_s > _PAUSE_S else 0)
            end_s = time.monotonic() + _TURN_S
        yield operation
