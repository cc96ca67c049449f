"""Power for the drives outside a scan, for a tool that only talks to them."""

import contextlib
import threading
import time
from collections.abc import Iterator

from drivers.ethercat.bus import RELAY, SWITCHES, Bus, BusError
from drivers.ethercat.terminals import RELAY_GAP_S, TerminalsConfig, patiently

_PERIOD_S = 0.02
_SILENT = f"The {RELAY} does not answer, so the motor-power relay is open: check the EtherCAT cable."
_INHIBITED = "The inhibit input forbids motion, so the motor-power relay is kept open: release it."


@contextlib.contextmanager
def relay_closed(bus: Bus, config: TerminalsConfig) -> Iterator[None]:
    """Hold the relay closed during the block, and open it however that ends. With no relay, do nothing.

    Raises OSError at the start if the relay cannot be closed, and at the end if it opened in between.
    """
    if config.relay_channel is None:
        yield
        return
    patiently(bus.open)
    holder, done = _Holder(bus, config.relay_channel, config.inhibit_channel), threading.Event()
    thread = threading.Thread(target=holder.hold, args=(done,), name="relay", daemon=True)
    try:
        holder.send(closed=False)  # The inhibit input is read before any power is given.
        holder.send(closed=True)
        thread.start()
        yield
    finally:
        done.set()
        if thread.is_alive():
            thread.join()
        with contextlib.closing(bus), contextlib.suppress(BusError):  # Else its watchdog opens it.
            holder.release()
    if holder.failure:
        raise holder.failure


class _Holder:
    def __init__(self, bus: Bus, relay_channel: int, inhibit_channel: int | None) -> None:
        self.failure: BusError | None = None
        self._bus = bus
        self._closed = bytes([1 << (relay_channel - 1)])
        self._permit = 1 << (inhibit_channel - 1) if inhibit_channel else 0
        self._answered_s = time.monotonic()

    def hold(self, done: threading.Event) -> None:
        try:
            while not done.wait(_PERIOD_S):
                self.send(closed=True)
        except BusError as error:
            self.failure = error
            with contextlib.suppress(BusError):
                self.release()

    def send(self, *, closed: bool) -> None:
        """Until one frame returns. After a gap the relay has dropped, and must not close again unseen."""
        while time.monotonic() - self._answered_s < RELAY_GAP_S:
            inputs = self._bus.exchange({RELAY: self._closed if closed else b"\x00"}) or {}
            if RELAY in inputs and SWITCHES in inputs:
                self._answered_s = time.monotonic()
                if self._permit & ~inputs[SWITCHES][0]:
                    raise BusError(_INHIBITED)
                return
            time.sleep(_PERIOD_S)
        raise BusError(_SILENT)

    def release(self) -> None:
        self._answered_s = time.monotonic()
        self.send(closed=False)
