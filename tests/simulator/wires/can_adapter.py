"""The machine's CAN bus behind an slcan pseudo-terminal, served in real time by a thread."""

import contextlib
import select
import threading
import time

from simulator import Machine, load_parameters
from simulator.wires.serial_ends import PtyEnd
from simulator.wires.slcan import SlcanAdapter


@contextlib.contextmanager
def machine_behind(path, keys=None, faults=()):
    machine = Machine(load_parameters({"wiring.link": "canopen"} | (keys or {})))
    for fault in faults:
        machine.inject(fault)
    machine.advance(1)
    end, done = PtyEnd(SlcanAdapter(machine.can), path), threading.Event()

    def serve():
        last_s = time.monotonic()
        while not done.is_set():
            select.select([end] if end.fileno() else [], [], [], 0.002)
            machine.advance(-last_s + (last_s := time.monotonic()))
            end.carry()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield machine
    finally:
        done.set()
        thread.join()
        end.close()
