"""The whole configuration, and the checks that span its tables."""

import re
import unicodedata
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.motion.linkage import Linkage
from controller.settings.tables.base import NOT_A_TRUTH_VALUE, Section
from controller.settings.tables.ethercat import EthercatSettings
from controller.settings.tables.hardware import DrivesSettings
from controller.settings.tables.machine import (
    ClutchSettings,
    HomingSettings,
    NamedPosition,
    RotationSettings,
    TiltSettings,
)
from controller.settings.tables.server import ServerSettings

MAX_POSITIONS = 200
_NAME = re.compile(r"\w[\w \-]{0,39}")

_FOCI = {
    "cassegrain": NamedPosition(tilt_deg=0.0),
    "nasmyth_a": NamedPosition(tilt_deg=45.0, rotation_deg=0.0),
    "folded_front": NamedPosition(tilt_deg=45.0, rotation_deg=90.0),
    "nasmyth_b": NamedPosition(tilt_deg=45.0, rotation_deg=180.0),
    "folded_rear": NamedPosition(tilt_deg=45.0, rotation_deg=270.0),
}

# Keys, or whole tables, that drivers and server read, so that a change takes effect only at the next start.
NEEDS_RESTART = (
    "drives",
    "ethercat",
    "server",
    "rotation.quick_stop_deg_s2",
    "rotation.gear_ratio",
    "rotation.max_motor_rpm",
    "tilt.quick_stop_mm_s2",
    "tilt.motor_turns_per_mm",
    "tilt.max_motor_rpm",
)
# Keys whose change makes a reference worthless, so that Initialize must find it again.
TILT_REFERENCE_KEYS = (
    "tilt.motor_direction",
    "tilt.scale_direction",
    "tilt.scale_count_um",
    "homing.stop_mm",
)
CLUTCH_REFERENCE_KEYS = (
    "rotation.pos_direction",
    "rotation.abl_direction",
    "rotation.gear_ratio",
    "rotation.encoder_direction",
    "rotation.encoder_counts_per_turn",
    "rotation.encoder_zero_count",
    "clutch.period_deg",
)


def name_key(name: str) -> str:
    """Names match in any letter case, and with a space or hyphen for the underscore."""
    return re.sub(r"[ \-]", "_", unicodedata.normalize("NFC", name.strip()).casefold())


class Settings(Section):
    version: Annotated[Literal[1], NOT_A_TRUTH_VALUE] = 1
    """The format of this file."""
    positions: dict[str, NamedPosition] = Field(_FOCI, min_length=1, max_length=MAX_POSITIONS)
    """The foci. A file that names any position replaces all five."""
    rotation: RotationSettings = RotationSettings()
    clutch: ClutchSettings = ClutchSettings()
    tilt: TiltSettings = TiltSettings()
    homing: HomingSettings = HomingSettings()
    drives: DrivesSettings = DrivesSettings()
    ethercat: EthercatSettings = EthercatSettings()
    server: ServerSettings = ServerSettings()

    def find_position(self, name: str) -> str | None:
        """The configured spelling of `name`."""
        key = name_key(name)
        return next((known for known in self.positions if name_key(known) == key), None)

    def offset_deg(self, position: NamedPosition) -> float:
        own_deg = position.preload_offset_deg
        return self.rotation.preload_offset_deg if own_deg is None else own_deg

    @field_validator("positions", mode="before")
    @classmethod
    def _check_count(cls, positions: object) -> object:
        if isinstance(positions, dict) and len(positions) > MAX_POSITIONS:
            raise ValueError(
                f"that makes {len(positions):,} positions, and the limit is {MAX_POSITIONS}: remove some"
            )
        return positions

    @model_validator(mode="after")
    def _check_homing(self) -> Self:
        tilt, homing = self.tilt, self.homing
        if homing.current_ma >= tilt.limiter_current_ma:
            raise ValueError(
                f"homing.current_ma ({homing.current_ma}) would slip the torque limiter: "
                f"keep it below tilt.limiter_current_ma ({tilt.limiter_current_ma})"
            )
        if homing.seek_speed_mm_s > tilt.top_speed_mm_s:
            raise ValueError(
                f"homing.seek_speed_mm_s ({homing.seek_speed_mm_s:g}) is faster than tilt.max_motor_rpm "
                f"allows: use {tilt.top_speed_mm_s:.4g} or less"
            )
        switch_mm = homing.stop_mm + homing.switch_to_stop_mm
        if switch_mm >= tilt.min_mm:
            raise ValueError(
                f"tilt.min_mm ({tilt.min_mm:g}) must be above the switch, which homing.stop_mm and "
                f"homing.switch_to_stop_mm put at {switch_mm:g}"
            )
        return self

    @model_validator(mode="after")
    def _check_preload(self) -> Self:
        offset_deg = max(self.rotation.preload_offset_deg, *map(self.offset_deg, self.positions.values()))
        if offset_deg > self.clutch.period_deg / 4:
            raise ValueError(
                f"the clutch's peak is at a quarter of clutch.period_deg ({self.clutch.period_deg:g}), "
                f"so a preload_offset_deg of {offset_deg:g} is past it"
            )
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        linkage = Linkage(self.tilt.linkage_mm, self.tilt.linkage_deg)
        low_deg, high_deg = linkage.tilt_deg(self.tilt.min_mm), linkage.tilt_deg(self.tilt.max_mm)
        seen: dict[str, str] = {}
        for name, position in self.positions.items():
            if not _NAME.fullmatch(unicodedata.normalize("NFC", name)):
                raise ValueError(
                    f"positions: the name {name[:50]!r} must be 1 to 40 letters, digits, spaces, _ or -"
                )
            if (twin := seen.setdefault(name_key(name), name)) != name:
                raise ValueError(f"positions.{name} and positions.{twin} are the same name: rename one")
            if not low_deg <= position.tilt_deg <= high_deg:
                raise ValueError(
                    f"positions.{name}.tilt_deg ({position.tilt_deg:g}) is outside the travel, "
                    f"{low_deg:.2f} to {high_deg:.2f}"
                )
            top_deg = self.rotation.max_deg - self.offset_deg(position)
            angle_deg = position.rotation_deg
            if angle_deg is not None and not self.rotation.min_deg <= angle_deg <= top_deg:
                raise ValueError(
                    f"positions.{name}.rotation_deg ({angle_deg:g}) is outside {self.rotation.min_deg:g} to "
                    f"{top_deg:g}, the travel less its preload offset"
                )
        return self
