"""Files that survive a power cut, and reads of bounded size. It imports nothing of ours."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def read_at_most(path: Path, max_bytes: int) -> bytes:
    """The whole file. A larger one is an `OSError`, whose `strerror` states the limit."""
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise OSError(errno.EFBIG, f"it is over the limit of {max_bytes / 1e6:g} MB", str(path))
    return data


@contextlib.contextmanager
def replacing(path: Path, mode: int | None = None, *, shared: bool = False) -> Iterator[BinaryIO]:
    """Whenever the block is interrupted, `path` holds the old contents or the new.

    `shared`: others may be writing the same file, so the draft needs a name of its own.
    """
    draft = path.with_name(f".{os.urandom(8).hex()}.new" if shared else f"{path.name}.new")
    try:
        draft.unlink(missing_ok=True)
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode)
        with open(descriptor, "wb") as file:
            if mode is not None:
                os.fchmod(descriptor, mode)
            _adopt(draft)
            yield file
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    _sync_folder(path.parent)


def write_atomically(path: Path, data: bytes, mode: int | None = None, *, shared: bool = False) -> None:
    with replacing(path, mode, shared=shared) as file:
        file.write(data)


def overwrite(path: Path, data: bytes) -> None:
    """In place, which takes no new space if the length stays. A power cut may leave it torn."""
    with path.open("r+b") as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def make_empty(path: Path) -> None:
    """An empty file takes no space, so it can serve as a mark on a full disk."""
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, 0o600))
    _adopt(path)
    _sync_folder(path.parent)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """With any missing parents."""
    if not folder.is_dir():
        make_folder(folder.parent, mode)
        folder.mkdir(mode, exist_ok=True)
        _adopt(folder)
        _sync_folder(folder.parent)


def remove_durably(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        path.unlink()
        _sync_folder(path.parent)


def _adopt(path: Path) -> None:
    # Otherwise a command under `sudo` would leave files that the service's own account cannot use.
    if os.geteuid() == 0:
        parent = path.parent.stat()
        with contextlib.suppress(OSError):  # Not every file system has owners.
            os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(PermissionError):  # A folder may allow writing, but no listing.
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
