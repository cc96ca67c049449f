"""The real client on the real core and simulator, with no network and on the virtual clock."""

import json
from collections.abc import Mapping
from unittest.mock import patch

from controller.client import AsyncClient, asynchronous
from controller.mechanism.api.alarms import ALARMS
from controller.model.methods import METHODS
from controller.model.variables import VARIABLES
from controller.runtime.link.messages import ScanStatistics, Status
from controller.settings.checking import unflatten
from controller.settings.files.storing import render_settings
from controller.settings.keys import flatten
from controller.simulation.rig import make_rig
from controller.tools import procedure


class _Session:
    """In the server's place. The machine runs only while the client asks about a command or the time."""

    url = "opc.tcp://lockstep"

    def __init__(self, rig):
        self._rig, self._ended = rig, {}
        self.scans_per_look = 30
        self.on_look = lambda: None
        self._run(50)

    def _run(self, scans, *commands):
        for _ in range(scans):
            outputs = self._rig.step(commands)
            self._ended |= {record.id: record for record in outputs.ended}
        return outputs

    async def connected(self):
        pass

    async def read(self, paths):
        if "M3.MachineTime" in paths:
            self._run(self.scans_per_look)
            self.on_look()
        status = Status(self._rig.core.snapshot(), 0.0, ScanStatistics(), True, 1.0, self._rig.time_s)
        return {path: self._value(path, status) for path in paths}

    def _value(self, path, status):
        if path in VARIABLES and VARIABLES[path].source:
            return VARIABLES[path].source(status)
        settings = self._rig.core.settings
        return {
            "M3.Alarms.Details": lambda: json.dumps([_details(alarm) for alarm in status.snapshot.alarms]),
            "M3.PositionNames": lambda: tuple(settings.positions),
            "M3.Version": lambda: "test",
            "M3.Configuration.NeedsRestart": tuple,
            "M3.Configuration.CurrentText": lambda: render_settings(settings),
        }[path]()

    async def call(self, path, *arguments):
        if path != "M3.GetCommandDetails":
            return self._run(1, METHODS[path].command(*arguments)).replies[0]
        self._run(1)
        number, newest = arguments[0].Value, self._rig.core.snapshot().command
        running = newest if newest.id == number else newest._replace(name="Stop", outcome=1)
        return self._ended.get(number, running)[1:]


def _details(alarm):
    kind = ALARMS[alarm.name]
    state = {"active": True, "acknowledged": False, "since": "2030-01-01T00:00:00+00:00"}
    about = {"severity": kind.severity.value, "remedy": kind.remedy, "needs_person": kind.needs_person}
    return alarm._asdict() | state | about


class CommissioningBench:
    """A machine, a client of its controller, and a person who watches the machine itself."""

    def __init__(self, machine, settings, *, wrong: Mapping = {}, sees=True):
        """`wrong` changes settings after those that fit the machine have been entered."""
        self.rig = make_rig({"stage_mm": -33.0} | machine, settings)
        if wrong:
            self.rig.restart(unflatten(flatten(self.rig.core.settings) | wrong))
        self.machine = self.rig.machine
        self.client = AsyncClient()
        self.session = self.client._session = _Session(self.rig)
        self.interrupted, self.step, self.questions = False, "", []
        self._sees = sees

    def show(self, step, progress):
        self.step = step

    async def ask(self, question):
        self.questions.append(question)
        if not self._sees:
            return None
        field = "rotation_deg" if "turn" in question else "stage_mm"
        went_up = getattr(self.machine.truth(), field) > getattr(self._start, field)
        return went_up == ("higher" in question or "rise" in question)

    async def perform(self, work):
        """`work` gets a procedure."""
        with patch.object(asynchronous, "_POLL_S", 0), patch.object(procedure, "_POLL_S", 0):
            self._start = self.machine.truth()
            _, settings = await procedure.prepare(self.client)
            return await work(procedure.Procedure(self.client, self, settings))

    def assert_unharmed(self):
        truth = self.machine.truth()
        assert (truth.motors_powered, truth.hard_stop_hits, truth.limiter_slips) == (False, 0, 0)
