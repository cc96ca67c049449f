"""A virtual chain in its own process, since pysoem holds the interpreter. Its line can misbehave."""

import contextlib
import multiprocessing
import select
import struct
import time

from drivers import ethercat
from drivers.ethercat import BusError, SoemBus, Terminals, TerminalsConfig
from simulator.wires.catalog import STATION
from simulator.wires.chain import Chain
from simulator.wires.network import Card, veth_pair

CARD = "master"
ENCODER_COUNTS = 0x1234_5678


class Station:
    """Its scale counts the frames that it has processed, so that a reply shows its age."""

    def __init__(self, devices):
        self.chain = Chain(devices, self._exchange)
        self.frames = 0
        self.outputs = {}
        self.silent = False
        self.late_every = 0
        self.held = None
        self._replies = 0

    def _exchange(self, outputs):
        self.frames += 1
        self.outputs = outputs
        return {
            "EL5001": struct.pack("<HI", 0, ENCODER_COUNTS),
            "EL5101": struct.pack("<HII", 0, self.frames, 0),
            "EL1088": b"\x05",
        }

    def slave(self, name):
        return next(slave for slave in self.chain.slaves if slave.device.name == name)

    def serve(self, pipe):
        self.card = Card("chain")
        pipe.send("ready")
        while True:
            if pipe in select.select([self.card, pipe], [], [])[0]:
                function, arguments = pipe.recv()
                pipe.send(function(self, *arguments))
            elif (frame := self.card.newest_frame()) and not self.silent:
                self._answer(self.chain.process(frame))

    def _answer(self, reply):
        self._replies += 1
        if self.late_every and self._replies % self.late_every == 0:
            time.sleep(0.012)
        if self.held is None:
            self.card.send(reply)
        else:
            self.held.append(reply)

    def release(self):
        """Send what was held back, all at once, as a switch with a queue would."""
        held, self.held = self.held, None
        for reply in held:
            self.card.send(reply)
        return len(held)

    def get(self, name):
        return getattr(self, name)

    def set(self, name, value):
        setattr(self, name, value)

    def ask_slave(self, terminal, name):
        return getattr(self.slave(terminal), name)

    def store(self, terminal, key, value):
        objects = self.slave(terminal).objects
        objects.pop(key) if value is None else objects.update({key: value})

    def states(self):
        return [slave.state for slave in self.chain.slaves]

    def unplug(self, *names):
        self.chain.unplugged = set(names)

    def power_cycle(self):
        for slave in self.chain.slaves:
            slave.power_cycle()


class Remote:
    """Calls the methods of the Station in its process."""

    def __init__(self, pipe):
        self._pipe = pipe

    def __getattr__(self, name):
        def call(*arguments):
            self._pipe.send((getattr(Station, name), arguments))
            return self._pipe.recv()

        return call


@contextlib.contextmanager
def station(devices=STATION):
    here, there = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=Station(devices).serve, args=(there,))
    with veth_pair(CARD, "chain"):
        process.start()
        try:
            here.recv()
            yield Remote(here)
        finally:
            process.kill()
            process.join()


def refusal(bus):
    """The one line with which the bus refuses to open."""
    try:
        Terminals(bus, TerminalsConfig()).open()
    except BusError as error:
        assert "\n" not in str(error)
        return str(error)
    raise AssertionError("the bus opened")


def soem_bus(**station):
    """One that may change the terminals' settings."""
    return SoemBus(CARD, ethercat.Station(**station), keep=lambda held: None)


def opened(**station):
    """With the patience of a controller's start, since this computer may stall."""
    bus = soem_bus(**station)
    Terminals(bus, TerminalsConfig()).open()
    return bus


def answer(bus, outputs=None, until=bool):
    """The first reply in time that satisfies `until`."""
    deadline_s = time.monotonic() + 20
    while time.monotonic() < deadline_s:
        if (inputs := bus.exchange(outputs or {})) is not None and until(inputs):
            return inputs
    raise AssertionError("no such answer")
