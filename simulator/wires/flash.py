"""The virtual terminals' lasting settings, in a file: they outlive the bench, and can be looked at."""

import json
from pathlib import Path

from simulator.errors import SimulatorError
from simulator.storage import read_json
from simulator.wires.catalog import address
from simulator.wires.slave import Slave

FILE_NAME = "simulator-terminals.json"
VERSION = 1


def save(folder: Path, slaves: list[Slave], left_by_plc: bool) -> None:
    devices = [
        {
            "name": slave.device.name,
            "settings": {_key(subindex): value for subindex, value in slave.settings.items()},
            "writes": slave.settings_written,
        }
        for slave in slaves
    ]
    draft = (folder / FILE_NAME).with_suffix(".tmp")
    # Not synced: a master is waiting for its reply.
    draft.write_text(
        json.dumps({"version": VERSION, "left_by_plc": left_by_plc, "devices": devices}, indent=1)
    )
    draft.replace(folder / FILE_NAME)


def restore(folder: Path, slaves: list[Slave], left_by_plc: bool) -> None:
    """Unless the file is of another station, whose terminals these are not."""
    path = folder / FILE_NAME
    try:
        stored = read_json(path)
        if stored["version"] > VERSION:
            raise SimulatorError(
                f"{path} has format {stored['version']}, from a newer release; this one reads format "
                f"{VERSION}. Upgrade, or use another state folder."
            )
        names = [device["name"] for device in stored["devices"]]
        if (names, stored["left_by_plc"]) == ([slave.device.name for slave in slaves], left_by_plc):
            for slave, device in zip(slaves, stored["devices"], strict=True):
                slave.store({subindex: device["settings"][_key(subindex)] for subindex in slave.settings})
                slave.settings_written = int(device["writes"])
    except FileNotFoundError:
        return
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise SimulatorError(f"{path} is damaged. Delete it to start with new terminals.") from None


def _key(key: int) -> str:
    return "{:04X}:{:02X}".format(*address(key))
