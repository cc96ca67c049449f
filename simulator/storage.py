"""The simulated machine stays where it was left, and its devices stay powered, while its host restarts."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from simulator.devices.drive import MODES, Drive
from simulator.devices.drive_commands import RANGES
from simulator.errors import SimulatorError
from simulator.faults import FAULTS
from simulator.machine import Machine
from simulator.parameters import MILD_C, Number, Parameters, load_parameters, overridden

FILE_NAME = "simulator.json"
_VERSION = 2
_MAX_BYTES = 1_000_000  # a hundred times a machine
_Offset = Annotated[float, Field(ge=-1e12, le=1e12)]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _DriveState(_Record):
    turns: _Offset
    origin: int
    settings: dict[str, int]
    flash: dict[str, int]


class _State(_Record):
    version: Literal[1, 2]
    seed: int
    encoder_wrap_deg: Number
    elevation_deg: Number
    rotation_deg: Number
    pos_offset_deg: _Offset
    abl_offset_deg: _Offset
    stage_mm: Number
    nut_mm: Number
    gear_offset_mm: _Offset
    scale_count: int
    build: dict[str, object]
    drives: dict[str, _DriveState]
    faults: list[str]
    # Format 1 lacks these. Its wheel had no pitch error, and the stored foci rely on that.
    pitch_error_arcsec: Number = 0.0
    temperature_c: Number = MILD_C
    first_flash: dict[str, str] = {}
    """The keys of `[flash]` that the drives began with."""
    encoder_slip_deg: _Offset = 0.0


def save(machine: Machine, state_dir: Path | str) -> None:
    """Write the state atomically. Raises OSError if the folder cannot take it."""
    rotation, stage = machine.rotation, machine.stage
    pos_error_deg, abl_error_deg, lead_error_mm = _transmission_errors(machine)
    state = _State(
        version=2,
        seed=machine.parameters.seed,
        encoder_wrap_deg=machine.parameters.encoder_wrap_deg,
        elevation_deg=machine.elevation_deg,
        rotation_deg=rotation.angle_deg,
        pos_offset_deg=rotation.pos_offset_deg + pos_error_deg,
        abl_offset_deg=rotation.abl_offset_deg + abl_error_deg,
        stage_mm=stage.position_mm,
        nut_mm=stage.nut_mm,
        gear_offset_mm=stage.gear_offset_mm + lead_error_mm,
        scale_count=machine.bus.count,
        build=_build(machine.parameters),
        drives={
            name: _DriveState(turns=d.motor.turns, origin=d.origin, settings=d.settings, flash=d.flash)
            for name, d in machine.drives.items()
        },
        faults=sorted(machine.faults),
        pitch_error_arcsec=machine.parameters.encoder.pitch_error_arcsec,
        temperature_c=machine.parameters.temperature_c,
        first_flash=_first_flash(machine.parameters),
        encoder_slip_deg=machine.bus.encoder_channel.false_counts / machine.bus.encoder.counts_per_deg,
    )
    path = Path(state_dir) / FILE_NAME
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    with draft.open("w", encoding="utf-8") as file:
        file.write(state.model_dump_json(indent=1))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def restore(parameters: Parameters, state_dir: Path | str, overrides: Mapping[str, object] = {}) -> Machine:
    """The machine as it was saved, with its motors at rest, or a new one. `overrides` win over both."""
    wanted = overridden(parameters, overrides)
    path = Path(state_dir) / FILE_NAME
    state = _read(path)
    new = Machine(wanted)  # even beside a file, which must not get the blame for a bad key
    if state is None:
        return new
    kept = state.model_dump(include={"seed", "encoder_wrap_deg", "elevation_deg", "temperature_c"}) | {
        **{f"flash.{key}": commands for key, commands in state.first_flash.items()},
        "encoder.pitch_error_arcsec": state.pitch_error_arcsec,
        "rotation_deg": min(
            max(state.rotation_deg, wanted.rotation.low_stop_deg), wanted.rotation.high_stop_deg
        ),
        "stage_mm": min(max(state.stage_mm, wanted.tilt.low_stop_mm), wanted.tilt.high_stop_mm),
    }
    try:
        machine = Machine(overridden(wanted, {key: kept[key] for key in kept.keys() - overrides.keys()}))
        # A machine that was rewired, regeared or given other drives in between was switched off for it.
        same_build = _build(load_parameters()) | state.build == _build(machine.parameters)
        if same_build and state.first_flash == _first_flash(machine.parameters):
            _resume(machine, state)
        machine.bus.miscount(state.encoder_slip_deg, 0.0)
    except SimulatorError as error:
        raise _unusable(path, str(error).rstrip(".")) from None
    for key in ("rotation_deg", "stage_mm"):
        if key in overrides:
            machine.set(key, overrides[key])
    return machine


def _build(parameters: Parameters) -> dict[str, object]:
    wheel, tilt = parameters.rotation, parameters.tilt
    gearing = [
        wheel.gear_ratio,
        wheel.wheel_ratio,
        tilt.gear_ratio,
        tilt.lead_mm,
        parameters.scale.um_per_count,
    ]
    return parameters.wiring.model_dump() | {"gearing": gearing}


def _first_flash(parameters: Parameters) -> dict[str, str]:
    return {key: commands for key, commands in parameters.flash if commands}


def _transmission_errors(machine: Machine) -> tuple[float, float, float]:
    """The stored offsets include them, so that gears with other errors resume in the same place."""
    pos, abl, tilt = (drive.motor.transmission_error_turns for drive in machine.drives.values())
    return 360 * pos, 360 * abl, machine.parameters.tilt.lead_mm * tilt


def _resume(machine: Machine, state: _State) -> None:
    rotation, stage = machine.rotation, machine.stage
    rotation.angle_deg = state.rotation_deg
    stage.position_mm, stage.nut_mm = state.stage_mm, state.nut_mm
    for name, drive in machine.drives.items():
        if name not in state.drives:
            raise SimulatorError(f"the {name} drive is missing")
        drive.motor.turns = state.drives[name].turns
    pos_error_deg, abl_error_deg, lead_error_mm = _transmission_errors(machine)
    rotation.pos_offset_deg = state.pos_offset_deg - pos_error_deg
    rotation.abl_offset_deg = state.abl_offset_deg - abl_error_deg
    stage.gear_offset_mm = state.gear_offset_mm - lead_error_mm
    machine.resume(frozenset(state.faults).intersection(FAULTS))
    machine.bus.count = state.scale_count
    for name, drive in machine.drives.items():
        stored = state.drives[name]
        drive.origin = stored.origin
        drive.flash = _checked(drive, stored.flash)
        drive.settings = _checked(drive, stored.settings) | {"V": 0}
        drive.update_power()


def _checked(drive: Drive, stored: dict[str, int]) -> dict[str, int]:
    settings = {key: stored.get(key, value) for key, value in drive.flash.items()}
    for key, (low, high) in (RANGES | {"MODE": (0, len(MODES) - 1)}).items():
        if not low <= settings.get(key, low) <= high:
            raise SimulatorError(f"{key} of the {drive.name} drive is out of range")
    return settings


def read_json(path: Path) -> Any:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError("it is over the limit of 1 MB")
    return json.loads(data)


def _read(path: Path) -> _State | None:
    try:
        values = read_json(path)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, RecursionError) as error:
        raise _unusable(path, str(error)) from None
    version = values.get("version") if isinstance(values, dict) else None
    if isinstance(version, int) and version > _VERSION:
        raise SimulatorError(
            f"{path} has format {version}, from a newer release; this one reads format {_VERSION}. "
            "Upgrade, or use another state folder."
        )
    try:
        return _State.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise _unusable(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _unusable(path: Path, reason: str) -> SimulatorError:
    return SimulatorError(
        f"{path} cannot be used ({reason}). Delete it to start with a new simulated machine."
    )
