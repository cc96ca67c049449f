"""The warnings: each lasts as long as its cause, except a lost position, which a move must mend."""

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import AlarmList
from controller.mechanism.parts.assembly import Assembly


def watch_hold(assembly: Assembly, active: AlarmList) -> None:
    """Give up the target if the mirror has left it. Nothing moves it back unasked."""
    target = assembly.target
    if target is None or assembly.holds(target):
        return
    if not assembly.referenced:
        assembly.target = None
        return
    rotation, tilt = assembly.trains
    for train, aim in ((rotation, target.rotation_deg), (tilt, target.stage_mm)):
        if train.reading.valid and not train.within(aim, train.windows.hold):
            active.add(alarms.POSITION_LOST(axis=train.NAME, error=train.describe(train.position - aim)))
            assembly.target = None
    if not rotation.preloaded(target.offset_deg):
        active.add(
            alarms.POSITION_LOST(axis="preload", error=f"{rotation.offset_deg - target.offset_deg:+.2f}°")
        )
        assembly.target = None


def watch_focus(assembly: Assembly, active: AlarmList, *, idle: bool) -> None:
    if not idle or assembly.focus(""):
        active.clear(alarms.AWAY_FROM_FOCUS)
    elif alarms.AWAY_FROM_FOCUS not in active:
        tilt_deg = assembly.tilt.linkage.tilt_deg(assembly.tilt.position)
        active.add(alarms.AWAY_FROM_FOCUS(rotation_deg=assembly.rotation.position, tilt_deg=tilt_deg))


def watch_speed(assembly: Assembly, active: AlarmList) -> None:
    for train in assembly.trains:
        for motor in train.motors:
            share = motor.axis.limits.speed / motor.spec.limits.speed
            if share < 0.995:
                delays = {"cycle_ms": motor.status.cycle_s * 1000, "lag_ms": motor.loop_lag_s * 1000}
                active.add(alarms.SPEED_REDUCED(axis=train.NAME, percent=100 * share, **delays))
                return
    active.clear(alarms.SPEED_REDUCED)


def watch_motor_data(assembly: Assembly, active: AlarmList) -> None:
    pos, abl, tilt = assembly.motors
    show(active, alarms.MOTOR_DATA_DOUBTFUL, pos.status.warning or abl.status.warning or tilt.status.warning)


def show(active: AlarmList, kind: alarms.AlarmKind, detail: str) -> None:
    """Keep a warning up, with its present `detail`, for as long as there is one."""
    if not detail:
        active.clear(kind)
    elif (alarm := kind(detail=detail)) not in active.active:
        active.clear(kind)
        active.add(alarm)
