"""What an acceptance run measured. The names of these fields are those of its JSON file."""

from dataclasses import dataclass, field

from controller.client.values import ClutchCurve, Homing

Trace = dict[str, list[float | None]]
"""Columns of equal length: `time_s` from the move's start, and those of `TRACED`."""

TRACED = {
    "rotation_deg": "M3.Rotation.Angle",
    "tilt_deg": "M3.Tilt.Angle",
    "rotation_error_deg": "M3.Rotation.FollowingError",
    "tilt_error_mm": "M3.Tilt.FollowingError",
    "rotation_speed_deg_s": "M3.Rotation.Speed",
    "tilt_speed_mm_s": "M3.Tilt.Speed",
    "pos_ma": "M3.Drives.Pos.Current",
    "abl_ma": "M3.Drives.Abl.Current",
    "tilt_ma": "M3.Drives.Tilt.Current",
}


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """A while after the motors went off. Errors are mean readings less the configured position."""

    duration_s: float
    rotation_error_arcsec: float | None
    """None at a position that leaves the rotation where it is."""
    tilt_error_arcsec: float
    stage_error_um: float
    preload_offset_deg: float
    holding: bool
    """In position, with every motor off."""


@dataclass(frozen=True, kw_only=True)
class Move:
    origin: str
    target: str
    arrival: Arrival | None
    """None if it did not arrive."""
    trace: Trace


@dataclass(kw_only=True)
class Record:
    started: str
    """ISO 8601, in UTC."""
    url: str
    release: str
    """The controller's."""
    simulated: bool
    time_scale: float
    configuration: str
    """As TOML."""
    clutch_period_deg: float
    encoder_count_arcsec: float
    scale_count_um: float
    planned_homings: int
    planned_moves: int
    left_out: list[str]
    """The named positions that the tour does not visit."""
    homings: list[Homing] = field(default_factory=list)
    clutch_curves: list[ClutchCurve] = field(default_factory=list)
    """One for each homing; after a fault, the last may be a curve that the controller refused."""
    moves: list[Move] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Why the run ended early."""

    @property
    def arrivals(self) -> list[Arrival]:
        return [move.arrival for move in self.moves if move.arrival]

    @property
    def zeros_um(self) -> list[float]:
        """Each homing's zero, from the first. A homing that lost the scale's count ends the series."""
        zeros_um = [0.0] if self.homings else []
        for homing in self.homings[1:]:
            if homing.shift_um is None:
                break
            # The controller keeps a zero in whole counts. Summing the bare shifts would show a false drift.
            zeros_um.append(zeros_um[-1] + round(homing.shift_um / self.scale_count_um) * self.scale_count_um)
        return zeros_um
