"""The scan loop: keeps time, and connects the scan to the server, the disk and the log."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

import structlog

from controller.mechanism.api.alarms import ALARMS, Alarm, Severity
from controller.mechanism.api.commands import Command, CommandRecord, Outcome, Reply, Stop
from controller.mechanism.api.io import Outputs
from controller.runtime.link.messages import KEPT_RECORDS, LinkEnd, Status
from controller.runtime.link.scan_end import Order, ScanLink
from controller.runtime.recording.recorder import Recorder
from controller.runtime.recording.saver import RecordingSaver
from controller.runtime.scan.scanner import Scanner
from controller.runtime.scan.timing import Pace
from controller.runtime.state.folder import RECORDINGS
from controller.runtime.state.storage import Storage
from drivers.protocols import SCAN_S

PUBLISH_S = 0.05
STOP_TIMEOUT_S = 15.0
_LINGER_S = 0.3
"""At the end, time for the core to put out its clean state, and for clients to hear the last outcome."""
_BRAKE_S = 1.0
_STORE_WAIT_S = 1.0

log = structlog.get_logger()


class Host(Protocol):
    """A scanner with its clock: on wires, or in lock-step with the simulator."""

    scanner: Scanner

    @property
    def time_s(self) -> float:
        """The machine's time since the start."""

    def step(self, commands: Sequence[Command] = ()) -> Outputs: ...

    def brake(self, *, power_off: bool) -> None:
        """A step without the core."""


