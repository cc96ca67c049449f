"""A homing has met the stop. Before that becomes the zero, the other witnesses say where the stop is."""

from typing import NamedTuple

from controller.mechanism.parts.tilt import Tilt
from controller.mechanism.parts.witness import Finding

# Two homings agree this well, whatever the friction and the elevation.
HOMING_REPEAT_MM = 0.003
# Two looks at the switch's edge agree this well.
SWITCH_REPEAT_MM = 0.07
# What the gap may have drifted while the scale did not count, beyond what the drives' temperature shows.
UNSEEN_DRIFT_MM = 0.003
# A screw that has slipped further than this against its motor has its ripple elsewhere.
RIPPLE_KEPT_MM = 0.05
_DOWN = -1


class Touch(NamedTuple):
    """Where contact began."""

    scale_mm: float
    hall_mm: float
    switch_above_mm: float | None
    switch_doubt_mm: float


class _Votes(NamedTuple):
    """How far each witness puts the stop from `homing.stop_mm`. None if it cannot say."""

    scale: float | None
    hall: float | None
    switch: float | None


def settle_zero(tilt: Tilt, touch: Touch) -> None:
    """Put a zero into force: the stop's if it is confirmed, the old one if the stop has moved, or a doubt."""
    witness, known, stop_mm = tilt.witness, tilt.known, tilt.homing.stop_mm
    by_hall = witness.compare(stop_mm, stop_mm - touch.hall_mm - tilt.thermal_mm, _DOWN)
    votes = _votes(tilt, touch, by_hall)
    best = next((vote for vote in (votes.hall, votes.scale, votes.switch) if vote is not None), None)
    # Dirt may be gone again.
    moved_mm = min(
        (0.0, known.stop_moved_mm), key=lambda mm: abs(mm - (known.stop_moved_mm if best is None else best))
    )
    scale = None if votes.scale is None else votes.scale + known.crept_by_scale_mm - moved_mm
    hall = None if votes.hall is None else votes.hall + known.crept_by_hall_mm - moved_mm
    hall_leeway_mm = by_hall.leeway + abs(known.crept_by_hall_mm)
    unproven_mm = 0.0
    if scale is None and hall is not None:
        hall_leeway_mm += UNSEEN_DRIFT_MM + abs(tilt.drift_mm - tilt.thermal_mm)
        # With the Hall count alone, too, small shifts add up.
        unproven_mm = known.unproven_mm + hall - known.crept_by_hall_mm - tilt.thermal_mm
        if abs(unproven_mm) > hall_leeway_mm + tilt.warmth_mm(known.proven_c):
            hall = unproven_mm
        else:
            hall_leeway_mm += tilt.warmth_mm(known.homed_c)

    crept, scale_held = (0.0, 0.0), False
    if scale is not None and abs(scale) <= HOMING_REPEAT_MM + tilt.warmth_mm(known.learned_c):
        # Small shifts add up, so that a stop cannot creep away in steps.
        crept, scale_held = (scale, hall if hall is not None and abs(hall) <= hall_leeway_mm else 0.0), True
    elif scale is not None and hall is not None and abs(hall - scale) < min(hall_leeway_mm, abs(hall)):
        moved_mm, scale_held = moved_mm + scale, True
    elif hall is None or abs(hall) > hall_leeway_mm:
        unproven_mm = 0.0
        shifts = [vote for vote in (scale, hall) if vote is not None]
        switch = None if votes.switch is None else votes.switch - moved_mm
        if not (witness.known.doubt or _switch_confirms(switch, shifts, touch, hall)):
            witness.note(doubt=_doubt(tilt, moved_mm, _Votes(scale, hall, switch)))

    tilt.zero = round((touch.scale_mm - moved_mm) / tilt.mm_per_count)
    witness.note(former_zero=None)
    _move_spots(tilt, stop_mm + moved_mm, touch.hall_mm, scale_held=scale_held)
    if (
        known.switch_mm is None
        and touch.switch_above_mm is not None
        and touch.switch_doubt_mm < SWITCH_REPEAT_MM / 2
    ):
        tilt.note(switch_mm=stop_mm + moved_mm + touch.switch_above_mm)
    tilt.note(stop_moved_mm=moved_mm, crept_by_scale_mm=crept[0], crept_by_hall_mm=crept[1])
    tilt.note(stop_hall_mm=touch.hall_mm, drift_mm=0.0, resting_gap_mm=None, homed_c=tilt.temperature_c)
    tilt.note(unproven_mm=unproven_mm, proven_c=known.proven_c if unproven_mm else tilt.temperature_c)
    tilt.locate()


def _votes(tilt: Tilt, touch: Touch, by_hall: Finding) -> _Votes:
    former, switch_mm = tilt.witness.known.former_zero, tilt.known.switch_mm
    return _Votes(
        scale=None if former is None else touch.scale_mm - former * tilt.mm_per_count,
        hall=-by_hall.miss if tilt.witness.known.spots else None,
        switch=None
        if switch_mm is None or touch.switch_above_mm is None
        else switch_mm - touch.switch_above_mm - tilt.homing.stop_mm,
    )


def _switch_confirms(switch: float | None, shifts: list[float], touch: Touch, hall: float | None) -> bool:
    """The switch is coarse: it can only overrule witnesses that are far off."""
    if switch is None:
        return hall is None  # nothing has been learned that could speak against the stop
    leeway_mm = SWITCH_REPEAT_MM + touch.switch_doubt_mm
    return abs(switch) <= leeway_mm and all(abs(shift - switch) > leeway_mm for shift in shifts)


def _move_spots(tilt: Tilt, stop_mm: float, hall_mm: float, *, scale_held: bool) -> None:
    """The stop is the one place where the gap is known anew. The other spots keep their distance from it."""
    witness, gap_mm = tilt.witness, stop_mm - hall_mm
    witness.note(origin=witness.known.origin + tilt.thermal_mm)
    finding = witness.compare(stop_mm, gap_mm, _DOWN)
    if finding.spot and abs(finding.miss) <= RIPPLE_KEPT_MM:
        witness.note(origin=witness.known.origin + finding.miss)
    elif not (finding.agrees and scale_held):
        witness.forget_gears()
        tilt.note(stretch_mm=0.0, learned_c=None)
        finding = Finding()
    witness.learn(finding._replace(fits_curve=True), stop_mm, gap_mm, _DOWN, named=True)
    if tilt.known.learned_c is None:
        tilt.note(learned_c=tilt.temperature_c)


def _doubt(tilt: Tilt, moved_mm: float, shifts: _Votes) -> str:
    names = ("the scale", "the motor's count", "the switch")
    said = [(name, shift) for name, shift in zip(names, shifts, strict=True) if shift is not None]
    witnesses = ", ".join(f"{tilt.describe(shift)} by {name}" for name, shift in said)
    return (
        f"Homing met the stop away from its place: {witnesses}. The stop was believed, but may have moved: "
        "check it for dirt, and check the limiter. If the ports are off on sky, homing.stop_mm = "
        f"{tilt.homing.stop_mm + moved_mm + said[0][1]:.4f} undoes the shift."
    )
