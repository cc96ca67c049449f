"""Files and folders that only their owner may read."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SecurityError(Exception):
    """Something is unsafe or unusable. The message names the cause and the fix."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message."""
    try:
        yield
    except OSError as error:
        raise SecurityError(
            f"Cannot use {path}: {error.strerror}. Check the path, and run as the owner of that folder."
        ) from error


def private_folder(folder: Path) -> Path:
    """Make `folder`, and any missing parent, closed to others."""
    with explained(folder):
        if not folder.is_dir():
            private_folder(folder.parent)
            folder.mkdir(mode=0o700, exist_ok=True)
            _adopt(folder)
    return folder


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` in one step, so that neither a reader nor a power cut finds half a file."""
    private_folder(path.parent)
    with explained(path):
        handle, name = tempfile.mkstemp(dir=path.parent, prefix=".")  # mode 600
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
            _adopt(Path(name))
            os.replace(name, path)
        finally:
            Path(name).unlink(missing_ok=True)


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


def _adopt(path: Path) -> None:
    # Otherwise `sudo m3 user add` would leave files that the service's own account cannot read.
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
