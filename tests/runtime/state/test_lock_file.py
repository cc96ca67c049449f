"""A lock on motion outlasts a full disk, a damaged file and a restart."""

import contextlib
import errno
import os

import pytest

from controller.mechanism.api.memory import Memory
from controller.mechanism.planning import MAX_REASON_LENGTH
from controller.runtime.errors import StartError
from controller.runtime.state import lock_file, state_file
from controller.runtime.state.folder import MOTION_LOCK_FILE, STATE_FILE
from controller.runtime.state.storage import Storage

REASON = "🔭" * MAX_REASON_LENGTH


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def run(folder, *memories):
    """Returns the lock that the run found at its start."""
    with contextlib.closing(Storage(folder, simulated=False)) as storage:
        for memory in memories:
            storage.store(memory)
    return storage.stored.lock_reason


def fill_disk(monkeypatch):
    for module in (state_file, lock_file):
        monkeypatch.setattr(module, "write_atomically", disk_full)


@pytest.mark.parametrize("clean", [True, False])
def test_a_lock_on_a_full_disk_goes_into_the_space_kept_for_it(tmp_path, monkeypatch, clean):
    run(tmp_path)
    before = (tmp_path / MOTION_LOCK_FILE).stat()
    fill_disk(monkeypatch)
    run(tmp_path, Memory(clean=clean, lock_reason=REASON))
    assert run(tmp_path) == REASON
    after = (tmp_path / MOTION_LOCK_FILE).stat()
    assert (after.st_ino, after.st_size) == (before.st_ino, before.st_size)


@pytest.mark.parametrize("space_was_kept", [False, True])
def test_a_disk_that_takes_no_byte_at_all_keeps_the_lock_if_not_its_reason(
    tmp_path, monkeypatch, space_was_kept
):
    if space_was_kept:
        run(tmp_path)
    fill_disk(monkeypatch)
    monkeypatch.setattr(lock_file, "overwrite", disk_full)
    assert run(tmp_path) == ""
    assert run(tmp_path, Memory(lock_reason=REASON)) == ""
    assert "may have held a lock" in run(tmp_path, Memory())
    assert run(tmp_path) == ""


@pytest.mark.parametrize("name", [STATE_FILE, MOTION_LOCK_FILE])
@pytest.mark.parametrize("contents", [b"", b"[1]", b'{"version": 1, "reason": "", "crc32": 1}', b"[" * 4000])
def test_a_damaged_file_counts_as_a_lock_until_it_is_lifted(tmp_path, name, contents):
    run(tmp_path)
    (tmp_path / name).write_bytes(contents)
    assert f"{name} was damaged" in run(tmp_path)
    assert run(tmp_path, Memory())
    assert run(tmp_path) == ""


@pytest.mark.parametrize("name", [STATE_FILE, MOTION_LOCK_FILE])
@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"?")])
def test_either_file_keeps_the_reason_for_the_other(tmp_path, name, harm):
    run(tmp_path, Memory(lock_reason=REASON))
    harm(tmp_path / name)
    assert run(tmp_path) == REASON


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / MOTION_LOCK_FILE).write_text('{"version": 2}')
    with pytest.raises(StartError, match="newer release"):
        run(tmp_path)


def test_the_first_format_still_opens(tmp_path):
    (tmp_path / MOTION_LOCK_FILE).write_text('{"version": 1, "reason": "a", "crc32": 3904355907}')
    assert run(tmp_path) == "a"
