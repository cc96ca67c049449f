"""The verdict on an arrival of the tilt. A homing settles a mismatch; one that outlasts it is a doubt."""

from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.tilt import Tilt
from controller.mechanism.parts.witness import Finding
from controller.mechanism.references.verdicts import SEASON_MM, Verdict, compare, differs

# Of `repeat`: the stretch of the screw that passes even if the drives show no change of temperature.
UNFELT_STRETCH = 1.5
# A pulse further than this from the reference mark is interference.
STRAY_PULSE_MM = 1.0


def tilt_has_drifted(tilt: Tilt) -> float:
    """The drift at rest that warmth does not explain, if it would fail the next arrival; else 0."""
    excess_mm = tilt.drift_mm - tilt.thermal_mm
    checked = tilt.referenced and not (tilt.blind or tilt.witness.known.doubt)
    return excess_mm if checked and abs(excess_mm) > tilt.witness.gearing.repeat else 0.0


def judge_tilt(assembly: Assembly, *, named: bool, homed: bool, looked: set[Verdict]) -> Verdict:
    tilt = assembly.tilt
    witness, place = tilt.witness, tilt.position
    before = witness.known.mismatch
    again = before is not None and witness.same_place(before.place, place)
    finding = compare(tilt, tilt.way)
    if not (finding.agrees or tilt.blind) and (homed or again):
        finding = _allow_for_stretch(tilt, finding)
    if (off_mark := _check_mark(assembly)) and finding.agrees:
        finding = off_mark
    witness.record(finding)

    if not (witness.known.doubt or tilt.blind):
        if finding.agrees and (finding.fits_curve or again or Verdict.LOOK_AGAIN in looked):
            witness.learn(finding, place, tilt.gap, tilt.way, named=named)
            if tilt.known.learned_c is None:
                tilt.note(learned_c=tilt.temperature_c)
            if again:
                witness.note(mismatch=None)
        elif before and again and abs(finding.miss - before.size) <= finding.leeway:
            witness.note(doubt=_tilt_doubt(tilt, finding.miss, by_mark=finding is off_mark), mismatch=None)
        else:
            tilt.suspect(finding.miss, differs(tilt, finding.miss))
            small = finding.agrees or abs(finding.miss) <= finding.leeway + SEASON_MM
            return Verdict.LOOK_AGAIN if small and Verdict.LOOK_AGAIN not in looked else Verdict.MISMATCH
    witness.note(parked=place, interrupted=False)
    if tilt.known.resting_gap_mm is None and not tilt.blind:
        tilt.note(resting_gap_mm=place - tilt.lead.hall)
    return Verdict.ARRIVED


def _allow_for_stretch(tilt: Tilt, finding: Finding) -> Finding:
    """Homing has just confirmed the scale at the stop. A warmer screw is longer from there on."""
    before_mm, share = tilt.known.stretch_mm, tilt.along_screw(tilt.position)
    stretch_mm = before_mm + finding.miss / share
    if abs(stretch_mm) <= UNFELT_STRETCH * tilt.witness.gearing.repeat + tilt.warmth_mm(tilt.known.learned_c):
        tilt.note(stretch_mm=stretch_mm)
        if (stretched := compare(tilt, tilt.way)).agrees:
            return stretched
        tilt.note(stretch_mm=before_mm)
    return finding


def _check_mark(assembly: Assembly) -> Finding | None:
    """An objection from the scale's reference mark, if it has given a pulse since the last arrival."""
    tilt, sensors = assembly.tilt, assembly.sensors
    new, tilt.scale.pulses = sensors.scale_pulses != tilt.scale.pulses, sensors.scale_pulses
    if not new or sensors.scale_pulse_counts is None or tilt.zero is None or tilt.blind:
        return None
    pulse_mm = tilt.homing.stop_mm + (sensors.scale_pulse_counts - tilt.zero) * tilt.mm_per_count
    known, leeway_mm = tilt.known, tilt.witness.gearing.repeat + tilt.warmth_mm(tilt.known.learned_c)
    if known.mark_mm is not None and abs(pulse_mm - known.mark_mm) <= leeway_mm:
        tilt.note(mark_confirmed=True)
    elif known.mark_mm is None or not known.mark_confirmed:
        tilt.note(mark_mm=pulse_mm)
    elif abs(pulse_mm - known.mark_mm) < STRAY_PULSE_MM:
        return Finding(pulse_mm - known.mark_mm, leeway_mm, agrees=False)
    return None


def _tilt_doubt(tilt: Tilt, miss_mm: float, *, by_mark: bool) -> str:
    if by_mark:
        return (
            f"Even after a homing, the scale's reference mark is {tilt.describe(miss_mm)} from its place. "
            f"Most likely the stop has moved: check it for dirt. homing.stop_mm = "
            f"{tilt.homing.stop_mm - miss_mm:.4f} undoes the shift."
        )
    return (
        f"Even after a homing, the scale reads {tilt.describe(miss_mm)} from where the motor's count puts "
        f"the stage, at {tilt.position:.2f} mm. Most likely the scale miscounts: check its glass and its "
        "head, and then the limiter. If the ports are off on sky, teach them again."
    )
