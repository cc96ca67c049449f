"""The moves of an acceptance run: homings, each with a clutch curve, and then a tour of the foci."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from statistics import fmean

from controller.client.errors import ClientError, InvalidRequest, Refused
from controller.motion.linkage import Linkage
from controller.settings.schema import Settings
from controller.tools.acceptance.record import TRACED, Arrival, Move, Record, Trace
from controller.tools.procedure import POWERED, TIME, Procedure, Readings
from controller.typed import EntryError, find_name

REST_S = 3.0
"""From the end of a move to its measurement, so that a mirror that gives way has begun to."""

AVERAGED_S = 1.0
"""The end of that rest, over which the readings are averaged: shake is faster, and creep is slower."""

_MEASURED = ("M3.Rotation.Angle", "M3.Tilt.Angle", "M3.Tilt.Stage", "M3.Rotation.PreloadOffset")
_IN_POSITION = "M3.InPosition"
_NOT_WHOLE = ("RotationInDoubt", "TiltInDoubt", "OutOfService")
# Rough, for the question before the run.
_HOMING_S, _MOVE_ENDS_S = 25.0, 4.0


def plan_tour(settings: Settings, names: Iterable[str] = ()) -> list[str]:
    """Up through the ports and down again, then the longest switch, then the positions without a rotation."""
    chosen = []
    for name in names:
        try:
            known = find_name(name, settings.positions)
        except EntryError as error:
            raise InvalidRequest(str(error)) from None
        if known is None:
            raise InvalidRequest(
                f"There is no position {name[:50]!r}. Choose from: {', '.join(settings.positions)}."
            )
        chosen.append(known)
    angles_deg = {name: settings.positions[name].rotation_deg for name in chosen or settings.positions}
    ports = sorted(
        (name for name in angles_deg if angles_deg[name] is not None), key=lambda name: angles_deg[name] or 0
    )
    longest = ports[-1:] if len(ports) > 2 else []
    return [*ports, *ports[-2::-1], *longest, *(name for name in angles_deg if name not in ports)]


class AcceptanceRun:
    def __init__(self, procedure: Procedure, homings: int, positions: Iterable[str] = ()) -> None:
        self._procedure, self._client, self._settings = procedure, procedure.client, procedure.settings
        self._linkage = Linkage(self._settings.tilt.linkage_mm, self._settings.tilt.linkage_deg)
        self._homings, self._tour = homings, plan_tour(self._settings, positions)
        self.error: ClientError | None = None
        """What ended it early."""

    def describe_plan(self) -> str:
        return (
            f"This homes the tilt and measures the clutch {self._homings} times, then goes at full speed to "
            f"{', '.join(self._tour)}.\nIt takes about {max(self._estimate_s() / 60, 1):.0f} min "
            "of the machine's time. Ctrl-C stops it."
        )

    async def run(self) -> Record:
        """Whatever was measured, also after a fault or Ctrl-C. It raises only if nothing has moved."""
        record = await self._blank_record()
        try:
            for number in range(1, self._homings + 1):
                self._procedure.step = f"Homing and clutch curve {number} of {self._homings}"
                await self._home(record)
            start = (await self._client.status()).focus or "home"
            for number, (origin, target) in enumerate(pairwise([start, *self._tour]), 1):
                self._procedure.step = f"Move {number} of {len(self._tour)}, to {target}"
                await self._move(record, origin, target)
        except ClientError as error:
            if not self._procedure.started:
                raise
            self.error = error
            record.failures.append(f"{self._procedure.step}. {' '.join(str(error).splitlines())}")
        return record

    async def _blank_record(self) -> Record:
        status = await self._client.status()
        for alarm in status.alarms:
            if alarm.name in _NOT_WHOLE:
                raise Refused(
                    f"Only a whole machine can be accepted. {alarm.name}: {alarm.message} {alarm.remedy}"
                )
        return Record(
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            url=self._client.url,
            release=await self._client.read("M3.Version"),
            simulated=status.simulated,
            time_scale=status.time_scale,
            configuration=await self._client.configuration(),
            clutch_period_deg=self._settings.clutch.period_deg,
            encoder_count_arcsec=self._settings.rotation.count_deg * 3600,
            scale_count_um=self._settings.tilt.scale_count_um,
            planned_homings=self._homings,
            planned_moves=len(self._tour),
            left_out=[name for name in self._settings.positions if name not in self._tour],
        )

    async def _home(self, record: Record) -> None:
        client = self._client
        before = await client.clutch_curve()
        try:
            await self._procedure.run(lambda: client.initialize(full=True, wait=False))
        except ClientError:
            # A curve that the controller refused is the one that the engineer most wants to see.
            with suppress(ClientError):
                if (curve := await client.clutch_curve()) and curve != before:
                    record.clutch_curves.append(curve)
            raise
        homing, curve = await client.homing(), await client.clutch_curve()
        if homing is None or curve is None:
            raise ClientError("The controller did not publish the results. Was it restarted?")
        record.homings.append(homing)
        record.clutch_curves.append(curve)

    async def _move(self, record: Record, origin: str, target: str) -> None:
        procedure, arrival = self._procedure, None
        readings = [await procedure.read((TIME, "M3.Rotation.Angle", "M3.Tilt.Angle"))]
        try:
            command = await procedure.watch(
                lambda: self._client.goto(target, wait=False), TRACED.values(), into=readings
            )
            arrival = self._arrival(
                target, command.duration_s, await procedure.rest(REST_S, (*_MEASURED, _IN_POSITION, *POWERED))
            )
        finally:
            record.moves.append(Move(origin=origin, target=target, arrival=arrival, trace=_trace(readings)))
        # A fault at rest belongs to no command, and after the last move no refusal would show it.
        for alarm in await self._client.alarms():
            if alarm.active and alarm.severity == "fault":
                raise ClientError(f"{alarm.name}: {alarm.message} {alarm.remedy}")

    def _arrival(self, name: str, duration_s: float, rest: list[Readings]) -> Arrival:
        position = self._settings.positions[name]
        readings = [each for each in rest if abs(rest[-1][TIME] - each[TIME]) <= AVERAGED_S]
        rotation_deg, tilt_deg, stage_mm, offset_deg = (
            fmean(each[path] for each in readings) for path in _MEASURED
        )
        return Arrival(
            duration_s=duration_s,
            rotation_error_arcsec=(
                None if position.rotation_deg is None else (rotation_deg - position.rotation_deg) * 3600
            ),
            tilt_error_arcsec=(tilt_deg - position.tilt_deg) * 3600,
            stage_error_um=(stage_mm - self._linkage.stage_mm(position.tilt_deg)) * 1000,
            preload_offset_deg=offset_deg,
            holding=all(each[_IN_POSITION] and not any(each[path] for path in POWERED) for each in readings),
        )

    def _estimate_s(self) -> float:
        settings = self._settings
        total_s, rotation_deg, stage_mm = self._homings * _HOMING_S, None, settings.tilt.min_mm
        for position in (settings.positions[name] for name in self._tour):
            next_deg = rotation_deg if position.rotation_deg is None else position.rotation_deg
            next_mm = self._linkage.stage_mm(position.tilt_deg)
            turn_deg = 0.0 if rotation_deg is None or next_deg is None else abs(next_deg - rotation_deg)
            travel_s = max(
                turn_deg / settings.rotation.speed_deg_s, abs(next_mm - stage_mm) / settings.tilt.speed_mm_s
            )
            total_s += travel_s + _MOVE_ENDS_S + REST_S
            rotation_deg, stage_mm = next_deg, next_mm
        return total_s


def _trace(readings: list[Readings]) -> Trace:
    trace: Trace = {"time_s": [round(each[TIME] - readings[0][TIME], 2) for each in readings]}
    for name, path in TRACED.items():
        trace[name] = [None if each.get(path) is None else round(each[path], 6) for each in readings]
    return trace
