"""The state folder: its files, and one controller at a time."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from controller.runtime.errors import StartError

LOCK_FILE = "controller.lock"
STATE_FILE = "state.json"
MOTION_LOCK_FILE = "motion-lock.json"
COMMAND_IDS_FILE = "command-ids.json"
DRAFT_FILE = "draft.json"
RECORDINGS = "recordings"


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Create the folder and lock it. The kernel drops the lock when this process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise StartError(
            f"cannot use the state folder {folder}: {error.strerror}; choose another with --state-dir"
        ) from error
    try:
        _lock(descriptor, folder)
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int, folder: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = os.read(descriptor, 20).strip()
        process = f" (process {int(owner)})" if owner.isdigit() else ""
        raise StartError(
            f"another controller{process} uses the state folder {folder}: stop it, or use another --state-dir"
        ) from None
    with contextlib.suppress(OSError):  # The number is a courtesy; a full disk must not prevent a start.
        os.ftruncate(descriptor, 0)
        os.write(descriptor, b"%d\n" % os.getpid())
