"""The M3 object at work: ties the address space to the link from the scan."""

import asyncio
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from controller.mechanism.api.alarms import HISTORY_NOT_STORED, SCAN_SILENT, Alarm
from controller.mechanism.api.commands import Command, Outcome, Reply, Stop
from controller.model.nodes import ROOT
from controller.model.variables import VARIABLES, VERSION
from controller.opcua.alarm_file import AlarmFile
from controller.opcua.alarms import Alarms
from controller.opcua.bad_requests import BadRequests
from controller.opcua.calls import Calls, Work
from controller.opcua.command_log import CommandLog
from controller.opcua.configuration.copies import Configuration
from controller.opcua.configuration.saving import Saving
from controller.opcua.events import Events
from controller.opcua.health import Health
from controller.opcua.history.storage import History
from controller.opcua.nodes.layout import write_spans
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import node_id
from controller.opcua.publisher import Publisher
from controller.opcua.recordings import Recordings
from controller.opcua.session_variables import Requests
from controller.opcua.stack.server import UaServer
from controller.opcua.stack.turns import request_received_s
from controller.runtime.link.messages import MOTIONLESS, OVERTAKEN, ServerLink, Update
from controller.runtime.state.folder import RECORDINGS

_TICK_S = 0.2
_SILENT_TICKS = 5
_FILE_INTERVAL_S = 2.0


class DeviatorServer:
    def __init__(
        self,
        server: UaServer,
        space: Space,
        history: History,
        link: ServerLink,
        config_path: Path,
        state_dir: Path,
    ) -> None:
        self.server = server
        self._space, self._history, self._link = space, history, link
        events = Events(server, history)
        server.access.on_bad_status(BadRequests(events).note)
        self._publisher = Publisher(space, history)
        self._health = Health(space, history, link.status.snapshot, link.settings)
        self._alarm_file = AlarmFile(state_dir, link.run_id)
        self._alarms = Alarms(server, space, events, self._alarm_file)
        self._command_log = CommandLog(events, link.earlier, link.status)
        self._saving = Saving(space, link)
        self._recordings = Recordings(state_dir / RECORDINGS)
        self._configuration = Configuration(server, space, events, self._saving, link, config_path, state_dir)
        self._requests = Requests(server, Calls(server, self._submit, self._command_log, self._own_work()))
        self._silent_ticks = 0
        self._last_stop_s = -math.inf

    async def prepare(self) -> None:
        """Give every variable its first value."""
        historised = [node_id(path) for path, variable in VARIABLES.items() if variable.historised]
        await self._history.serve(self.server, historised, [node_id(ROOT)])
        await self._requests.serve(self._space)
        await self._write("Version", VERSION)
        await self._write("LastSave", "")
        await self._health.resume()
        await self._alarms.resume()
        await self._on_update(Update(self._link.status, self._link.settings))
        await self._configuration.watch_file()

    async def run(self) -> None:
        """Until the scan closes the link."""
        async with asyncio.TaskGroup() as tasks:
            watchers = [tasks.create_task(self._watch_scan()), tasks.create_task(self._watch_file())]
            await self._link.run(self._on_update)
            for watcher in watchers:
                watcher.cancel()
        await self._saving.finish()
        await self._alarm_file.close()
        self._recordings.close()
        # The history must not show the last values as lasting through the time that nothing ran.
        await self._publisher.show_stale(datetime.now(UTC))

    def close_link(self) -> None:
        """Makes `run` return."""
        self._link.close()

    def _own_work(self) -> dict[str, Work]:
        configuration = self._configuration
        return {
            "M3.Acknowledge": self._alarms.acknowledge,
            "M3.SaveRecording": lambda: self._saving.run(self._save_recording),
            "M3.Teach": configuration.teach,
            "M3.SetRemoteConfiguration": configuration.set_remote,
            "M3.LoadRemoteConfiguration": configuration.load_remote,
            "M3.DiscardRemoteConfiguration": configuration.discard_remote,
            "M3.SaveConfiguration": configuration.save,
            "M3.RestoreConfiguration": configuration.restore,
            "M3.GetCommand": self._get_command,
            "M3.GetCommandDetails": self._get_command_details,
            "M3.GetRecordedFaults": self._recordings.get_faults,
            "M3.GetFaultExcerpt": self._recordings.get_excerpt,
        }

    async def _submit(self, command: Command) -> Reply:
        if isinstance(command, Stop):
            self._last_stop_s = max(self._last_stop_s, request_received_s.get())
        elif request_received_s.get() < self._last_stop_s and not isinstance(command, MOTIONLESS):
            return Reply(False, 0, OVERTAKEN)
        elif self._silent_ticks >= _SILENT_TICKS:
            return Reply(False, 0, f"The scan is silent. {SCAN_SILENT.remedy}")
        return await self._link.submit(command)

    async def _get_command(self, command_id: int) -> tuple[Outcome, str]:
        record = self._command_log.find(command_id)
        return record.outcome, record.message

    async def _get_command_details(self, command_id: int) -> tuple[Any, ...]:
        record = self._command_log.find(command_id)
        return (
            record.name,
            record.outcome,
            record.message,
            record.progress,
            record.remaining_s,
            record.duration_s,
        )

    async def _save_recording(self) -> str:
        return f"Saved to {await self._link.save_recording()}"

    async def _on_update(self, update: Update) -> None:
        self._silent_ticks = 0
        update = self._configuration.teaches.amended(update)
        time = datetime.fromtimestamp(update.status.timestamp, UTC)
        if settings := update.settings:
            await self._configuration.show_current(settings)
            await write_spans(self._space, settings)
            await self._write("PositionNames", list(settings.positions))
        await self._publisher.show(update.status, time)
        await self._health.show(update, time)
        await self._show_alarms(time)
        await self._command_log.note(update.status, update.ended)
        await self._write("History.CompleteSince", self._history.complete_since)

    async def _show_alarms(self, time: datetime, *own: Alarm) -> None:
        if problem := self._history.problem:
            own += (HISTORY_NOT_STORED(detail=problem),)
        await self._alarms.show((*self._link.status.snapshot.alarms, *self._health.alarms, *own), time)

    async def _watch_scan(self) -> None:
        # Ticks are counted rather than seconds, so that a stall of this process is not blamed on the scan.
        while True:
            await asyncio.sleep(_TICK_S)
            self._silent_ticks += 1
            now = datetime.now(UTC)
            if self._silent_ticks == _SILENT_TICKS:
                await self._publisher.show_stale(now)
            if self._silent_ticks >= _SILENT_TICKS:
                await self._show_alarms(now, SCAN_SILENT(silent_s=self._silent_ticks * _TICK_S))

    async def _watch_file(self) -> None:
        while True:
            await asyncio.sleep(_FILE_INTERVAL_S)
            await self._configuration.watch_file()

    async def _write(self, name: str, value: object) -> None:
        await self._space.write(VARIABLES[f"{ROOT}.{name}"], value)
