"""A file of the drives' parameters: a backup, or what they held before their flash was first written."""

import json
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from controller.durable import make_folder, write_atomically
from controller.runtime.state.as_json import UnusableFile, read_document
from drivers.faulhaber.upkeep.parameters import PARAMETERS
from drivers.faulhaber.wire import BAUD_RATES

FORMAT, VERSION = "m3-drives", 1
AS_FOUND = "drives-as-found.json"


class SavedDrive(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    motor: Literal["pos", "abl", "tilt"]
    type: str = Field(max_length=80)
    serial_number: str = Field(max_length=80)
    parameters: dict[str, int]

    @field_validator("parameters")
    @classmethod
    def _check(cls, values: dict[str, int]) -> dict[str, int]:
        for name, value in values.items():
            if name not in PARAMETERS:
                raise ValueError(f"no drive has the parameter {name[:20]!r}")
            if not PARAMETERS[name].low <= value <= PARAMETERS[name].high:
                raise ValueError(f"{name} must be {PARAMETERS[name].low} to {PARAMETERS[name].high}")
        if values.get("BAUD", BAUD_RATES[0]) not in BAUD_RATES:
            raise ValueError(f"BAUD must be one of {', '.join(map(str, sorted(BAUD_RATES)))}")
        return values


class _Contents(BaseModel):
    drives: list[SavedDrive]


def load(path: Path) -> list[SavedDrive]:
    document = read_document(path, VERSION, "a file of `m3 drives save`", FORMAT)
    try:
        return _Contents.model_validate(document).drives
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise UnusableFile(f"{path}: {where:.60}: {first['msg'].removeprefix('Value error, ')}.") from None


def save(path: Path, drives: list[SavedDrive]) -> None:
    document = {"format": FORMAT, "version": VERSION, "drives": list(map(_restorable, drives))}
    try:
        write_atomically(path, json.dumps(document, indent=2).encode() + b"\n")
    except OSError as error:
        raise UnusableFile(f"{path} cannot be written: {error.strerror}.") from None


def _restorable(drive: SavedDrive) -> dict[str, object]:
    """No command sets a value outside the manual's range, and one in the file would spoil all of it."""
    values = drive.parameters.items()
    kept = {name: value for name, value in values if PARAMETERS[name].low <= value <= PARAMETERS[name].high}
    return drive.model_dump() | {"parameters": kept}


def keep_as_found(state_dir: Path, drive: SavedDrive) -> None:
    """Only the first record of a drive is kept: a later one would show our own changes."""
    path = state_dir / AS_FOUND
    known = load(path) if path.exists() else []
    if all(each.serial_number != drive.serial_number for each in known):
        try:
            make_folder(state_dir)
        except OSError as error:
            raise UnusableFile(f"{state_dir} cannot be made: {error.strerror}.") from None
        save(path, [*known, drive])
