"""Turns the working objects into a snapshot."""

from controller.mechanism import planning
from controller.mechanism.api.alarms import POSITION_LOST
from controller.mechanism.api.snapshot import AxisView, DriveView, Snapshot, State
from controller.mechanism.executive import Executive
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.motor import Motor
from controller.mechanism.sequences.errand import Errand
from drivers.protocols import Reading


def describe(executive: Executive, *, requested_focus: str, lock_reason: str, manual: bool) -> Snapshot:
    assembly, activity, stopping = executive.assembly, executive.activity, executive.stopping
    rotation, tilt = assembly.trains
    held = assembly.target
    running = activity or stopping
    phase = running.description if running else "idle"
    rotation_phase, tilt_phase = activity.phases if activity else (phase, phase)
    rotation_deg, stage_mm = (held.rotation_deg, held.stage_mm) if held else (None, None)
    if isinstance(activity, Errand):
        rotation_deg, stage_mm = activity.targets
    else:
        rotation_deg = rotation_deg if rotation.referenced else None
        stage_mm = stage_mm if tilt.referenced else None
    usable, recovery = executive.healthy, assembly.asked.name if assembly.asked else ""
    stage = _axis_view(tilt, stage_mm, tilt_phase, assembly, available=tilt in usable)
    clutch_known = rotation.referenced and all(
        motor.status.position_counts.valid for motor in rotation.motors
    )
    pos, abl, tilt_drive = map(_drive_view, assembly.motors)
    holding = executive.state is State.IDLE or (executive.at_rest and executive.standing.arrived)
    return Snapshot(
        state=executive.state,
        phase=phase,
        focus="" if running else assembly.focus(requested_focus),
        requested_focus=requested_focus,
        in_position=holding and assembly.holds and POSITION_LOST not in executive.alarms,
        rotation=_axis_view(rotation, rotation_deg, rotation_phase, assembly, available=rotation in usable),
        stage=stage,
        tilt_deg=None if stage.position is None else tilt.linkage.tilt_deg(stage.position),
        tilt_target_deg=None if stage_mm is None else tilt.linkage.tilt_deg(stage_mm),
        preload_offset_deg=rotation.offset_deg if clutch_known else None,
        preloaded=clutch_known and rotation.offset_deg > rotation.windows.slip,
        pos=pos,
        abl=abl,
        tilt=tilt_drive,
        bus_up=assembly.sensors.bus_up,
        bus_errors=assembly.sensors.link_errors,
        command=executive.book.newest(phase, running.remaining_s if running else 0.0),
        alarms=executive.alarms.active,
        lock_reason=lock_reason,
        inhibited=bool(lock_reason) or assembly.inhibit.active,
        manual=manual,
        counters=assembly.counters,
        clutch_curve=assembly.clutch_curve,
        homing=assembly.homing,
        step_response=assembly.step_response,
        reachable_foci=planning.reachable(assembly, usable),
        recovery_focus=recovery if recovery in assembly.stages_mm else "",
        out_of_service=tuple(assembly.out_of_service),
        preload_share=rotation.preload_share,
    )


def _value(reading: Reading) -> int | None:
    return reading.value if reading.valid else None


def _drive_view(motor: Motor) -> DriveView:
    status, counting = motor.status, motor.status.position_counts.valid
    return DriveView(
        ready=status.ready,
        powered=status.enabled,
        axis_state=motor.axis.state.value,
        position=motor.hall if counting else None,
        following_error=motor.axis.following_error,
        speed_rpm=status.speed_rpm if counting else None,
        demand_rpm=motor.demand.speed_rpm,
        current_ma=_value(status.current_ma),
        current_limit_ma=motor.demand.current_limit_ma,
        temperature_c=_value(status.temperature_c),
        cycle_s=status.cycle_s,
        link_errors=status.link_errors,
        identity=status.identity,
        friction_ma=None if (friction_ma := motor.friction.current_ma) is None else round(friction_ma),
        response_s=motor.response.seconds,
    )


def _axis_view(
    train: Drivetrain, target: float | None, phase: str, assembly: Assembly, *, available: bool
) -> AxisView:
    witness, switches_valid = train.witness, assembly.sensors.switches.valid
    known = train.referenced
    if train is assembly.rotation:  # its encoder is absolute
        known = not train.blind or bool(witness.known.spots)
    # In whole counts, and the noise in tenths of one, so that nothing changes while the mirror stands.
    position = train.on_count(train.position) if known and train.reading.valid else None
    return AxisView(
        position=position,
        target=target,
        following_error=train.lead.axis.following_error,
        speed=train.lead.speed,
        low_switch=train.low_switch if switches_valid else None,
        high_switch=train.high_switch if switches_valid else None,
        phase=phase,
        referenced=train.referenced,
        raw_counts=None if train.blind else _value(train.reading),
        wild_samples=train.tracker.wild_samples,
        noise=train.on_count(10 * train.noise) / 10 if train.estimator.noise_known else None,
        residual=None if position is None or target is None or phase != "idle" else position - target,
        available=available,
        doubt=witness.known.doubt,
        disagreement=witness.known.checked[0] if witness.known.checked and not train.blind else None,
        uncertainty=train.uncertainty,
    )
