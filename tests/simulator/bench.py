"""A bare simulated machine, spoken to in the devices' own bytes."""

import struct

from simulator import Machine, ideal, load_parameters

COUNTS_PER_DEG = 786432 / 360


class MachineBench:
    def __init__(self, overrides=None, machine=None):
        quiet = {"drive.current_noise_ma": 0, "rotation.clutch_start_deg": 0}
        self.machine = machine or Machine(load_parameters(quiet | (overrides or {})))
        self.machine.bus.open()
        for name in ("pos", "abl", "tilt"):
            self.machine.port(name).open()

    @property
    def truth(self):
        return self.machine.truth()

    def run(self, seconds):
        self.machine.advance(seconds)
        return self.truth

    def until(self, condition, limit_s=120, step_s=0.01):
        deadline_s = self.machine.time_s + limit_s
        while not condition(truth := self.run(step_s)):
            assert truth.time_s < deadline_s, truth
        return truth

    def send(self, drives, commands):
        """Both arguments are words separated by spaces."""
        for drive in drives.split():
            self.machine.port(drive).write("".join(f"{word}\r" for word in commands.split()).encode())

    def ask(self, drive, commands, wait_s=0.02):
        self.send(drive, commands)
        self.machine.advance(wait_s)
        return self.machine.port(drive).read()

    def number(self, drive, query):
        return int(self.ask(drive, query))

    def start(self, drives, rpm, settings=""):
        self.send(drives, f"AC75 DEC293 {settings} EN V{rpm}")

    def encoder(self):
        """Status word and count."""
        return struct.unpack("<HI", self.machine.bus.exchange({})["EL5001"])

    def scale(self, control=0, preset=0):
        """Status word and signed count."""
        image = self.machine.bus.exchange({"EL5101": struct.pack("<HI", control, preset)})["EL5101"]
        return struct.unpack("<HiI", image)[:2]

    def inputs(self):
        return self.machine.bus.exchange({})["EL1088"][0]


def ideal_bench(overrides=None):
    """The machine of the drawing, for a published figure or for one effect alone."""
    return MachineBench(ideal() | (overrides or {}))
