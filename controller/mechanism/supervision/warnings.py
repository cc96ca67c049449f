"""The warnings: each lasts as long as its cause."""

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import AlarmList
from controller.mechanism.parts.assembly import Assembly

# Of the hold window: the warning comes at the first, and each alarm ends this much further in than it began.
DRIFTING, HYSTERESIS = 0.7, 0.1
_IN_DOUBT = {"rotation": alarms.ROTATION_IN_DOUBT, "tilt": alarms.TILT_IN_DOUBT}


def watch_hold(assembly: Assembly, active: AlarmList) -> None:
    """Nothing moves the mirror back unasked."""
    worst, share = None, 0.0
    for aim in assembly.aims:
        if aim.train.referenced and (its_share := abs(aim.error) / aim.hold) >= share:
            worst, share = aim, its_share
    lost = share > 1 - HYSTERESIS * (alarms.POSITION_LOST in active)
    if worst and lost:
        active.add(alarms.POSITION_LOST(axis=worst.train.NAME, error=worst.train.describe(worst.error)))
    elif assembly.target and (lost := assembly.preload_lost):
        error_deg = assembly.rotation.offset_deg - assembly.target.offset_deg
        active.add(alarms.POSITION_LOST(axis="anti-backlash motor", error=f"{error_deg:+.2f}°"))
    else:
        active.clear(alarms.POSITION_LOST)
    if lost or not worst or share <= DRIFTING - HYSTERESIS * (alarms.POSITION_DRIFTING in active):
        active.clear(alarms.POSITION_DRIFTING)
    elif alarms.POSITION_DRIFTING not in active:
        train, window = worst.train, worst.train.size(worst.hold)
        detail = f"The {train.NAME} is {train.describe(worst.error)} from its target; the window is {window}."
        active.add(alarms.POSITION_DRIFTING(detail=detail))


def watch_witnesses(assembly: Assembly, active: AlarmList) -> None:
    for train in assembly.trains:
        show(active, _IN_DOUBT[train.NAME], train.witness.known.doubt)
    tilt, detail = assembly.tilt, ""
    if moved_mm := tilt.known.stop_moved_mm:
        detail = (
            f"The stop is {tilt.describe(moved_mm)} from its place, by the scale and the motor's count. "
            f"If it is meant to stay there, set homing.stop_mm = {tilt.homing.stop_mm + moved_mm:.4f}."
        )
    show(active, alarms.STOP_MOVED, detail)
    show(active, alarms.OUT_OF_SERVICE, _out_of_service(assembly) if assembly.out_of_service else "")


def _out_of_service(assembly: Assembly) -> str:
    sentences = [f"Out of service: {part} ({reason})." for part, reason in assembly.out_of_service.items()]
    for train in assembly.trains:
        if train.blind:
            known = train.referenced and train.uncertainty is not None
            error = f"±{train.size(train.uncertainty or 0)}" if known else "an unknown amount"
            sentences.append(f"The {train.NAME} goes by its motor's count, and may be off by {error}.")
    return " ".join(sentences)


def watch_focus(assembly: Assembly, active: AlarmList, *, idle: bool) -> None:
    if not idle or assembly.focus(""):
        active.clear(alarms.AWAY_FROM_FOCUS)
    elif alarms.AWAY_FROM_FOCUS not in active and all(train.reading.valid for train in assembly.trains):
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
