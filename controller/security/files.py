"""Files and folders that only their owner may read."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.durable import make_folder, write_atomically

_FIXES: dict[int | None, str] = {
    errno.ENOSPC: "Free some space.",
    errno.EFBIG: "Check that it is the right file.",
}


class SecurityError(Exception):
    """Something is unsafe or unusable. The message names the cause and the fix."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message."""
    try:
        yield
    except OSError as error:
        fix = _FIXES.get(error.errno, "Check the path, and run as the owner of that folder.")
        raise SecurityError(f"Cannot use {path}: {error.strerror}. {fix}") from error


def server_folder(state_dir: Path) -> Path:
    """Where the server keeps its key and certificate."""
    return state_dir / "security" / "server"


def private_folder(folder: Path) -> Path:
    """Make `folder`, and any missing parent, closed to others."""
    with explained(folder):
        make_folder(folder, 0o700)
    return folder


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` in one step, so that neither a reader nor a power cut finds half a file."""
    private_folder(path.parent)
    with explained(path):
        write_atomically(path, data, 0o600, shared=True)


def require_private(path: Path) -> None:
    with explained(path):
        if path.stat().st_mode & 0o077:
            raise SecurityError(f"{path} holds secrets but is open to other accounts. Run: chmod 600 {path}")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes from changing the files of `folder` meanwhile."""
    private_folder(folder)
    with explained(folder):
        handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
