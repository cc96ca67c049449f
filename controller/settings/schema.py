"""The whole configuration, and the checks that span its tables."""

import re
import unicodedata
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.settings.tables.base import NOT_A_TRUTH_VALUE, Section, leaves
from controller.settings.tables.ethercat import EthercatSettings
from controller.settings.tables.hardware import DrivesSettings
from controller.settings.tables.machine import (
    ClutchSettings,
    HomingSettings,
    NamedPosition,
    RotationSettings,
    TiltSettings,
)
from controller.settings.tables.rules import BrokenRule, all_rules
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
    def _check_names(self) -> Self:
        seen: dict[str, str] = {}
        for name in self.positions:
            if not _NAME.fullmatch(unicodedata.normalize("NFC", name)):
                raise ValueError(
                    f"positions: the name {name[:50]!r} must be 1 to 40 letters, digits, spaces, _ or -"
                )
            if (twin := seen.setdefault(name_key(name), name)) != name:
                raise ValueError(f"positions.{name} and positions.{twin} are the same name: rename one")
        return self

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        values = dict(leaves(self.model_dump()))
        for rule in all_rules(values):
            if not rule.holds_for(values):
                raise BrokenRule(rule, values)
        return self
