import contextlib
import errno
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.mechanism.api.memory import DriveMemory, Memory, Target
from controller.mechanism.api.snapshot import Counters
from controller.runtime.errors import StartError
from controller.runtime.state import command_ids, state_file, storage
from controller.runtime.state.command_ids import CommandIds
from controller.runtime.state.folder import COMMAND_IDS_FILE, STATE_FILE, claim
from controller.runtime.state.state_file import Damaged, StateFile, decode, encode
from controller.runtime.state.storage import Storage
from tests.runtime.waiting import wait_until

MEMORY = Memory(
    clean=True,
    clutch_zero_deg=-3.217,
    scale_zero_counts=120345.5,
    pos=DriveMemory(4711, -20, 14_400_000),
    abl=DriveMemory(815, 3, 14_600_000),
    tilt=DriveMemory(42, 0, -9_873_660),
    encoder_counts=393_216,
    scale_mark=77,
    scale_counts=905_745,
    tilt_basis=(1.0, 1.0, 0.1, -36.0),
    clutch_basis=(1.0, 1.0, 9600.0, 60.0),
    target=Target("nasmyth_b", 180.0, 42.54, 2.5),
    lock_reason="mirror cleaning, Ångström's team",
    counters=Counters(12, 2, 1, 0, 1620.0, 230.5, 901.25),
)
SOUND = encode(MEMORY, "real")
seeded = settings(derandomize=True, deadline=None, database=None)


@pytest.fixture
def file(tmp_path):
    return StateFile(tmp_path / STATE_FILE, simulated=False)


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_what_is_stored_is_loaded(file):
    assert file.load() == Memory()
    file.store(MEMORY)
    assert file.load() == MEMORY


def test_a_file_of_the_first_format_still_opens():
    assert StateFile(Path(__file__).parents[1] / "fixtures/state-v1.json", simulated=False).load() == MEMORY


def test_a_file_cut_anywhere_is_unknown():
    for length in range(len(SOUND.rstrip())):
        with pytest.raises(Damaged):
            decode(SOUND[:length], "real")


def test_a_damaged_file_does_not_prevent_a_start_and_counts_as_locked(file):
    file.path.write_bytes(SOUND.replace(b"393216", b"393217"))
    memory = file.load()
    assert memory._replace(lock_reason="") == Memory()
    assert "state.json was damaged" in memory.lock_reason


@seeded
@given(st.integers(0, len(SOUND)), st.integers(0, 40), st.binary(max_size=40))
def test_any_bytes_anywhere_give_the_same_state_or_none(start, length, noise):
    with contextlib.suppress(Damaged, StartError):
        assert decode(SOUND[:start] + noise + SOUND[start + length :], "real") == MEMORY


@seeded
@given(st.binary() | st.sampled_from([b"[" * 100_000, b"9" * 10_000, b"[]", b'"format"', b"null"]))
def test_arbitrary_bytes_are_no_state(data):
    with pytest.raises(Damaged):
        decode(data, "real")


@seeded
@given(
    st.sampled_from(sorted(json.loads(SOUND))),
    st.recursive(
        st.none() | st.floats() | st.text(), lambda inner: st.lists(inner, max_size=3), max_leaves=4
    ),
)
def test_any_value_in_any_field_gives_the_same_state_or_none(field, value):
    with contextlib.suppress(Damaged, StartError):
        assert decode(json.dumps(json.loads(SOUND) | {field: value}).encode(), "real") == MEMORY


def test_a_newer_format_is_refused_and_kept(file):
    newer = json.dumps({"format": state_file.FORMAT, "version": state_file.VERSION + 1})
    file.path.write_text(newer)
    with pytest.raises(
        StartError, match=rf"state\.json has format version {state_file.VERSION + 1}.*upgrade"
    ):
        Storage(file.path.parent, simulated=False)
    assert file.path.read_text() == newer


@pytest.mark.parametrize("simulated", [False, True])
def test_the_other_kind_of_folder_is_refused_even_if_nothing_ever_moved(tmp_path, simulated):
    Storage(tmp_path, simulated=simulated).close()
    with pytest.raises(StartError, match="own --state-dir"):
        Storage(tmp_path, simulated=not simulated)


