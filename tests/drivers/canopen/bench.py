"""The three drivers on the simulated CAN bus, with no core: the test makes the demands."""

import random

from pytest import approx

from controller.mechanism.api.memory import Memory
from controller.runtime.scan.hardware import MOTORS, build_hardware
from controller.settings.checking import unflatten
from controller.settings.files.loading import load_settings
from controller.settings.keys import flatten
from controller.simulation.rig import settings_for
from drivers.protocols import DriveDemand
from simulator import Machine, load_parameters

OFF = DriveDemand()
ON = DriveDemand(True, 0, 1500)
FENCE_COUNTS = 30_000
LIMIT_INPUTS = {"drive.switches_wired": True, "flash.tilt": "HB5 HP0 HD4", "stage_mm": -35.2}


def run_at(rpm, **changes):
    return DriveDemand(True, rpm, 1500, FENCE_COUNTS)._replace(**changes)


class CanBench:
    """Demands go to the tilt's drive."""

    def __init__(self, keys=None, settings=None):
        self.machine = Machine(load_parameters({"wiring.link": "canopen"} | (keys or {})))
        self.settings = unflatten(flatten(settings_for(self.machine, load_settings(None))) | (settings or {}))
        self.emulated, self.node = self.machine.drives["tilt"], self.machine.can.nodes["tilt"]
        self.start()

    def start(self):
        """Also after `kill -9`."""
        machine = self.machine
        machine.can.close()
        rng = random.Random(machine.time_s)
        hardware = build_hardware(self.settings, Memory(), None, lambda _: machine.can, machine.bus, rng)
        self.drives, self.network = dict(zip(MOTORS, hardware.drives, strict=True)), hardware.network

    def step(self, demand=OFF):
        now_s = self.machine.time_s
        self.statuses = {motor: drive.read(now_s) for motor, drive in self.drives.items()}
        self.status = self.statuses["tilt"]
        for motor, drive in self.drives.items():
            drive.write(demand if motor == "tilt" else OFF, now_s)
        self.machine.advance(0.01)

    def run(self, demand, seconds):
        for _ in range(round(seconds * 100)):
            self.step(demand)

    def until(self, demand, condition, limit_s=5):
        for _ in range(round(limit_s * 100)):
            self.step(demand)
            if condition():
                return self
        raise AssertionError(f"still waiting: {self.status}")

    def ready(self):
        return self.until(OFF, lambda: all(status.ready for status in self.statuses.values()))

    def problem(self, demand=OFF, motor="tilt"):
        self.until(demand, lambda: self.statuses[motor].problem)
        return self.statuses[motor].problem, self.statuses[motor].detail

    @property
    def rpm(self):
        return self.emulated.motor.rpm


def running(keys=None, rpm=2000):
    bench = CanBench(keys).ready()
    bench.run(run_at(rpm), 0.6)
    assert bench.rpm == approx(rpm, rel=0.03)
    return bench
