"""What `m3 drives` does to one drive. Each function raises `PortError` or `UnusableFile`."""

from pathlib import Path
from typing import Any

from controller.cli.local.drives.access import sharing, wirings
from controller.runtime.scan.hardware import drive_config
from controller.runtime.state.drives_file import SavedDrive, keep_as_found
from controller.settings.schema import Settings
from drivers.canopen import conversation as canopen
from drivers.common.config import motor_values
from drivers.common.serial_port import PortError
from drivers.faulhaber.upkeep import flash, parameters
from drivers.faulhaber.upkeep.conversation import Conversation
from drivers.faulhaber.upkeep.parameters import Values


def look(drive: Conversation, motor: str) -> SavedDrive:
    """With queries alone. The values are those in force, which need not be the flash's."""
    found = drive.identify()
    fields: dict[str, Any] = {"motor": motor, "type": found.type, "serial_number": found.serial_number}
    # Not validated: what a drive says of itself is shown, whatever the manual allows.
    return SavedDrive.model_construct(None, **fields, parameters=parameters.read(drive))


def look_at_node(settings: Settings, bus: canopen.Conversation, motor: str) -> SavedDrive:
    node = wirings(settings)[motor].node or 0
    fields: dict[str, Any] = {"motor": motor, "type": "MCBL CO", "serial_number": bus.identify(node)}
    return SavedDrive.model_construct(None, **fields, parameters=bus.parameters(node))


def look_at_flash(drive: Conversation, present: SavedDrive) -> SavedDrive:
    """Only a drive that has just started shows its flash."""
    if not present.parameters["POHOSEQ"]:
        flash.restart(drive)
        found = look(drive, present.motor)
        if found.serial_number != present.serial_number:
            raise PortError("It gives another serial number after its restart; check its cable")
        return found
    if flash.bears_mark(present.parameters):
        raise PortError(
            "It needs a restart, and would then move by itself (POHOSEQ1). Uncouple its motor, switch it off "
            "and on, and run this again"
        )
    return present


def check_serial_number(settings: Settings, found: SavedDrive) -> None:
    if (wanted := wirings(settings)[found.motor].serial_number) not in (None, found.serial_number):
        raise PortError(
            f"Its serial number is {found.serial_number}, but drives.{found.motor}.serial_number is "
            f"{wanted}; are two cables swapped?"
        )


def configured(settings: Settings, motor: str) -> dict[str, int]:
    """The parameters that the configuration names, and that the drive can tell."""
    wiring = wirings(settings)[motor]
    values = {
        each.command: each.wanted
        for each in motor_values(drive_config(settings, motor))
        if each.query and each.wanted is not None
    }
    values["BAUD"] = wiring.baud
    if wiring.node is not None:
        values["NODEADR"] = wiring.node
    if len(sharing(settings, motor)) > 1:
        values |= {"NET": 1, "ANSW": 0}  # or the drives would talk at once
    return values


def write_until_restart(
    drive: Conversation, present: SavedDrive, wanted: Values
) -> dict[str, tuple[int, int]]:
    homes = present.parameters["POHOSEQ"]
    if wanted.get("POHOSEQ", homes) != homes:  # The drive would no longer show what it does at its start.
        raise PortError("POHOSEQ differs, and acts only from the flash: give --flash")
    return parameters.write(drive, wanted)


def write_flash(
    drive: Conversation, present: SavedDrive, wanted: Values, state_dir: Path, *, poles: int | None = None
) -> dict[str, tuple[int, int]]:
    """Returns the old and new values. The flash wears, so it is written only if any differ."""
    found = look_at_flash(drive, present)
    shows_flash = found is not present
    if shows_flash and not poles and all(found.parameters[name] == value for name, value in wanted.items()):
        return {}
    keep_as_found(state_dir, found)
    if poles:
        drive.tell("V0", "DI", f"POLNUM{poles}")
    changes = parameters.write(drive, wanted)
    flash.save(drive)
    return changes
