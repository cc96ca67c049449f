"""What the terminals held before the controller first changed it: the way back to the previous controller."""

import json
from pathlib import Path

import structlog

from controller.durable import write_atomically
from controller.runtime.state.as_json import MissingFile, NewerFile, UnusableFile, read_document
from drivers.ethercat import BusError
from drivers.ethercat.lasting import SETTINGS, Held, setting_name

FILE_NAME = "terminals-as-found.json"
VERSION = 1

log = structlog.get_logger()


class AsFound:
    """Every method raises `BusError` if the file cannot be used, and leaves it as it is."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def load(self) -> list[Held]:
        """Oldest first."""
        try:
            document = read_document(self.path, VERSION, "a record of the terminals' first settings")
            return [_decode(**entry) for entry in document["terminals"]]
        except MissingFile:
            return []
        except NewerFile as error:
            raise BusError(str(error)) from None
        except (UnusableFile, ValueError, TypeError, KeyError) as error:
            cause = error if isinstance(error, UnusableFile) else f"{self.path} is damaged."
            raise BusError(f"{cause} No terminal is changed without it: mend it, or move it away.") from None

    def keep(self, held: Held) -> None:
        """Only the first time: what a terminal holds later is the controller's own doing."""
        entries = self.load()
        if all((entry.terminal, entry.position) != (held.terminal, held.position) for entry in entries):
            self._store([*entries, held])
        log.warning("changing a terminal's lasting settings", terminal=held.terminal, as_found=str(self.path))

    def clear(self) -> None:
        """After a restore, so that the next start records whatever the other controller has left by then."""
        self._store([])

    def _store(self, entries: list[Held]) -> None:
        document = {"version": VERSION, "terminals": [_encode(entry) for entry in entries]}
        try:
            write_atomically(self.path, json.dumps(document, indent=1).encode() + b"\n")
        except OSError as error:
            raise BusError(
                f"{self.path} cannot be written ({error.strerror}), and no terminal is changed without it: "
                "check the folder's permissions and free space."
            ) from None


def _encode(held: Held) -> dict[str, object]:
    settings = {setting_name(subindex): value for subindex, value in held.values.items()}
    return {"terminal": held.terminal, "position": held.position, "settings": settings}


def _decode(terminal: str, position: object, settings: dict[str, object]) -> Held:
    values = {
        subindex: _number(settings[setting_name(subindex)], 256**setting.size_bytes)
        for subindex, setting in SETTINGS[terminal].items()
    }
    return Held(terminal, None if position is None else _number(position, 1 << 16), values)


def _number(value: object, limit: int) -> int:
    if type(value) is not int or not 0 <= value < limit:
        raise ValueError(value)
    return value
