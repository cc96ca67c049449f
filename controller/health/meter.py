"""Takes the figures of each move, calibration and homing from the snapshots that pass by."""

from collections import deque
from collections.abc import Iterator
from statistics import quantiles

from controller.health import figures
from controller.health.figures import COLDEST_GREASE, FOLLOWED, WARM_FRICTION_MA, Figure, travel_s
from controller.mechanism.api.alarms import SPEED_REDUCED
from controller.mechanism.api.commands import Outcome
from controller.mechanism.api.snapshot import AxisView, Snapshot, State
from controller.settings.schema import Settings

# A move with less time at full speed measures no friction, and its clutch is never slack.
CRUISE_S = 0.5
# The backlash is the lag that one look in this many exceeds, so that no single reading decides it.
_LAG_QUANTILES = 10
_MAX_LOOKS = 4000  # the longest move, twice over

Reading = tuple[Figure, float | None]


class Meter:
    def __init__(self, first: Snapshot) -> None:
        """What happened before `first` is not measured: a server before this one may have stored it."""
        self._last = first
        self._start: Snapshot | None = None
        """The mirror at rest before the newest command, until that ends."""
        self._gaps_deg: deque[float] = deque(maxlen=_MAX_LOOKS)

    def read(self, now: Snapshot, settings: Settings) -> dict[Figure, float]:
        """The values that are new with this snapshot."""
        last, self._last = self._last, now
        if now.command.id != last.command.id:
            self._start = last if last.state is State.IDLE else None
            self._gaps_deg.clear()
        readings = list(_references(last, now))
        if start := self._start:
            if now.command.outcome is not Outcome.RUNNING:
                self._start = None
                readings += self._move(start, now, settings) if _plain_move(start, now) else ()
            elif (gap_deg := _gap_deg(now)) is not None:
                self._gaps_deg.append(gap_deg)
        return {figure: value for figure, value in readings if value is not None}

    def _move(self, start: Snapshot, end: Snapshot, settings: Settings) -> Iterator[Reading]:
        turn_deg, stroke_mm = _moved(start.rotation, end.rotation), _moved(start.stage, end.stage)
        rotation, tilt = settings.rotation, settings.tilt
        turned, tilted = abs(turn_deg) > rotation.slip_deg, abs(stroke_mm) > tilt.slip_mm
        long_deg = _long(rotation.speed_deg_s, rotation.acceleration_deg_s2, rotation.jerk_deg_s3)
        long_mm = _long(tilt.speed_mm_s, tilt.acceleration_mm_s2, tilt.jerk_mm_s3)
        if turned:
            yield figures.PRELOAD, _size(end.preload_share, 100)
            yield figures.ROTATION_RESIDUAL, _size(end.rotation.residual, 3600)
            yield figures.DISAGREEMENT, _disagreement(end.rotation)
        if tilted:
            yield figures.TILT_RESIDUAL, _size(end.stage.residual, 1000)
        if (turned or tilted) and all(alarm.name != SPEED_REDUCED.name for alarm in end.alarms):
            yield figures.EXTRA_TIME, end.command.duration_s - travel_s(settings, turn_deg, stroke_mm)
        if abs(stroke_mm) > long_mm:
            yield figures.TILT_FRICTION, end.tilt.friction_ma
        if abs(turn_deg) > long_deg:
            yield from _rotation_frictions(end.pos.friction_ma, end.abl.friction_ma)
        # Only this way does POS push the wheel with its other flank.
        if turn_deg > long_deg and len(self._gaps_deg) >= _LAG_QUANTILES and end.preloaded:
            lowest_deg, pressed_deg = quantiles(self._gaps_deg, n=_LAG_QUANTILES)[0], _gap_deg(end)
            yield figures.BACKLASH, None if pressed_deg is None else pressed_deg - lowest_deg


def _references(last: Snapshot, now: Snapshot) -> Iterator[Reading]:
    if now.clutch_curve and now.counters.calibrations > last.counters.calibrations:
        yield figures.CLUTCH_PEAK, now.clutch_curve.amplitude_ma
    if now.homing and now.counters.homings > last.counters.homings:
        yield figures.HOMING_SHIFT, _size(now.homing.shift_um, 1)


def _plain_move(start: Snapshot, end: Snapshot) -> bool:
    """It went straight to its target, on a whole machine."""
    before, after = start.counters, end.counters
    return (
        end.command.name in ("GoTo", "MoveTo")
        and end.command.outcome is Outcome.DONE
        and (before.moves + 1, before.homings, before.calibrations)
        == (after.moves, after.homings, after.calibrations)
        and not end.out_of_service
    )


def _rotation_frictions(pos_ma: float | None, abl_ma: float | None) -> Iterator[Reading]:
    """What both motors share is taken for cold grease, and their current limits rise with it."""
    if pos_ma is not None and abl_ma is not None:
        shared_ma = min(pos_ma, abl_ma, COLDEST_GREASE * WARM_FRICTION_MA)
        allowed_ma = FOLLOWED * max(shared_ma - WARM_FRICTION_MA, 0.0)
        yield figures.POS_FRICTION, pos_ma - allowed_ma
        yield figures.ABL_FRICTION, abl_ma - allowed_ma


def _long(speed: float, acceleration: float, jerk: float) -> float:
    """Both ramps, and the least cruise between them."""
    return speed * (speed / acceleration + acceleration / jerk + CRUISE_S)


def _gap_deg(snapshot: Snapshot) -> float | None:
    wheel_deg, motor_deg = snapshot.rotation.position, snapshot.pos.position
    return None if wheel_deg is None or motor_deg is None else wheel_deg - motor_deg


def _moved(start: AxisView, end: AxisView) -> float:
    return 0.0 if start.position is None or end.position is None else end.position - start.position


def _disagreement(axis: AxisView) -> float | None:
    return _size(axis.disagreement, 100 / axis.uncertainty) if axis.uncertainty else None


def _size(value: float | None, factor: float) -> float | None:
    return None if value is None else abs(value) * factor
