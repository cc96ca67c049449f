"""The order of the checks: jogs first, and Initialize only once they show nothing wrong."""

from collections.abc import Iterator
from contextlib import suppress

from controller.client.errors import ClientError, CommandFailed
from controller.mechanism.api.snapshot import StepResponse
from controller.tools.commissioning import speed_loop
from controller.tools.commissioning.findings import Finding, abl_against_pos, judge
from controller.tools.commissioning.jogs import Jogger
from controller.tools.commissioning.survey import OVERRUN_DEG, Survey, axes
from controller.tools.procedure import POWERED, Procedure

HOLD_S = 10.0

_ANGLE, _OFFSET, _IN_POSITION = "M3.Rotation.Angle", "M3.Rotation.PreloadOffset", "M3.InPosition"
# A gearhead that the clutch can turn backward gives way by far more than this.
_MOST_UNWINDING_DEG = 0.02


def describe_plan(procedure: Procedure) -> str:
    rotation, tilt = (
        f"{axis.take_up + axis.steps * axis.step:g}{axis.unit}" for axis in axes(procedure.settings)
    )
    return (
        f"This jogs the rotation by {rotation} and the tilt by {tilt}, slowly, and back.\n"
        "If ABL's current is noisy, it repeats the rotation's jogs.\n"
        "Then each motor makes a short jog with steps of speed.\n"
        "Watch the mirror: you will be asked which way it went.\n"
        "If no setting is wrong it then initializes, which may take the tilt to Cassegrain at full speed.\n"
        "Ctrl-C stops it."
    )


class Commissioning:
    def __init__(self, procedure: Procedure) -> None:
        self._procedure, self._client, self._settings = procedure, procedure.client, procedure.settings
        self._rotation, self._tilt = map(Survey, axes(procedure.settings))
        self._zero: list[Finding] = []
        self.responses: dict[str, StepResponse | None] = {}
        """By motor, for those that have made their steps."""
        self._preload = Finding("preload", "unchecked", "It needs Initialize, and that needs the rest right.")
        self._failures: list[Finding] = []
        self.error: ClientError | None = None
        """What ended it early."""

    @property
    def findings(self) -> list[Finding]:
        return [
            *self._judged(self._rotation),
            *self._zero,
            *self._judged(self._tilt),
            *(speed_loop.judge(motor, response) for motor, response in self.responses.items()),
            self._preload,
            *self._failures,
        ]

    async def run(self) -> None:
        """It raises only if nothing has moved."""
        was_manual = (await self._client.status()).manual
        try:
            await self._client.set_manual(True)
            await self._jog()
            if self._may_go_on:
                for motor, survey in (("pos", self._rotation), ("abl", self._rotation), ("tilt", self._tilt)):
                    self.responses[motor] = await speed_loop.measure(self._procedure, survey, motor)
            if self._may_go_on:
                await self._client.set_manual(False)
                await self._check_preload()
        except ClientError as error:
            if not self._procedure.started:
                raise
            self.error = error
            self._failures.append(Finding("run", "failed", f"{self._procedure.step}. {error}"))
        finally:
            await self._restore(was_manual)

    @property
    def _may_go_on(self) -> bool:
        abl_agrees = abl_against_pos(self._rotation, self._settings)[0]
        return bool(abl_agrees) and not any(each.bad for each in self.findings)

    def _judged(self, survey: Survey) -> Iterator[Finding]:
        yield from list(judge(survey, self._settings)) or [
            Finding(survey.axis.name, "unchecked", "Not reached.")
        ]

    async def _restore(self, manual: bool) -> None:
        try:
            if (await self._client.status()).manual != manual:
                await self._client.set_manual(manual)
        except ClientError as error:
            detail = f"It was not put back: run `m3 manual {'on' if manual else 'off'}`. {error}"
            self._failures.append(Finding("manual mode", "failed", detail))

    async def _jog(self) -> None:
        jogger = Jogger(self._procedure, self._rotation)
        await jogger.examine()
        if self._rotation.out:
            await jogger.feel_clutch()
        if not any(each.bad for each in self.findings):
            self._zero = [await self._check_zero()]
        await Jogger(self._procedure, self._tilt).examine()

    async def _check_zero(self) -> Finding:
        angle_deg, counts = (await self._procedure.read([_ANGLE, "M3.Rotation.RawCounts"])).values()
        low_deg, high_deg = self._rotation.axis.travel
        reads = f"The count {counts} reads as {angle_deg:.3f}°"
        if low_deg - OVERRUN_DEG <= angle_deg <= high_deg + OVERRUN_DEG:
            return Finding("encoder zero", "ok", f"{reads}, inside the travel. Compare that with the mirror.")
        advice = "Jog the mirror until it faces a port, and run `m3 zero PORT`."
        return Finding("encoder zero", "wrong", f"{reads}, outside the travel. {advice}")

    async def _check_preload(self) -> None:
        procedure, client = self._procedure, self._client
        await self._initialize()
        if not (status := await client.status()).in_position:
            procedure.step = "Building up the preload"
            await procedure.run(lambda: client.move(tilt_deg=status.tilt_deg, wait=False))
        procedure.step = f"Watching the preload for {HOLD_S:g} s, with the power off"
        paths = (_ANGLE, _OFFSET, _IN_POSITION, *POWERED)
        before = await procedure.read(paths)
        after = (await procedure.rest(HOLD_S, paths))[-1]
        drift_deg, unwound_deg = after[_ANGLE] - before[_ANGLE], before[_OFFSET] - after[_OFFSET]
        detail = (
            f"In {HOLD_S:g} s the mirror turned by {drift_deg * 3600:+.1f}″, and ABL's lead went from "
            f"{before[_OFFSET]:.3f}° to {after[_OFFSET]:.3f}°."
        )
        if any(readings[path] for readings in (before, after) for path in POWERED):
            self._preload = Finding("preload", "failed", "A motor was on. Did somebody else send a command?")
        elif not after[_IN_POSITION] or abs(unwound_deg) > _MOST_UNWINDING_DEG:
            advice = "The position does not hold without power: check the gearheads and the torque limiters."
            alarms = [
                alarm.message for alarm in (await client.status()).alarms if alarm.name == "PositionLost"
            ]
            self._preload = Finding("preload", "failed", " ".join([detail, *alarms, advice]))
        else:
            self._preload = Finding("preload", "ok", f"It holds with the power off. {detail}")

    async def _initialize(self) -> None:
        """Homing ends at a limit switch, and which one shows the tilt's direction."""
        procedure, tilt = self._procedure, self._tilt
        procedure.step = "Initializing"
        try:
            await procedure.run(lambda: self._client.initialize(wait=False))
        except CommandFailed as error:
            with suppress(ClientError):
                at_switch = any(alarm.name == "LimitSwitch" for alarm in error.alarms)
                if at_switch and await self._client.read("M3.Tilt.HighSwitch"):
                    tilt.motor_right, tilt.witness = False, "the Nasmyth switch, which homing ran onto"
            raise
        if tilt.motor_right is None:
            tilt.motor_right, tilt.witness = True, "homing"
