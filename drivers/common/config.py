"""What is configured for a drive, and the judgement of the motor's data that it holds."""

from dataclasses import dataclass
from typing import NamedTuple

RESTING_CURRENT_MA = 100
"""The current limit until the core names one."""

_BRAKING_TAIL_S = 0.25  # after its ramp, the slowest speed loop takes this long to come down to a crawl
_HIGHEST_SUPPLY_V = 30
_LEAST_WORKING_MA = 300  # no axis of this mechanism accelerates on less
_SHEET_TOLERANCE = 1.25  # a factor: more than a data sheet's editions differ, and less than two windings do


class MotorData(NamedTuple):
    """Each field is named as its setting is. None leaves the drive the value that it has."""

    speed_constant_rpm_v: int | None = None
    resistance_mohm: int | None = None
    poles: int | None = None
    proportional_gain: int | None = None
    integral_gain: int | None = None


_COMMANDS_AND_QUERIES = (("KN", "GKN"), ("RM", "GRM"), ("POLNUM", None), ("POR", "GPOR"), ("I", "GI"))
_UNKNOWN = MotorData()


@dataclass(frozen=True)
class DriveConfig:
    name: str
    node: int | None
    """The address on a shared line."""
    serial_number: str | None
    """If given, any other drive is refused."""
    max_rpm: float
    ramp_turns_s2: float
    """The drive's own ramp, up and down. It is also how hard it brakes at the fence."""
    motor: MotorData = _UNKNOWN
    """What is configured."""
    data_sheet: MotorData = _UNKNOWN
    """Of the motor that the mechanism was designed with. It is compared with, and never written."""
    hard_blocking: bool = True
    """Keep the `HB` that the drive has."""

    def __post_init__(self) -> None:
        for key, value in (("max_rpm", self.max_rpm), ("ramp_turns_s2", self.ramp_turns_s2)):
            if not 1 <= value <= 30_000:
                raise ValueError(f"{key} of the {self.name} drive must be 1 to 30000, got {value}")
        for each in motor_values(self):
            if each.wanted is not None and (why := _why_impossible(self, each.command, each.wanted)):
                raise ValueError(f"{each.key} is {each.wanted}, but {why}")

    def braked_s(self, rpm: float, now_s: float) -> float:
        """When a motor that is told to stop now is down to a crawl."""
        return now_s + abs(rpm) / 60 / self.ramp_turns_s2 + _BRAKING_TAIL_S


class MotorValue(NamedTuple):
    key: str
    """The setting, such as `drives.pos.poles`."""
    command: str
    """The value follows it directly: `KN475`."""
    query: str | None
    """None if the drive cannot be asked."""
    wanted: int | None
    """None if the setting is unset."""
    data_sheet: int | None


def motor_values(config: DriveConfig) -> list[MotorValue]:
    """The motor's data and the speed loop's gains, whether they are configured or not."""
    return [
        MotorValue(f"drives.{config.name}.{field}", command, query, wanted, sheet)
        for field, (command, query), wanted, sheet in zip(
            MotorData._fields, _COMMANDS_AND_QUERIES, config.motor, config.data_sheet, strict=True
        )
    ]


class Doubt(NamedTuple):
    cause: str
    """It goes on from "The pos drive"."""
    unusable: bool
    """No motor that could do the work has this value, so the drive gets no power."""


def doubt_about(config: DriveConfig, value: MotorValue, found: int) -> Doubt | None:
    """Judge what a drive has where nothing is configured. Another motor may be fitted, and rightly stored."""
    has, sheet = f"has {value.command}{found}", value.data_sheet
    if why := _why_impossible(config, value.command, found):
        usual = f" ({sheet} for the usual motor)" if sheet else ""
        return Doubt(f"{has}, but {why}; set {value.key}{usual}", unusable=True)
    if sheet and not sheet / _SHEET_TOLERANCE <= found <= sheet * _SHEET_TOLERANCE:
        return Doubt(f"{has}, where the usual motor needs {sheet}; set {value.key}", unusable=False)
    return None


def _why_impossible(config: DriveConfig, command: str, value: int) -> str:
    if command == "KN" and value * _HIGHEST_SUPPLY_V < config.max_rpm:
        return f"such a motor could not reach {config.max_rpm:g} rpm"
    if command == "RM" and value * _LEAST_WORKING_MA > _HIGHEST_SUPPLY_V * 1e6:
        return f"such a motor could not draw {_LEAST_WORKING_MA} mA"
    return ""
