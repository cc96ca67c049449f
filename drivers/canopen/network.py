"""The master's side of the bus: the adapter, SYNC, the heartbeat, and why the nodes are silent.

It works only inside the scan. The first `read` of a scan takes what has arrived and sends SYNC, so a
position's time is known, and a scan that stops takes the heartbeat with it.
"""

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from drivers.canopen import frames
from drivers.canopen.frames import HEARTBEAT, NODE_BITS, OWN_NODE, SYNC, Adapter, Errors, Frame
from drivers.protocols import SCAN_S

LISTEN_S = 0.15
"""After the adapter is opened, nothing is sent for this long: a master that is already there shows itself."""
ANSWER_S = 0.035
"""An answer to SYNC that takes longer has been held up, and nobody knows when it was sampled."""

_SAMPLE_DELAY_S = 0.002  # SYNC passes a USB adapter and the bus, and the drive's own cycle
_HEARTBEAT_S = 0.045  # so that a stall of 200 ms fits into the shortest time that a drive may wait
_IDLE_SYNC_S = 0.045
_REOPEN_S = 0.25
_FLUSH_S = 1.0  # an adapter that hears nothing for this long holds old frames, or has left the bus
_FOREIGN_S = 1.0  # another master counts as gone after this
_ROUND_TRIPS = 25  # their median ignores the host's hiccups
_SYNC, _ALIVE = (SYNC, b""), (HEARTBEAT + OWN_NODE, frames.OPERATIONAL)


class Sampling:
    """One node's answers to SYNC, and when each was sampled."""

    def __init__(self) -> None:
        self.awaited = False
        """It answered the SYNC before the last, and has yet to answer the last."""
        self.missed = 0
        self.silent_s = 0.0
        self._answered = self._skipped = False
        self._synced_s = -math.inf

    def synced(self, now_s: float) -> None:
        self.missed += self.awaited
        self.awaited, self._answered, self._synced_s = self._answered, False, now_s

    def answer(self, now_s: float) -> float | None:
        """The time of its sample; None if that is not known."""
        placed, self.awaited, self._answered, self.silent_s = self.awaited, False, True, 0.0
        # A late answer is left out. On a link that is always slow, every other one has to do.
        self._skipped = now_s - self._synced_s > ANSWER_S and not self._skipped
        return min(self._synced_s + _SAMPLE_DELAY_S, now_s) if placed and not self._skipped else None

    def forget(self) -> None:
        self.awaited, self._answered, self.silent_s = False, False, 0.0


class Node(Protocol):
    node: int
    sampling: Sampling

    @property
    def powered(self) -> bool:
        """Its driver has switched it on, or is doing so."""

    @property
    def active(self) -> bool:
        """Whether it needs a position in every scan."""

    def take(self, function: int, data: bytes, now_s: float) -> None: ...

    def ask(self, now_s: float, dt_s: float) -> list[Frame]: ...

    def lose(self, cause: str, now_s: float) -> None: ...

    def parting(self) -> list[Frame]: ...


def why_silent(errors: Errors, kbit_s: int) -> str:
    """If no node answers at all."""
    if errors == "bus_off":
        return "the CAN adapter is bus-off; check the cable for a short, and both terminating resistors"
    if errors == "bus_errors":
        return (
            f"frames fail; check that the drives' bit rate is {kbit_s} kbit/s, and the CAN cable for a short"
        )
    if errors == "no_acknowledgement":
        return "no node acknowledges a frame; check the CAN cable, and the drives' power"
    return f"no node answers; check the CAN cable, the drives' power, and that they run at {kbit_s} kbit/s"


OTHER_MASTER = "another master sends on the CAN bus; stop it, or unplug the PLC's terminal"


