"""The file that keeps the core's `Memory` across a restart."""

import contextlib
import json
import zlib
from pathlib import Path
from typing import Any

import structlog
from pydantic import ConfigDict, TypeAdapter

from controller.durable import remove_durably, write_atomically
from controller.mechanism.api.memory import Memory
from controller.runtime.errors import StartError
from controller.runtime.state.as_json import named
from controller.runtime.state.lock_file import maybe_lost

FORMAT = "m3-state"
VERSION = 2
"""Version 1 lacks some fields of `Memory`, which then have their defaults."""
_MAX_BYTES = 1 << 20
_MEMORY = TypeAdapter(Memory, config=ConfigDict(allow_inf_nan=False))

log = structlog.get_logger()


class Damaged(Exception):
    """Nothing in the file can be trusted."""


def encode(memory: Memory, kind: str) -> bytes:
    body = named(memory)
    document = {"format": FORMAT, "version": VERSION, "kind": kind, "crc32": _crc32(body), "memory": body}
    return json.dumps(document, indent=1).encode() + b"\n"


def decode(data: bytes, kind: str) -> Memory:
    """Raises `Damaged`, or `StartError` for a sound file that is not ours to overwrite."""
    try:
        document = json.loads(data)
        if document["format"] != FORMAT:
            raise Damaged("it is not a state file")
        if document["version"] > VERSION:
            raise StartError(
                f"has format version {document['version']}, and this release reads up to {VERSION}: "
                "upgrade m3-deviator, or remove the file and initialize again"
            )
        if document["kind"] != kind and document["kind"] in ("real", "simulated"):
            raise StartError(
                f"belongs to a {document['kind']} machine, and this one is {kind}: "
                "give each its own --state-dir"
            )
        if document["kind"] != kind or document["crc32"] != _crc32(document["memory"]):
            raise Damaged("its contents were altered")
        return _MEMORY.validate_python(document["memory"])
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise Damaged("it is cut short or garbled") from error


def _crc32(body: Any) -> int:
    return zlib.crc32(json.dumps(body, sort_keys=True).encode())


class StateFile:
    def __init__(self, path: Path, *, simulated: bool) -> None:
        self.path = path
        self._kind = "simulated" if simulated else "real"

    def load(self) -> Memory:
        """Empty if the file is missing, and locked too if it is damaged. Initialize then finds the rest."""
        try:
            with self.path.open("rb") as file:
                return decode(file.read(_MAX_BYTES), self._kind)
        except FileNotFoundError:
            return Memory()
        except OSError as error:
            # It may hold a lock, which must not be dropped for want of a permission.
            raise StartError(f"cannot read {self.path}: {error.strerror}; mend or remove it") from error
        except StartError as error:
            raise StartError(f"{self.path} {error}") from None
        except Damaged as error:
            log.warning("stored state is unknown", file=str(self.path), reason=str(error))
            return Memory(lock_reason=maybe_lost(self.path))

    def store(self, memory: Memory) -> None:
        """Blocks until it is on disk. Raises `OSError`."""
        try:
            write_atomically(self.path, encode(memory, self._kind))
        except OSError:
            # The old file may say "clean", and the mechanism is about to move. Removing needs no free space.
            if not memory.clean:
                with contextlib.suppress(OSError):
                    remove_durably(self.path)
            raise