def test_the_contents_are_synced_before_the_rename_and_the_folder_after(file, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.path.isdir(fd), file.path.exists())))
    file.store(MEMORY)
    assert synced == [(False, False), (True, True)]


def test_a_clean_state_does_not_outlive_a_failed_attempt_to_mark_it_unclean(file, monkeypatch):
    file.store(MEMORY)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        file.store(MEMORY._replace(clean=False))
    assert list(file.path.parent.iterdir()) == []


def test_a_full_disk_is_reported_until_the_state_is_stored_after_all(tmp_path, file, monkeypatch):
    monkeypatch.setattr(storage, "RETRY_S", 0.01)
    with contextlib.closing(Storage(tmp_path, simulated=False)) as stored:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", disk_full)
            stored.store(MEMORY)
            wait_until(lambda: not stored.state.busy)
            assert "No space" in stored.state.problem
            assert not file.load().clean
        wait_until(lambda: not stored.state.problem)
        assert file.load() == MEMORY


def test_a_hung_disk_holds_nobody_up_and_the_newest_state_wins(tmp_path, file, monkeypatch):
    disk_answers = threading.Event()
    with contextlib.closing(Storage(tmp_path, simulated=False)) as stored:
        monkeypatch.setattr(os, "fsync", lambda _: disk_answers.wait(60))
        for count in range(100):
            stored.store(MEMORY._replace(scale_counts=count))
            stored.note_command(stored.first_command_id + count * command_ids.BLOCK)
        assert stored.state.busy
        disk_answers.set()
    assert file.load().scale_counts == 99


@pytest.mark.long
def test_a_thousand_kills_during_writes_each_leave_the_old_state_or_the_new(file):
    subprocess.run(
        [sys.executable, Path(__file__).with_name("kill_writers.py"), file.path, "1000"], check=True
    )


def test_a_second_controller_cannot_claim_the_folder_until_the_first_ends(tmp_path):
    with claim(tmp_path), pytest.raises(StartError, match=f"process {os.getpid()}"), claim(tmp_path):
        pass
    with claim(tmp_path):
        pass


def test_a_state_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StartError, match="--state-dir"), claim(tmp_path / "file/state"):
        pass


@pytest.mark.parametrize("used", [0, 1, command_ids.BLOCK // 2, 3 * command_ids.BLOCK])
@pytest.mark.parametrize("killed", [False, True])
def test_ids_are_not_reused_without_the_state_file_or_a_working_clock(tmp_path, used, killed):
    first = Storage(tmp_path, simulated=False)
    last_id = first.first_command_id + used
    first.note_command(last_id)
    if killed:
        wait_until(lambda: json.loads((tmp_path / COMMAND_IDS_FILE).read_text())["next_free_id"] > last_id)
    else:
        first.close()
    (tmp_path / STATE_FILE).unlink()
    assert CommandIds(tmp_path / COMMAND_IDS_FILE, unix_time_s=0).first > last_id
    first.close()


@pytest.mark.parametrize("contents", [None, "", '{"version": 1, "next_free_id": 4294967290}', "[1]"])
@pytest.mark.parametrize("year", [1970, 2027, 2058, 2200])
def test_without_a_usable_reservation_ids_grow_with_the_date_and_fit_32_bits(tmp_path, contents, year):
    path, now_s = tmp_path / COMMAND_IDS_FILE, (year - 1970) * 365.25 * 86400
    if contents is not None:
        path.write_text(contents)
    assert 0 < CommandIds(path, now_s).first < 2**32 - 10**7
    if year > 2026:
        assert CommandIds(path, now_s + 60).first >= CommandIds(path, now_s).first + 200


def test_a_newer_file_of_ids_is_refused_and_kept(tmp_path):
    (path := tmp_path / COMMAND_IDS_FILE).write_text(newer := '{"version": 2}')
    with pytest.raises(StartError, match="upgrade"):
        Storage(tmp_path, simulated=False)
    assert path.read_text() == newer


def test_a_run_that_stores_nothing_leaves_the_state_file_as_it_was(tmp_path, file):
    Storage(tmp_path, simulated=False).close()
    file.path.write_text("damaged, and worth a look")
    Storage(tmp_path, simulated=False).close()
    assert file.path.read_text() == "damaged, and worth a look"