class Network:
    def __init__(self, adapter: Adapter, kbit_s: int) -> None:
        self.adapter, self._kbit_s = adapter, kbit_s
        self.nodes: dict[int, Node] = {}
        self.cycle_s = SCAN_S
        """From one SYNC to the next. It changes only while every motor is off."""
        self._is_open = False
        self._errors: Errors = ""
        self._round_trips: deque[int] = deque(maxlen=_ROUND_TRIPS)
        self._scans_waited: int | None = None
        """For the answers to the last SYNC. None if no node is awaited."""
        self._answered = False
        self._silent_s = self._flush_at_s = 0.0
        self._polled_s = self._synced_s = self._beat_s = self._foreign_s = self._wait_until_s = -math.inf

    def poll(self, now_s: float) -> None:
        if now_s == self._polled_s:
            return
        # Time in which the host stood still is not held against the drives.
        dt_s, self._polled_s = min(now_s - self._polled_s, 2 * SCAN_S), now_s
        try:
            if self._is_open or self._reopen(now_s):
                self._receive(now_s, dt_s)
                if now_s >= self._wait_until_s:
                    self._talk(now_s, dt_s)
        except OSError as error:
            self._lose(error, now_s)

    def send(self, batch: Sequence[Frame], now_s: float) -> None:
        if batch and self._is_open and now_s >= self._wait_until_s:
            try:
                self.adapter.send(batch)
            except OSError as error:
                self._lose(error, now_s)

    def close(self) -> None:
        """Stop every drive, without waiting to hear of it, and give up the adapter."""
        self.send([frame for node in self.nodes.values() for frame in node.parting()], self._polled_s)
        self._drop()

    def why_silent(self, node: int, silent_s: float) -> str:
        if self._silent_s < silent_s / 2:
            return (
                f"does not answer as node {node}, though others do; check its power, cable, node and bit rate"
            )
        return f"cannot be reached: {why_silent(self._errors, self._kbit_s)}"

    def _reopen(self, now_s: float) -> bool:
        if now_s < self._wait_until_s:
            return False
        try:
            self.adapter.open()
        except BlockingIOError:
            return False
        self._is_open, self._wait_until_s = True, now_s + LISTEN_S
        self._flush_at_s = self._silent_s + LISTEN_S + _FLUSH_S
        return True

    def _receive(self, now_s: float, dt_s: float) -> None:
        self._silent_s += dt_s
        for identifier, data in self.adapter.receive():
            if frames.is_a_masters(identifier):
                self._meet_master(now_s)
            elif node := self.nodes.get(identifier & NODE_BITS):
                self._silent_s, self._flush_at_s, self._errors = 0.0, _FLUSH_S, ""
                node.take(identifier & ~NODE_BITS, data, now_s)
        if self._silent_s > 2 * _IDLE_SYNC_S:
            self._errors = self.adapter.errors() or self._errors

    def _meet_master(self, now_s: float) -> None:
        """Two masters would undo each other's work, so this one falls silent, and its drives stop."""
        if now_s - self._foreign_s > _FOREIGN_S:
            self.send([frame for node in self.nodes.values() for frame in node.parting()], now_s)
            for node in self.nodes.values():
                node.lose(f"is left alone: {OTHER_MASTER}", now_s)
        self._foreign_s, self._wait_until_s, self._silent_s = now_s, now_s + _FOREIGN_S, 0.0

    def _talk(self, now_s: float, dt_s: float) -> None:
        if self._silent_s > self._flush_at_s:
            self._drop()
            return
        batch = [_SYNC] if self._sync_is_due(now_s) else []
        if now_s - self._beat_s >= _HEARTBEAT_S:
            self._beat_s = now_s
            batch.append(_ALIVE)
        for node in self.nodes.values():
            batch += node.ask(now_s, dt_s)
        if batch:
            self.adapter.send(batch)

    def _sync_is_due(self, now_s: float) -> bool:
        """An answer does not say which SYNC it is for, so the next one waits for it."""
        nodes, waited_s = self.nodes.values(), now_s - self._synced_s
        if self._scans_waited is not None:
            self._scans_waited += 1
            if not any(node.sampling.awaited for node in nodes):
                self._note_round_trip(self._scans_waited)
                self._scans_waited, self._answered = None, True
        least_s = (
            (0.0 if self._answered else ANSWER_S) if any(node.active for node in nodes) else _IDLE_SYNC_S
        )
        if waited_s < least_s:
            return False
        for node in nodes:
            node.sampling.synced(now_s)
        self._synced_s, self._answered = now_s, False
        self._scans_waited = 0 if any(node.sampling.awaited for node in nodes) else None
        return True

    def _note_round_trip(self, scans: int) -> None:
        self._round_trips.append(scans)
        if not any(node.powered for node in self.nodes.values()):
            self.cycle_s = SCAN_S * sorted(self._round_trips)[len(self._round_trips) // 2]

    def _lose(self, error: OSError, now_s: float) -> None:
        self._drop()
        self._wait_until_s = now_s + _REOPEN_S
        for node in self.nodes.values():
            node.lose(f"cannot be reached: {error}", now_s)

    def _drop(self) -> None:
        self._is_open = False
        with contextlib.suppress(OSError):
            self.adapter.close()
