"""The real driver on the emulated drives, in lock-step, with a hand in place of the core."""

import math
import random

from drivers.common.config import DriveConfig
from drivers.faulhaber import FaulhaberDrive, Line
from drivers.faulhaber.upkeep.conversation import conversation
from drivers.protocols import COUNTS_PER_TURN, DriveDemand
from simulator import Machine, load_parameters

OFF = DriveDemand()
HOLD = DriveDemand(True, 0, 1500, 0)
MAX_RPM = 4000
RAMP_TURNS_S2 = 430
"""10 mm/s² at the stage."""
FENCE_COUNTS = 77_000
"""0.6 mm at the stage."""
NOISE_SPREAD_COUNTS = 2
"""Between two readings of a standing motor, on the typical machine."""


def turning(rpm, fence_counts=FENCE_COUNTS, current_ma=1500):
    return DriveDemand(True, rpm, current_ma, fence_counts)


class Tap:
    """A port that notes what is written to it, and can spoil it."""

    def __init__(self, port, machine):
        self.port, self.machine = port, machine
        self.writes = []
        self.opens = 0
        self.drop = b""
        """A command that never arrives."""
        self.drops_left = math.inf

    baud = property(lambda self: self.port.baud, lambda self, baud: setattr(self.port, "baud", baud))

    def open(self):
        self.opens += 1
        self.port.open()

    def close(self):
        self.port.close()

    def read(self):
        return self.port.read()

    def write(self, data):
        self.writes.append((self.machine.time_s, data))
        commands = data.split(b"\r")
        kept = [command for command in commands if not (self.drop and command.startswith(self.drop))]
        if self.drops_left and kept != commands:
            self.drops_left -= 1
            data = b"\r".join(kept)
        self.port.write(data)

    def commands(self, since_s=0.0):
        """Each with the time at which it was written."""
        return [(t, word) for t, data in self.writes if t >= since_s for word in data.decode().split()]


class LineBench:
    """The drive under test is the first of `names`; the others get the same demands."""

    def __init__(self, overrides=None, names=("tilt",), faults=(), serials=False, **config):
        self.machine = Machine(load_parameters(overrides={"stage_mm": 0.0, **(overrides or {})}))
        for fault in faults:
            self.machine.inject(fault)
        self.names, self.serials, self.starts = names, serials, 0
        self.config = config
        self.emulated = self.machine.drives[names[0]]
        self.start_host()

    def start_host(self, resume=None):
        wiring = self.machine.commissioning()
        self.starts += 1
        self.drives = [
            FaulhaberDrive(
                DriveConfig(
                    name,
                    wiring["nodes"][name] if wiring["shared_line"] else None,
                    wiring["serials"][name] if self.serials else None,
                    MAX_RPM,
                    RAMP_TURNS_S2,
                    **self.config,
                ),
                resume,
                random.Random(f"{name} {self.starts}"),
            )
            for name in self.names
        ]
        groups = [self.drives] if wiring["shared_line"] else [[drive] for drive in self.drives]
        self.lines = [
            Line(Tap(self.machine.port(group[0].config.name), self.machine), wiring["baud"], group)
            for group in groups
        ]
        self.tap = self.lines[0].port

    @property
    def now_s(self):
        return self.machine.time_s

    @property
    def status(self):
        return self.drives[0].read(self.now_s)

    @property
    def true_counts(self):
        return self.emulated.position(self.now_s) + self.emulated.origin

    @property
    def count_offset(self):
        """Constant at standstill for as long as the driver's count is unbroken."""
        return self.status.position_counts.value - self.true_counts

    @property
    def true_rpm(self):
        return self.emulated.motor.rpm

    def scan(self, demand):
        """10 ms. With no demand, the scan is stuck while the line is still served."""
        if demand is not None:
            for drive in self.drives:
                drive.write(demand, self.now_s)
        for _ in range(4):
            for line in self.lines:
                line.poll(self.now_s)
            self.machine.advance(0.0025)
        return self.status

    def run(self, demand, duration_s):
        return [self.scan(demand) for _ in range(round(duration_s / 0.01))]

    def until(self, demand, condition, limit_s=5.0):
        """Return how long it took."""
        started_s = self.now_s
        while not condition():
            assert self.now_s - started_s < limit_s, f"still waiting, with {self.status}"
            self.scan(demand)
        return self.now_s - started_s

    def ready(self, limit_s=8.0):
        self.until(OFF, lambda: all(drive.read(self.now_s).ready for drive in self.drives), limit_s)
        self.scan(OFF)
        return self

    def cruising(self, rpm=MAX_RPM):
        self.ready().until(turning(rpm), lambda: abs(self.true_rpm - rpm) <= 0.01 * abs(rpm))
        return self

    def switch_off(self):
        self.until(HOLD, lambda: self.status.speed_rpm == 0 and abs(self.true_rpm) < 1)
        self.until(OFF, lambda: not self.status.enabled)


def braking_counts(rpm):
    return COUNTS_PER_TURN * (rpm / 60) ** 2 / (2 * RAMP_TURNS_S2)


def probe(url, baud, node=None):
    with conversation(url, baud, node) as drive:
        return drive.identify()
