"""Jog an axis out and back, and note what its sensor, its switches and ABL's current do."""

import math

from controller.client.errors import ClientError, CommandFailed
from controller.tools.commissioning.clutch import Verdict, weigh
from controller.tools.commissioning.survey import Axis, Step, Survey
from controller.tools.procedure import TIME, Procedure, Readings

_ABL = tuple(f"M3.Drives.Abl.{name}" for name in ("Position", "Current", "Speed", "CycleTime"))
_ABL_STEP_DEG = 2.0
# Below this share of the jog's speed the motor is on a ramp, which takes current too. The Hall sensors'
# error alone makes a steady speed read some per cent low.
_STEADY = 0.85
# Each takes a minute at the usual speed. A seventh would narrow the error by less than a tenth.
_MOST_PASSES = 6


class _RanOntoSwitch(Exception):
    def __init__(self, distance: float) -> None:
        self.way = 1 if distance > 0 else -1


class Jogger:
    def __init__(self, procedure: Procedure, survey: Survey) -> None:
        self._procedure, self._client = procedure, procedure.client
        self._survey = survey
        self._axis: Axis = survey.axis

    async def examine(self) -> None:
        """It ends about where it began, unless it meets a switch."""
        survey, axis = self._survey, self._axis
        if axis.name == "tilt" and await self._client.read("M3.Tilt.Referenced"):
            survey.motor_right, survey.witness = True, "homing"
        way, start = await self._roomy_way(), await self._place()
        try:
            await self._out_and_back(way)
        except _RanOntoSwitch as jog:
            end, way = await self._switch(), jog.way
            await self._client.reset()
            survey.motor_right, survey.witness = end == way, "a limit switch"
            survey.out, survey.back = [], []
            if not survey.motor_right:
                # The controller now takes the way out for the way in, so the axis stays on its switch.
                survey.cut_short = self._between(start, await self._place())
                return
            try:
                await self._out_and_back(-way)
            except _RanOntoSwitch:
                raise ClientError(
                    f"The {axis.name} met a limit switch either way. Check their wiring."
                ) from None

    async def feel_clutch(self) -> None:
        """Jog on until ABL's current tells which way it turns, each time for the less certain figure."""
        for _ in range(_MOST_PASSES):
            verdict, both, alone = weigh(self._survey, self._procedure.settings.clutch)
            if verdict is not Verdict.UNSURE:
                return
            if alone and (not both or both.error_ma > alone.error_ma):
                await self._pass_again()
            else:
                await self._pass_alone()

    async def _pass_alone(self) -> None:
        """ABL alone turns the clutch through one period, which leaves it as it was."""
        self._procedure.step = "Jogging ABL alone, to feel the clutch"
        period_deg = self._procedure.settings.clutch.period_deg
        count = max(5, round(period_deg / _ABL_STEP_DEG))
        for _ in range(count):
            self._survey.abl_alone.append(await self._jog(period_deg / count, "abl"))

    async def _pass_again(self) -> None:
        self._procedure.step = "Jogging the rotation out and back again, for more readings"
        survey, axis = self._survey, self._axis
        out = math.copysign(axis.step, survey.out[0].motor)
        for distance in [out] * axis.steps + [-out] * axis.steps:
            survey.again.append(await self._jog(distance, axis.name))

    async def _out_and_back(self, way: int) -> None:
        survey, axis = self._survey, self._axis
        distance = axis.take_up + axis.steps * axis.step
        self._procedure.step = f"Jogging the {axis.name} by {distance:g}{axis.unit}: watch which way it goes"
        await self._take_up(way)
        for _ in range(axis.steps):
            survey.out.append(await self._jog(way * axis.step))
        if survey.motor_right is None:
            survey.motor_right = await self._procedure.attendant.ask(self._question(way))
            survey.witness = "your answer"
        self._procedure.step = f"Jogging the {axis.name} back"
        await self._jog(-way * axis.take_up)
        # From a start on a switch, or at one, the last step would run onto it again.
        for _ in range(axis.steps - (survey.witness == "a limit switch")):
            survey.back.append(await self._jog(-way * axis.step))

    async def _take_up(self, way: int) -> None:
        axis, began_on_switch = self._axis, await self._switch()
        await self._jog(way * axis.take_up)
        if await self._switch():
            raise ClientError(
                f"The {axis.name} is still on a limit switch after a jog of {axis.take_up:g}{axis.unit} away "
                "from it. Look at the mechanism: the motor's direction may be wrong, or the switch's channel "
                "or polarity. If all are right, jog it clear."
            )
        if began_on_switch:
            self._survey.motor_right, self._survey.witness = True, "a limit switch"

    def _question(self, way: int) -> str:
        if self._axis.name == "tilt":
            toward = "rise toward 45°" if way > 0 else "fold away toward Cassegrain"
            return f"Did the mirror just {toward}?"
        positions = self._procedure.settings.positions.items()
        ports = sorted(
            {each.rotation_deg: name for name, each in positions if each.rotation_deg is not None}.items()
        )
        names = [f"{name} ({angle_deg:.0f}°)" for angle_deg, name in ports[:2]][::way]
        hint = f", the short way from {names[0]} to {names[1]}" if len(names) == 2 else ""
        return f"Did the mirror just turn toward {'higher' if way > 0 else 'lower'} angles{hint}?"

    async def _roomy_way(self) -> int:
        """Away from a switch; else toward the middle, as far as the position can be believed."""
        if end := await self._switch():
            return -end
        position, (low, high) = await self._client.read(self._axis.position), self._axis.travel
        return -1 if position is not None and (low + high) / 2 < position <= high else 1

    async def _switch(self) -> int:
        """1 on the upper switch, -1 on the lower, else 0."""
        node = self._axis.node
        low, high = (await self._procedure.read([f"{node}.LowSwitch", f"{node}.HighSwitch"])).values()
        return int(high) - int(low)

    async def _jog(self, distance: float, motor: str = "") -> Step:
        """With a `motor` named, a limit switch is a fault like any other."""
        before = await self._place()
        readings: list[Readings] = []
        try:
            await self._procedure.watch(
                lambda: self._client.jog(motor or self._axis.name, distance, wait=False),
                _ABL,
                into=readings,
            )
        except CommandFailed as error:
            if (
                not motor
                and [alarm.name for alarm in error.alarms] == ["LimitSwitch"]
                and await self._switch()
            ):
                raise _RanOntoSwitch(distance) from None
            raise
        return self._between(before, await self._place())._replace(abl_readings=self._steady(readings))

    def _steady(self, readings: list[Readings]) -> tuple[tuple[float, float], ...]:
        rotation = self._procedure.settings.rotation
        least_rpm = _STEADY * rotation.jog_speed_deg_s * rotation.gear_ratio / 6
        steady, fresh_s = [], 0.0
        for each in readings:
            place_deg, current_ma, speed_rpm, cycle_s = (each[path] for path in _ABL)
            if (
                None not in (place_deg, current_ma)
                and abs(speed_rpm or 0) >= least_rpm
                and each[TIME] >= fresh_s
            ):
                steady.append((place_deg, float(current_ma)))
                # On a slow line, the next one may be the same reading, which must not count twice.
                fresh_s = each[TIME] + cycle_s
        return tuple(steady)

    async def _place(self) -> tuple[float, int]:
        axis = self._axis
        hall, counts = (
            await self._procedure.read([f"{axis.drive}.Position", f"{axis.node}.RawCounts"])
        ).values()
        return hall, counts

    def _between(self, before: tuple[float, int], after: tuple[float, int]) -> Step:
        axis, half = self._axis, self._axis.wrap_counts // 2
        counts = (after[1] - before[1] + half) % axis.wrap_counts - half
        return Step(after[0] - before[0], counts * axis.per_count)
