"""The controller and the simulated machine in one process, in lock-step on a virtual clock."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Outputs
from controller.mechanism.api.memory import Memory
from controller.mechanism.deviator import Deviator
from controller.runtime.errors import StartError
from controller.runtime.link.messages import LinkEnd, link_pair
from controller.runtime.scan.hardware import MOTORS, build_hardware
from controller.runtime.scan.loop import ScanLoop
from controller.runtime.scan.scanner import Scanner
from controller.runtime.scan.terminal_lines import FRAMES_BETWEEN_SCANS, TerminalLines
from controller.runtime.state.storage import Storage
from controller.settings.schema import Settings
from controller.settings.tables.hardware import DriveSettings, DrivesSettings
from drivers.canopen import Adapter
from drivers.ethercat.serial_channel import FRAME_S
from drivers.protocols import SCAN_S
from simulator import Machine, load_parameters
from simulator.chance import Chance
from simulator.devices.serial_terminal import PLACES

_POLLS_PER_SCAN = 4
_POLL_S = SCAN_S / _POLLS_PER_SCAN
_RELAY_CHANNEL = 1
_INHIBIT_CHANNEL = 5
_NOTHING_STORED = Memory()


class Rig:
    """The production drivers and core on a simulated machine. It uses no file, and can be deep-copied."""

    def __init__(
        self,
        machine: Machine,
        settings: Settings,
        stored: Memory = _NOTHING_STORED,
        next_command_id: int = 1,
        mark_seed: object = None,
    ) -> None:
        """Without a `mark_seed`, the marks follow from the machine's seed and time."""
        self.machine = machine
        self.stored = stored
        """The last `Memory` that the core put out."""
        self._next_command_id = next_command_id
        self._stalled_s = 0.0
        self._marks = Chance(f"marks {machine.parameters.seed} {machine.time_s} {mark_seed}")
        self._start(settings)

    @property
    def core(self) -> Deviator:
        return self.scanner.core

    @property
    def time_s(self) -> float:
        return self.machine.time_s

    def step(self, commands: Sequence[Command] = ()) -> Outputs:
        """One scan, and the 10 ms until the next."""
        dt_s, self._stalled_s = SCAN_S + self._stalled_s, 0.0
        outputs = self.scanner.scan(self.machine.time_s, dt_s, commands)
        if outputs.memory is not None:
            self.stored = outputs.memory
        for reply in outputs.replies:
            self._next_command_id = max(self._next_command_id, reply.command_id + 1)
        self._serve_lines()
        return outputs

    def brake(self, *, power_off: bool) -> None:
        self.scanner.brake(self.machine.time_s, power_off=power_off)
        self._serve_lines()

    def stall(self, seconds: float) -> None:
        """The machine runs on, and the host does not."""
        self.machine.advance(seconds)
        self._stalled_s += seconds

    def restart(self, settings: Settings | None = None) -> None:
        """As after `kill -9`: new drivers and a new core, from `stored`. Nothing is sent in parting."""
        for line in self._lines:
            line.port.close()
        if self.machine.can:
            self.machine.can.close()
        self.machine.bus.close()
        self._start(settings or self.core.settings)

    def _start(self, settings: Settings) -> None:
        machine = self.machine

        for motor, drive in settings.drives:
            machine.port(motor).baud = drive.baud
        drives, terminals, self._lines, self._terminal_lines, _ = build_hardware(
            settings,
            self.stored,
            lambda motor, _: machine.port(motor),
            self._adapter,
            machine.bus,
            self._marks,
        )
        self.scanner = Scanner(Deviator(settings, self.stored, self._next_command_id), drives, terminals)
        self._stalled_s = 0.0

    def _adapter(self, wiring: DriveSettings) -> Adapter:
        if self.machine.can is None:
            raise StartError("The simulated drives are not on CAN: set simulator.wiring.link=canopen instead")
        self.machine.can.kbit_s = wiring.can_kbit_s
        return self.machine.can

    def _serve_lines(self) -> None:
        if self._terminal_lines:
            self._serve_terminal_lines(self._terminal_lines)
            return
        machine, lines = self.machine, self._lines
        now_s = machine.time_s
        for line in lines:
            if line.listening or line.wakeup.pending or line.wake_s < now_s + SCAN_S + _POLL_S:
                break
        else:  # No poll would do anything.
            machine.advance(SCAN_S)
            return
        for line in lines:  # On wires too, a demand wakes its line at once.
            if line.wakeup.pending:
                line.poll(now_s)
        for _ in range(_POLLS_PER_SCAN):
            machine.advance(_POLL_S)
            now_s = machine.time_s
            for line in lines:
                line.poll(now_s)

    def _serve_terminal_lines(self, lines: TerminalLines) -> None:
        machine, left_s = self.machine, SCAN_S
        wanted = lines.serve(machine.time_s)
        for _ in range(FRAMES_BETWEEN_SCANS):
            if not wanted:
                break
            machine.advance(FRAME_S)
            left_s -= FRAME_S
            wanted = lines.send_frame(machine.time_s) and lines.serve(machine.time_s)
        machine.advance(left_s)


def settings_for(machine: Machine, settings: Settings) -> Settings:
    """With what an engineer would have entered for this machine: its wiring, and its encoder's zero."""
    found: Any = machine.commissioning()
    values = settings.model_dump()
    values["rotation"]["encoder_zero_count"] = found["encoder_zero_count"]
    values["tilt"]["scale_count_um"] = found["scale_um_per_count"]
    values["ethercat"]["relay_channel"] = _RELAY_CHANNEL if found["relay"] else None
    values["ethercat"]["inhibit_channel"] = _INHIBIT_CHANNEL
    link, shared = found["link"], found["shared_line"] or found["link"] == "canopen"
    for motor in MOTORS:
        values["drives"][motor] |= {
            "port": _usual_port(link, "pos" if shared else motor),
            "baud": found["baud"],
            "can_kbit_s": found["can_kbit_s"],
            "node": found["nodes"][motor] if shared else None,
            "serial_number": found["serials"][motor],
        }
    return Settings.model_validate(values)


def _usual_port(link: str, motor: str) -> str:
    if link == "canopen":
        return "socketcan:can0"
    if link == "terminals":
        return "ethercat:{}/{}".format(*PLACES[motor])
    return str(getattr(DrivesSettings(), motor).port)


def make_rig(simulator_keys: Mapping[str, object] = {}, settings: Settings | None = None) -> Rig:
    """The shipped machine with these keys changed, and a controller commissioned for it."""
    machine = Machine(load_parameters(simulator_keys))
    return Rig(machine, settings_for(machine, settings or Settings()))


@contextlib.asynccontextmanager
async def running(rig: Rig, *, speed: float, state_dir: Path) -> AsyncIterator[LinkEnd]:
    """Run the scan loop as a task of this event loop, and give the server's end of its link."""
    with contextlib.closing(Storage(state_dir, simulated=True)) as storage:
        loop = ScanLoop(rig, storage, state_dir, speed)
        scan_end, server_end = link_pair()
        loop.connect(scan_end)
        scanning = asyncio.create_task(loop.run())
        try:
            yield server_end
        finally:
            loop.shut_down()
            await scanning
