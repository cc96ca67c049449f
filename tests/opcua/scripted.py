"""The real server on a real link, with a scan whose snapshots and answers the test decides."""

import asyncio
import contextlib
import itertools
import threading
import time

from controller.mechanism.api.commands import CommandRecord, Configure, Outcome, Reply, Stop, Teach
from controller.mechanism.api.snapshot import (
    AxisView,
    ClutchCurve,
    Counters,
    DriveView,
    HomingResult,
    Snapshot,
    State,
    StepResponse,
)
from controller.opcua.process import ServerOptions, serving
from controller.runtime.link.messages import Saved, ScanStatistics, Status, link_pair
from controller.runtime.link.scan_end import ScanLink
from controller.settings.schema import Settings
from controller.settings.tables.machine import NamedPosition
from controller.settings.tables.server import ServerSettings
from controller.simulation.testbed import free_port
from tests.runtime.waiting import PATIENCE_S

LOCAL_TEXT = "# The dome's door code is 4711.\n[rotation]\nspeed_deg_s = 2.8  # As the PLC had it.\n"

_DRIVE = DriveView(
    True, False, "Disabled", 1.5, 0.0, 0.0, 0, 12.0, 450, 21.0, 0.01, 0, "MCBL 3003 S", 90.0, 0.03
)
_CHECKED = {"disagreement": 0.001, "uncertainty": 0.006}
_SWEEP = (-15.0, 0.0, 15.0)
AT_REST = Snapshot(
    state=State.IDLE,
    phase="idle",
    focus="folded_front",
    requested_focus="folded_front",
    in_position=True,
    rotation=AxisView(90.0, 90.0, 0.0, 0.0, False, False, "idle", True, 196_608, 0, 0.0003, 0.0, **_CHECKED),
    stage=AxisView(42.54, 42.54, 0.0, 0.0, False, False, "idle", True, 425_400, 0, 0.0001, 0.0, **_CHECKED),
    tilt_deg=45.0,
    tilt_target_deg=45.0,
    preload_offset_deg=2.5,
    preloaded=True,
    pos=_DRIVE,
    abl=_DRIVE,
    tilt=_DRIVE,
    bus_up=True,
    bus_errors=0,
    command=CommandRecord(),
    alarms=(),
    lock_reason="",
    inhibited=False,
    manual=False,
    counters=Counters(),
    clutch_curve=ClutchCurve(*[_SWEEP] * 6, 105.0, 70.0, 4.0, 3.0),
    homing=HomingResult(0.1, 1.0, 300.0),
    step_response=StepResponse("pos", 192.0, (0.2, 0.8, 1.0), 0.01, 0.03, 0.001, 0.0),
    preload_share=1.5,
)


class ScriptedScan:
    """It accepts all unless `refusal` is set. Configure and Teach are done at once; others run on."""

    def __init__(self):
        self._ids = itertools.count(1)
        self._lock = threading.Lock()
        self.records = []
        self.reset()

    def reset(self):
        with self._lock:
            self.snapshot, self.settings = AT_REST, Settings()
            self.received, self._ended = [], []
            self.refusal = ""
            self.silent = self.disk_is_slow = False
            self.scans, self.time_s = 0, 0.0

    def show(self, **fields):
        with self._lock:
            self.snapshot = self.snapshot._replace(**fields)

    def end(self, record):
        with self._lock:
            self._end(record)

    async def run(self, end):
        link = ScanLink(end, self.records)
        with contextlib.closing(link):
            while not link.closed:
                if not self.silent:
                    with self._lock:
                        self._scan(link)
                await asyncio.sleep(0.02)

    def _scan(self, link):
        self.scans += 1
        for command, numbers in link.take_orders():
            self.received.append(command)
            link.answer(numbers, Reply(False, 0, self.refusal) if self.refusal else self._accept(command))
        if not self.disk_is_slow:
            link.answer(link.recordings_asked, Saved("recordings/now"))
            link.recordings_asked.clear()
        link.add_ended(self._ended)
        self._ended.clear()
        link.flush()
        if not link.busy:
            status = Status(self.snapshot, time.time(), ScanStatistics(self.scans), True, 1.0, self.time_s)
            link.publish(status, self.settings)

    def _accept(self, command):
        record = CommandRecord(next(self._ids), type(command).__name__, Outcome.RUNNING)
        if isinstance(command, Configure):
            self.settings = command.settings
        elif isinstance(command, Teach):
            here = NamedPosition(
                tilt_deg=self.snapshot.tilt_deg, rotation_deg=self.snapshot.rotation.position
            )
            positions = self.settings.positions | {command.name: here}
            self.settings = self.settings.model_copy(update={"positions": positions})
        if isinstance(command, Configure | Teach):
            self._end(record._replace(outcome=Outcome.DONE))
        elif not isinstance(command, Stop):
            self.snapshot = self.snapshot._replace(command=record, in_position=False)
        return Reply(True, record.id, "")

    def _end(self, record):
        self._ended.append(record)
        self.records.append(record)
        if record.id >= self.snapshot.command.id and record.name != "Stop":
            self.snapshot = self.snapshot._replace(command=record)


class Served:
    """Scan and server on a thread of their own, so that tests with different event loops can share them."""

    def __init__(self, folder, scan=None):
        self.scan = scan or ScriptedScan()
        self.folder, self.config_path = folder, folder / "m3.toml"
        self.config_path.write_text(LOCAL_TEXT)
        self._port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self._port}"
        self._started, self._done = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self.deviator = None

    def __enter__(self):
        self._thread.start()
        assert self._started.wait(PATIENCE_S) and self.deviator, "the server did not start"
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join(PATIENCE_S)

    async def _run(self):
        scan_end, server_end = link_pair()
        scanning = asyncio.create_task(self.scan.run(scan_end))
        options = ServerOptions(ServerSettings(port=self._port), self.folder, self.config_path)
        try:
            async with serving(server_end, options) as self.deviator:
                self._started.set()
                await asyncio.to_thread(self._done.wait)
        finally:
            self._started.set()
            scanning.cancel()
