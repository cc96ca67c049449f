"""The client for asyncio."""

import asyncio
import json
import os
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from asyncua import ua

from controller.client import decoding, streams
from controller.client.errors import (
    ClientError,
    CommandAborted,
    CommandFailed,
    InvalidRequest,
    NoServer,
    NotInPosition,
    Refused,
    WaitTimeout,
)
from controller.client.session import Session
from controller.client.values import (
    Alarm,
    ClutchCurve,
    Command,
    Event,
    FaultExcerpt,
    Homing,
    Outcome,
    RecordedFault,
    Sample,
    State,
    Status,
    Summary,
)

DEFAULT_URL = "opc.tcp://127.0.0.1:4840"

_POLL_S = 0.05
_RETRY_S = 0.25
_WAIT_S = 600.0
_DISK_S = 60.0
_MOVES = ("GoTo", "MoveTo", "Recover")
_AGAINST_POSITION = ("RotationInDoubt", "TiltInDoubt", "OutOfService", "PositionLost")

T = TypeVar("T")


class AsyncClient:
    """A connection to the controller. After a loss, the next request connects again; none is served twice.

    Each command waits for its end and returns it, or raises `Refused`, `CommandAborted` or `CommandFailed`.
    A move that is done raises `NotInPosition` unless the mirror is in position, so it is safe to expose next.
    With `wait=False` it returns once accepted: pass the result to `follow` or `wait`.
    Cancelling a wait does not stop the mechanism; `stop` does.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        user: str | None = None,
        password: str | None = None,
        client_dir: Path | None = None,
        timeout_s: float = 10.0,
        reconnect_s: float = 30.0,
    ) -> None:
        """`url` defaults to M3_URL, or to this computer. A login is always encrypted.

        `timeout_s` bounds each request; `reconnect_s` is how long a wait outlasts a server that is away.
        """
        url = url or os.environ.get("M3_URL") or DEFAULT_URL
        self._session = Session(url, user, password, client_dir, timeout_s)
        self._reconnect_s = reconnect_s

    @property
    def url(self) -> str:
        return self._session.url

    async def connect(self) -> None:
        await self._session.connected()

    async def close(self) -> None:
        await self._session.close()

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    # Commands

    async def initialize(self, *, full: bool = False, wait: bool = True) -> Command:
        """Home the tilt and find the clutch's zero, unless these still hold. `full` finds both anyway."""
        return await self._send("InitializeFull" if full else "Initialize", wait=wait)

    async def goto(self, name: str, *, recover: bool = False, wait: bool = True) -> Command:
        """Go to a focus, or another named position. `recover` first resets, and finds what was lost."""
        return await self._send("RecoverTo" if recover else "GoTo", name, wait=wait)

    async def recover(self, *, wait: bool = True) -> Command:
        """Reset, find only what was lost, and go where the mirror was last asked to go."""
        return await self._send("Recover", wait=wait)

    async def move(
        self, *, rotation_deg: float | None = None, tilt_deg: float | None = None, wait: bool = True
    ) -> Command:
        """Move one axis or both. An axis that is not named stays, or stops."""
        angles_deg = [float(angle_deg) for angle_deg in (rotation_deg, tilt_deg) if angle_deg is not None]
        if not angles_deg:
            raise InvalidRequest("A move needs a rotation, a tilt, or both.")
        axis = "Tilt." if rotation_deg is None else "Rotation." if tilt_deg is None else ""
        return await self._send(f"{axis}MoveTo", *angles_deg, wait=wait)

    async def calibrate(self, *, wait: bool = True) -> Command:
        """Find the clutch's zero again."""
        return await self._send("Calibrate", wait=wait)

    async def stop(self, *, wait: bool = True) -> Command:
        """Brake, then power off."""
        return await self._send("Stop", wait=wait)

    async def reset(self, *, wait: bool = True) -> Command:
        """Clear the faults. It fails while a cause remains."""
        return await self._send("Reset", wait=wait)

    async def lock(self, reason: str, *, wait: bool = True) -> Command:
        """Stop, and refuse moves until `unlock`. It is no protection for people."""
        return await self._send("Lock", reason, wait=wait)

    async def unlock(self, *, wait: bool = True) -> Command:
        return await self._send("Unlock", wait=wait)

    async def set_manual(self, on: bool, *, wait: bool = True) -> Command:
        """Enter or leave the mode in which motors may be jogged."""
        return await self._send("SetManual", on, wait=wait)

    async def jog(self, motor: str, distance: float, *, wait: bool = True) -> Command:
        """Move `pos`, `abl` or `rotation` (both) by degrees at the mirror, or `tilt` by millimetres."""
        return await self._send("Jog", motor, float(distance), wait=wait)

    async def step_test(self, motor: str, distance: float, *, wait: bool = True) -> Command:
        """Jog one motor with steps of speed. `M3.StepResponse` then shows how it followed them."""
        return await self._send("StepTest", motor, float(distance), wait=wait)

    async def teach(self, name: str, *, wait: bool = True) -> Command:
        """Store the present position under a name."""
        command = await self._send("Teach", name, wait=wait)
        return await self._on_disk(command) if wait else command

    async def end_doubt(self, axis: str, reason: str) -> Command:
        """Believe the sensor of `rotation` or `tilt` as it now reads. `reason` says what was checked."""
        return await self._send("EndDoubt", axis, reason)

    async def take_out_of_service(self, part: str, reason: str) -> Command:
        """Do without `encoder`, `scale`, or a limit switch such as `tilt_low_switch`."""
        return await self._send("TakeOutOfService", part, reason)

    async def return_to_service(self, part: str) -> Command:
        return await self._send("ReturnToService", part)

    async def acknowledge(self, name: str = "", comment: str = "") -> Command:
        """Acknowledge one alarm, or all that await it."""
        return await self._send("Acknowledge", name, comment)

    async def save_recording(self) -> Command:
        """Write out the flight recorder. The result's `note` names the file, on the controller's computer."""
        return await self._on_disk(await self._send("SaveRecording"))

    # Following a command

    async def follow(self, command: Command, *, timeout_s: float = _WAIT_S) -> AsyncGenerator[Command]:
        """The command's progress. The last item has its outcome, whichever that is."""
        deadline_s = time.monotonic() + timeout_s
        while command.outcome is Outcome.RUNNING:
            command = await self._refreshed(command, deadline_s)
            if command.outcome is Outcome.RUNNING:
                yield command
                if time.monotonic() >= deadline_s:
                    raise WaitTimeout(f"{command.name} is not over after {timeout_s:g} s. It goes on.")
                await asyncio.sleep(_POLL_S)
        yield command

    async def wait(self, command: Command, *, timeout_s: float = _WAIT_S) -> Command:
        """Wait for the command's end, and raise unless it is done and, after a move, in position."""
        ended = command
        async for step in self.follow(command, timeout_s=timeout_s):
            ended = step
        if ended.outcome is Outcome.ABORTED:
            raise CommandAborted(ended)
        if ended.outcome is Outcome.FAILED:
            faults: tuple[Alarm, ...] = ()
            with suppress(NoServer):
                faults = tuple(
                    each for each in await self.alarms() if each.active and each.severity == "fault"
                )
            raise CommandFailed(ended, faults)
        if ended.name in _MOVES:
            unknown = f"Whether {ended.name} ended in position is unknown."
            _require_position(ended, await self._patiently(self.status, self._reconnect_s, unknown))
        return ended

    # The present

    async def status(self) -> Status:
        return decoding.status(await self._session.read(decoding.STATUS))

    async def alarms(self) -> tuple[Alarm, ...]:
        """The alarms that are active, or have cleared and await acknowledgement."""
        return decoding.alarms(await self._session.read([decoding.ALARMS]))

    async def clutch_curve(self) -> ClutchCurve | None:
        """The last calibration since the controller started, accepted or not."""
        return decoding.clutch_curve(await self._session.read(decoding.CLUTCH))

    async def homing(self) -> Homing | None:
        """The last homing since the controller started."""
        return decoding.homing(await self._session.read(decoding.HOMING))

    async def read(self, path: str) -> Any:
        """Any variable, such as `M3.Drives.Pos.Current`. None while it is unknown or stale."""
        return (await self._session.read([path]))[path]

    async def read_many(self, paths: Iterable[str]) -> dict[str, Any]:
        """Several variables, by path, in one request."""
        return await self._session.read(list(paths))

    async def watch(self, interval_s: float = 0.1) -> AsyncGenerator[Status]:
        """The newest status, about every `interval_s`. It raises `NoServer` when the connection is lost."""
        values: dict[str, Any] = {}
        async with aclosing(streams.changes(self._session, decoding.STATUS, interval_s, 1)) as batches:
            async for batch in batches:
                values |= {sample.path: sample.value for sample in batch}
                if len(values) == len(decoding.STATUS):
                    yield decoding.status(values)

    async def subscribe(self, paths: Iterable[str], interval_s: float = 0.1) -> AsyncGenerator[Sample]:
        """The present values, then every change. It raises `NoServer` when the connection is lost.

        Each variable's samples come in order. A reader that falls 1,000 behind loses the oldest.
        """
        async with aclosing(streams.changes(self._session, list(paths), interval_s, 100)) as batches:
            async for batch in batches:
                for sample in batch:
                    yield sample

    # The past

    def history(self, path: str, start: datetime, end: datetime | None = None) -> AsyncGenerator[Sample]:
        """A variable's stored values from `start` up to, but without, `end` (now). Oldest first."""
        return streams.past_values(self._session, path, start, end or datetime.now(UTC))

    def summaries(
        self, path: str, start: datetime, end: datetime | None = None, *, interval_s: float
    ) -> AsyncGenerator[Summary]:
        """A number's history likewise, thinned out. An interval in which nothing was stored is left out."""
        return streams.past_summaries(self._session, path, start, end or datetime.now(UTC), interval_s)

    def events(
        self, start: datetime, end: datetime | None = None, *, fields: Iterable[str] = ()
    ) -> AsyncGenerator[Event]:
        """The stored alarms and commands likewise, with further `fields` such as `ActiveState/Id`."""
        return streams.past_events(self._session, start, end or datetime.now(UTC), list(fields))

    async def recorded_faults(self) -> tuple[RecordedFault, ...]:
        """The faults of which the controller keeps a recording, newest first."""
        return decoding.recorded_faults(*await self._session.call("M3.GetRecordedFaults"))

    async def fault_excerpt(self, file: str) -> FaultExcerpt:
        """The seconds around one of the `recorded_faults`. Raises `ClientError` if its file is unusable."""
        deadline_s = time.monotonic() + _DISK_S
        while time.monotonic() < deadline_s:
            excerpt, problem = await self._session.call("M3.GetFaultExcerpt", file)
            if problem:
                raise ClientError(problem)
            if excerpt:
                return decoding.fault_excerpt(excerpt)
            await asyncio.sleep(_POLL_S)
        raise WaitTimeout(f"The controller has not read the recording after {_DISK_S:g} s.")

    # The three configurations

    async def configuration(self, copy: Literal["current", "local", "remote"] = "current") -> str:
        """As TOML: the one in force, the stored one, or the draft that all clients share."""
        return str(await self.read(f"M3.Configuration.{copy.title()}Text") or "")

    async def edit_configuration(self, values: Mapping[str, object]) -> dict[str, str]:
        """Change the draft's dotted keys; None unsets one. Returns what is now wrong with it, by key."""
        for key, value in values.items():
            path = f"M3.Configuration.Remote.{key}"
            await self._session.write(*((f"{path}.IsSet", False) if value is None else (path, value)))
        problems = json.loads(await self.read("M3.Configuration.Problems") or "[]")
        return {problem["key"]: problem["message"] for problem in problems}

    async def apply_configuration(self, text: str | None = None) -> Command:
        """Put the draft in force, all or nothing and only at rest. `text`, in TOML, replaces it first."""
        if text is not None:
            await self._send("SetRemoteConfiguration", text)
        return await self._send("LoadRemoteConfiguration")

    async def discard_configuration(self) -> Command:
        """Make the draft a copy of the configuration in force."""
        return await self._send("DiscardRemoteConfiguration")

    async def save_configuration(self) -> Command:
        """Store the configuration in force, for the next start."""
        return await self._on_disk(await self._send("SaveConfiguration"))

    async def restore_configuration(self, version: int | None = None) -> Command:
        """Take the stored configuration back one version, or to that one, and put what changes in force."""
        number = ua.Variant(version or 0, ua.VariantType.UInt32)
        return await self._on_disk(await self._send("RestoreConfiguration", number))

    async def _send(self, method: str, *arguments: object, wait: bool = True) -> Command:
        await self.connect()
        try:
            accepted, number, reason = await self._session.call(f"M3.{method}", *arguments)
        except NoServer as error:
            raise NoServer(f"{error} {method} may have started: look at the status.") from None
        if not accepted:
            raise Refused(reason)
        outcome = Outcome.RUNNING if number else Outcome.DONE
        command = Command(id=number, name=method.rpartition(".")[2], outcome=outcome, note=reason or "")
        return await self.wait(command) if wait else command

    async def _on_disk(self, command: Command) -> Command:
        """During a move the server answers before the disk does, so that no Stop waits behind it."""
        deadline_s = time.monotonic() + _DISK_S
        while (result := await self.read("M3.LastSave") or "").casefold().startswith("saving"):
            if time.monotonic() >= deadline_s:
                raise WaitTimeout(f"The controller's disk has not taken the file after {_DISK_S:g} s.")
            await asyncio.sleep(_POLL_S)
        if result.casefold().startswith("not saved"):
            raise CommandFailed(
                replace(command, outcome=Outcome.FAILED, message=f"{command.message} {result}".strip())
            )
        return replace(command, note=result or command.note)

    async def _refreshed(self, command: Command, deadline_s: float) -> Command:
        number = ua.Variant(command.id, ua.VariantType.UInt32)
        details = await self._patiently(
            lambda: self._session.call("M3.GetCommandDetails", number),
            min(deadline_s - time.monotonic(), self._reconnect_s),
            f"How {command.name} ended is unknown.",
        )
        if found := decoding.command(command.id, *details):
            return replace(found, note=command.note)
        message = "The controller no longer knows this command: it was restarted, or 1,000 others came since."
        return replace(command, outcome=Outcome.FAILED, message=message)

    @staticmethod
    async def _patiently(ask: Callable[[], Awaitable[T]], patience_s: float, unknown: str) -> T:
        """A move goes on while the server is started again, and its outcome stays readable."""
        deadline_s = time.monotonic() + patience_s
        while True:
            try:
                return await ask()
            except NoServer as error:
                if time.monotonic() >= deadline_s:
                    raise NoServer(f"{error} {unknown}") from None
                await asyncio.sleep(_RETRY_S)


def _require_position(move: Command, now: Status) -> None:
    """After a later command the status no longer tells of this move, unless a cause outlasts commands."""
    # Joined moves have ids of their own, but end alike.
    newest = now.command and (now.command.outcome, now.command.message) == (move.outcome, move.message)
    # With nowhere to go, a Recover is an Initialize, which promises no position.
    aimed = move.name != "Recover" or now.recovery_focus or now.state is State.FAULT
    lasting = now.rotation_doubt or now.tilt_doubt or now.out_of_service
    if not now.in_position and ((newest and aimed) or lasting):
        causes = (each for each in now.alarms if each.severity == "fault" or each.name in _AGAINST_POSITION)
        raise NotInPosition(move, tuple(causes))
