"""The scan on real wires, by the real clock."""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncIterator, Callable, Sequence

from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Outputs
from controller.mechanism.deviator import Deviator
from controller.runtime.errors import StartError
from controller.runtime.scan.hardware import Hardware, build_hardware, can_adapter
from controller.runtime.scan.scanner import Scanner
from controller.runtime.scan.terminal_lines import FrameTimer
from controller.runtime.scan.terminals import terminals_bus
from controller.runtime.state.storage import Storage
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.schema import Settings
from drivers.common.serial_port import SerialPort
from drivers.faulhaber import run_line
from drivers.protocols import SCAN_S

_OPEN_TIMEOUT_S = 15.0


class WiredHost:
    def __init__(
        self, scanner: Scanner, lines: Sequence["asyncio.Future[None]"], frames: FrameTimer | None
    ) -> None:
        self.scanner = scanner
        self.time_s = 0.0
        self._lines, self._frames = lines, frames
        self._scanned_s: float | None = None

    def step(self, commands: Sequence[Command] = ()) -> Outputs:
        for line in self._lines:
            if line.done():
                line.result()  # A line's task ends only by a defect, which must not pass unseen.
        now_s = time.monotonic()
        dt_s = SCAN_S if self._scanned_s is None else now_s - self._scanned_s
        self._scanned_s = now_s
        self.time_s += dt_s
        outputs = self.scanner.scan(now_s, dt_s, commands)
        if self._frames:
            self._frames.after_scan(now_s)
        return outputs

    def brake(self, *, power_off: bool) -> None:
        self.scanner.brake(now_s := time.monotonic(), power_off=power_off)
        if self._frames:
            self._frames.after_scan(now_s)


@contextlib.asynccontextmanager
async def wired(settings: Settings, storage: Storage) -> AsyncIterator[WiredHost]:
    """Open ports and bus, or raise `StartError`. However the block ends, the drives are told to stop."""
    bus = terminals_bus(settings, AsFound(storage.folder))
    hardware = build_hardware(
        settings,
        storage.stored,
        lambda _, drive: SerialPort(drive.port, drive.baud),
        can_adapter,
        bus,
        random.Random(),
    )
    core = Deviator(settings, storage.stored, storage.first_command_id)
    frames = FrameTimer(hardware.terminal_lines) if hardware.terminal_lines else None
    tasks: list[asyncio.Future[None]] = [frames.failure] if frames else []
    try:
        await _open(hardware)
        tasks += [asyncio.create_task(run_line(line, time.monotonic)) for line in hardware.lines]
        yield WiredHost(Scanner(core, hardware.drives, hardware.terminals), tasks, frames)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for line in hardware.lines:
            line.close()
        if hardware.terminal_lines:
            hardware.terminal_lines.close()
        if hardware.network:
            hardware.network.close()
        hardware.terminals.close()


async def _open(hardware: Hardware) -> None:
    # Ports are locked and the bus is not, so a second controller must fail here, before it resets the bus.
    for line in hardware.lines:
        await _open_port(line.drives[0].config.name, line.port.open)
    if hardware.network:
        await _open_port("pos", hardware.network.adapter.open)
    try:
        hardware.terminals.open()
    except OSError as error:
        raise StartError(str(error)) from error


async def _open_port(motor: str, open_port: Callable[[], None]) -> None:
    key = f"drives.{motor}.port"
    give_up_s = time.monotonic() + _OPEN_TIMEOUT_S
    while time.monotonic() < give_up_s:
        try:
            return open_port()
        except BlockingIOError:
            await asyncio.sleep(0.005)
        except OSError as error:
            raise StartError(f"{key}: {error}") from error
    raise StartError(f"{key} did not open in {_OPEN_TIMEOUT_S:g} s: check the adapter or the device server")
