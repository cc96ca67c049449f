"""A second copy of the lock on motion, in a file of fixed size that a full disk still takes."""

import contextlib
import json
import zlib
from pathlib import Path

import structlog

from controller.durable import make_empty, overwrite, read_at_most, remove_durably, write_atomically
from controller.runtime.errors import StartError

VERSION = 1
SIZE_BYTES = 4096
"""One block of a disk. The longest reason takes 2,400 bytes."""

log = structlog.get_logger()


def maybe_lost(path: Path) -> str:
    """The reason of a lock that stands in for one that `path` may have held."""
    return f"{path.name} was damaged and may have held a lock; make sure that nobody needs one, then unlock"


class LockFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._on_disk: str | None = None

    def load(self) -> str:
        """The lock's reason; empty if there is no lock."""
        try:
            document = json.loads(read_at_most(self.path, SIZE_BYTES))
            if document["version"] > VERSION:
                raise StartError(f"{self.path} is from a newer release: upgrade m3-deviator")
            if document != _document(document["reason"]):
                raise ValueError("its contents were altered")
        except FileNotFoundError:
            return ""
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            log.warning("the stored lock is unknown, and counts as set", file=str(self.path))
            return maybe_lost(self.path)
        self._on_disk = str(document["reason"])
        return self._on_disk

    def store(self, reason: str) -> None:
        """Blocks until it is on disk. Raises `OSError` if the next start would not find this."""
        if reason == self._on_disk and self.path.exists():
            return
        self._on_disk = None
        data = json.dumps(_document(reason)).encode().ljust(SIZE_BYTES - 1) + b"\n"
        with contextlib.suppress(OSError):
            (overwrite if self.path.exists() else write_atomically)(self.path, data)
            self._on_disk = reason
            return
        # No space was kept yet, or the file system copies on write. An empty file counts as a lock.
        (make_empty if reason else remove_durably)(self.path)


def _document(reason: str) -> dict[str, object]:
    return {"version": VERSION, "reason": reason, "crc32": zlib.crc32(reason.encode())}
