"""The verdict on an arrival of the rotation. The clutch is the third witness, where it can tell."""

from controller.mechanism.parts.rotation import ENCODER_RANGE, Rotation
from controller.mechanism.parts.witness import Finding
from controller.mechanism.references.verdicts import Verdict, compare, differs

# The clutch's zero is known to 0.1°, so it can only tell a slip from a false count above this.
CLUTCH_TELLS_DEG = 0.3


def judge_rotation(rotation: Rotation, *, named: bool, calibrated: bool, looked: set[Verdict]) -> Verdict:
    """`looked` has the further looks that this command has already taken."""
    witness, known = rotation.witness, rotation.witness.known
    inside = rotation.allows(rotation.on_count(rotation.position))
    finding = witness.record(compare(rotation, int(inside)))
    witness.note(
        parked=rotation.position, interrupted=False, blocked_way=known.blocked_way * _at_jam(rotation)
    )
    if known.doubt or rotation.blind:
        witness.note(mismatch=None, former_zero=None)
        return Verdict.ARRIVED
    if not inside:
        return Verdict.ARRIVED
    if not rotation.on_flank:
        enough = finding.spot or (not named and witness.seated_spots)
        clear = finding.agrees and finding.fits_curve and enough and not known.mismatch
        return Verdict.ARRIVED if clear or Verdict.PRESS_FIRMLY in looked else Verdict.PRESS_FIRMLY

    verdict, jammed = Verdict.ARRIVED, known.mismatch is not None and known.mismatch.jammed
    if not finding.agrees:
        if not (known.mismatch or calibrated):
            rotation.suspect(finding.miss, differs(rotation, finding.miss))
            return Verdict.MISMATCH
        if (_clutch_sides(rotation, finding.miss) or ("encoder" if jammed else "")) == "encoder":
            witness.forget_gears()
            finding, verdict = Finding(), Verdict.SLIPPED
        else:
            witness.note(doubt=_rotation_doubt(rotation, finding))
    elif jammed and not finding.spot:
        witness.forget_spots()  # a small slip would show only at the next known place
        finding = Finding()
    elif not finding.spot and Verdict.LOOK_AGAIN not in looked and witness.nearest(rotation.position):
        could_hide = known.mismatch and abs(known.mismatch.size) <= 2 * finding.leeway
        if could_hide or not finding.fits_curve:
            return Verdict.LOOK_AGAIN
    if finding.agrees:
        witness.learn(finding, rotation.position, rotation.gap, 1, named=named)
    witness.note(mismatch=None, former_zero=None)
    return verdict


def _at_jam(rotation: Rotation) -> bool:
    return abs(rotation.position - rotation.witness.known.blocked_at) < rotation.windows.slip / 2


def _clutch_shift_deg(rotation: Rotation, less_deg: float) -> float | None:
    """The clutch shows where the wheel is against POS, but only within one of its periods."""
    former_deg = rotation.witness.known.former_zero
    if former_deg is None or rotation.zero is None:
        return None
    return abs(rotation.within_period_deg(rotation.zero - former_deg - less_deg))


def _clutch_sides(rotation: Rotation, miss_deg: float) -> str:
    """With `encoder` or `POS`; empty if it cannot tell."""
    from_pos, from_encoder = _clutch_shift_deg(rotation, 0.0), _clutch_shift_deg(rotation, miss_deg)
    if from_pos is None or from_encoder is None or from_pos + from_encoder < CLUTCH_TELLS_DEG:
        return ""
    if min(from_pos, from_encoder) > CLUTCH_TELLS_DEG / 2:
        return ""
    return "encoder" if from_encoder < from_pos else "POS"


def _rotation_doubt(rotation: Rotation, finding: Finding) -> str:
    config, miss_deg = rotation.settings, finding.miss
    shift_counts = config.encoder_direction * round(miss_deg / config.count_deg)
    zero_count = (config.encoder_zero_count + shift_counts) % ENCODER_RANGE
    if _clutch_sides(rotation, miss_deg) == "POS":
        cause = "Both motors' counts agree, so most likely the encoder is wrong: check its coupling"
    else:
        cause = (
            "Either the encoder is wrong, or the motor has slipped: "
            "check the encoder's coupling and the motor's torque limiter"
        )
    within = rotation.size(finding.leeway)
    could_be_gears = not finding.spot and abs(miss_deg) < 2 * finding.leeway
    gears = " If the gears are only rougher than thought, raise rotation.flank_shift_deg." * could_be_gears
    return (
        f"The encoder reads {miss_deg:+.4f}° from where the positioning motor's count puts the mirror. "
        f"{cause}. If the ports are off on sky, rotation.encoder_zero_count = {zero_count} undoes the shift, "
        f"to ±{within}.{gears}"
    )