class ScanLoop:
    def __init__(self, host: Host, storage: Storage, folder: Path, speed: float | None) -> None:
        """`speed` is that of the virtual clock, and None on wires."""
        self.link: ScanLink | None = None
        self.after_scan: list[Callable[[float], None]] = []
        """Called with `time.monotonic()`."""
        self._host = host
        self._storage = storage
        self._simulated = speed is not None
        self._speed = speed or 1.0
        self._pace = Pace(SCAN_S / self._speed, time.monotonic(), virtual=self._simulated)
        host.scanner.recorder = Recorder()
        self._saver = RecordingSaver(host.scanner.recorder, folder / RECORDINGS, simulated=self._simulated)
        self._records: deque[CommandRecord] = deque(maxlen=KEPT_RECORDS)
        self._running: dict[int, tuple[str, float]] = {}
        """Name and start, by id. A snapshot shows only the newest, and joined moves run together."""
        self._state = host.scanner.core.state
        self._alarms: tuple[Alarm, ...] = ()
        self._closing = False
        self._publish_at_s = 0.0

    def connect(self, end: LinkEnd) -> ScanLink:
        """Take a new server, in place of any before it."""
        if self.link:
            self.link.close()
        running = (
            CommandRecord(number, name, Outcome.RUNNING, duration_s=self._host.time_s - began_s)
            for number, (name, began_s) in self._running.items()
        )
        self.link = ScanLink(end, (*self._records, *running))
        return self.link

    def shut_down(self) -> None:
        """`run` will stop the mechanism, and return."""
        self._closing = True

    async def run(self) -> None:
        self._pace.deadline_s = time.monotonic()
        try:
            while not self._closing:
                self._scan()
                await self._wait()
            await self._come_to_rest()
        except Exception:
            self._saver.note_fault("Crash", self._host.time_s)
            await self._brake()
            raise
        finally:
            if self.link:
                self.link.close()
            self._saver.close()

    async def _wait(self) -> None:
        if self._simulated and self._storage.state.busy:
            # The virtual clock waits for the disk, so that the disk's mood does not change the run.
            give_up_s = time.monotonic() + _STORE_WAIT_S
            while self._storage.state.busy and not self._host.scanner.storing:
                await asyncio.sleep(0.001)
                if time.monotonic() > give_up_s:
                    break
        hurry = self._simulated and self._closing
        await asyncio.sleep(0 if hurry else self._pace.deadline_s - time.monotonic())

    async def _come_to_rest(self) -> None:
        moving = not self._host.scanner.at_rest
        self._scan([Order(Stop(), [])] if moving else [])
        give_up_s = self._host.time_s + STOP_TIMEOUT_S
        while not self._host.scanner.at_rest:
            if self._host.time_s > give_up_s:
                log.error("the mechanism did not come to rest", waited_s=STOP_TIMEOUT_S)
                await self._brake()
                return
            await self._wait()
            self._scan()
        for _ in range(round(_LINGER_S / SCAN_S)):
            await (asyncio.sleep(SCAN_S) if moving else self._wait())
            self._scan()

    async def _brake(self) -> None:
        for scan in range(round((_BRAKE_S + _LINGER_S) / SCAN_S)):
            self._host.brake(power_off=scan * SCAN_S >= _BRAKE_S)
            await asyncio.sleep(0 if self._simulated else SCAN_S)

    def _scan(self, own_orders: Sequence[Order] = ()) -> None:
        start_s = time.monotonic()
        orders = [*own_orders, *self._take_orders()]
        scanner, state_writer = self._host.scanner, self._storage.state
        scanner.storing, scanner.storage_problem = state_writer.busy, state_writer.problem
        outputs = self._host.step([order.command for order in orders])
        if outputs.memory is not None:
            self._storage.store(outputs.memory)
        for order, reply in zip(orders, outputs.replies, strict=True):
            self._answer(order, reply)
        for record in outputs.ended:
            self._note_ended(record)
        if self._note_changes():
            self._publish_at_s = start_s
        self._saver.poll(self._host.time_s, outputs.at_rest)
        if self.link:
            self._serve(self.link, start_s)
        end_s = time.monotonic()
        self._pace.scanned(start_s, end_s)
        for call in self.after_scan:
            call(end_s)

    def _take_orders(self) -> list[Order]:
        if self.link is None:
            return []
        orders = self.link.take_orders()
        if not self._closing:
            return orders
        for order in orders:
            if not isinstance(order.command, Stop):
                self._answer(order, Reply(False, 0, "the controller is shutting down"))
        return [order for order in orders if isinstance(order.command, Stop)]

    def _answer(self, order: Order, reply: Reply) -> None:
        if self.link:
            self.link.answer(order.numbers, reply)
        if reply.accepted:
            self._running[reply.command_id] = (type(order.command).__name__, self._host.time_s)
        self._storage.note_command(reply.command_id)

    def _note_ended(self, record: CommandRecord) -> None:
        self._running.pop(record.id, None)
        self._records.append(record)
        if self.link:
            self.link.add_ended([record])
        if not (self.link and self.link.server_ready):  # Otherwise the server logs it, with the caller.
            outcome = record.outcome.name.lower()
            log.info(f"command {outcome}", command=record.name, id=record.id, message=record.message)

    def _note_changes(self) -> bool:
        """Log a new state and new alarms, and say whether there were any."""
        core = self._host.scanner.core
        state, alarms = core.state, core.alarms
        if state is self._state and alarms == self._alarms:
            return False
        before, now = {alarm.name for alarm in self._alarms}, {alarm.name for alarm in alarms}
        for name, message in alarms:
            if name not in before and ALARMS[name].severity is Severity.FAULT:
                log.error("fault", alarm=name, message=message, remedy=ALARMS[name].remedy)
                self._saver.note_fault(name, self._host.time_s)
            elif name not in before and ALARMS[name].needs_person:
                log.warning("warning", alarm=name, message=message)
            elif name not in before:
                log.info("notice", alarm=name, message=message)
        for name in sorted(before - now):
            log.info("alarm cleared", alarm=name)
        if state is not self._state:
            log.info("state", state=state.name.lower())
        changed = state is not self._state or before != now
        self._state, self._alarms = state, alarms
        return changed

    def _serve(self, link: ScanLink, now_s: float) -> None:
        if link.closed:
            link.close()
            self.link = None
            return
        if link.recordings_asked and not self._saver.busy:
            self._saver.request(partial(link.answer, link.recordings_asked))
            link.recordings_asked = []
        link.flush()
        if not link.busy and (link.has_news or now_s >= self._publish_at_s):
            # Half a scan early, or every other status would slip to the scan after.
            self._publish_at_s = now_s + PUBLISH_S - SCAN_S / 2
            core = self._host.scanner.core
            scan = self._pace.statistics(now_s)
            status = Status(
                core.snapshot(), time.time(), scan, self._simulated, self._speed, self._host.time_s
            )
            link.publish(status, core.settings)
