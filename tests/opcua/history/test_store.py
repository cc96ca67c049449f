"""The store's size, its queue, and how it lives through a bad file or disk."""

import asyncio
import shutil
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from controller.opcua.history import store as store_module
from controller.opcua.history.database import VERSION, Key
from controller.opcua.history.losses import LOSS_SERIES
from controller.opcua.history.paging import Allowance, Cursor, read_values
from controller.opcua.history.records import decode_value, to_us
from controller.opcua.history.store import QUEUE_LENGTH, Store, Unavailable
from tests.runtime.waiting import until

FIRST_US = 10**15


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_us=FIRST_US - 1)
    monkeypatch.setattr(store_module, "_now_us", lambda: clock.now_us)
    return clock


@pytest.fixture
async def opened(path, clock):
    """The first store is made before any record's time; then the clock moves past them all."""
    stores = []

    async def open_store(max_bytes=10**8):
        stores.append(Store(path, max_bytes))
        await stores[-1].open()
        clock.now_us = FIRST_US + 10**6
        return stores[-1]

    yield open_store
    for store in stores:
        await store.close()


def add(store, numbers, size=20):
    for number in numbers:
        store.add("angle", FIRST_US + number, lambda: bytes(size))


async def held(store):
    rows = await store.read(lambda database: database.rows("angle", Key(0, 0), 2**62, True, 10**6))
    return [row.key.time_us - FIRST_US for row in rows if not any(row.body)]


async def marks(store):
    """The times from which the series says that data were lost, and the start and end of each loss."""

    def values(database, series):
        rows = database.rows(series, Key(0, 0), 2**62, True, 10**6)
        return [(row.key.time_us - FIRST_US, decode_value(row.body)) for row in rows if any(row.body)]

    own, losses = await store.read(
        lambda database: (values(database, "angle"), values(database, LOSS_SERIES))
    )
    assert all(value.StatusCode.name == "BadDataLost" for _, value in own)
    return [time for time, _ in own], [(time, to_us(end.Value.Value) - FIRST_US) for time, end in losses]


async def pragma(store, text):
    return await store.read(lambda database: database._sql.execute(f"PRAGMA {text}").fetchone())


def size_on_disk(path):
    return sum(file.stat().st_size for file in path.parent.iterdir())


async def test_records_survive_a_restart_even_if_still_queued(opened):
    first = await opened()
    since_us = first.complete_since_us
    add(first, range(3))
    await first.close()
    second = await opened()
    assert await held(second) == [0, 1, 2]
    assert (second.problem, second.complete_since_us) == ("", since_us)


async def test_records_are_written_unasked_in_few_transactions_off_the_event_loop(opened, monkeypatch):
    monkeypatch.setattr(store_module, "FLUSH_PERIOD_S", 0.01)
    store = await opened()
    statements = []

    def trace(statement):
        statements.append((statement, threading.current_thread()))

    await store.read(lambda database: database._sql.set_trace_callback(trace))
    add(store, range(1000))
    while sum(text.startswith("INSERT INTO records") for text, _ in statements) < 1000:
        await asyncio.sleep(0.01)
    assert sum(text == "COMMIT" for text, _ in statements) < 100
    assert threading.current_thread() not in {thread for _, thread in statements}


async def test_reads_use_the_index(opened):
    store = await opened()
    statements = []

    def plan(database):
        database._sql.set_trace_callback(statements.append)
        database.rows("angle", Key(5, 5), 0, False, 10)
        return str(database._sql.execute(f"EXPLAIN QUERY PLAN {statements[0]}").fetchall())

    steps = await store.read(plan)
    assert "records_by_time (series=? AND time_us>? AND time_us<?)" in steps
    assert "TEMP B-TREE" not in steps


async def test_the_oldest_records_go_to_keep_the_size_and_the_store_says_which(opened, path):
    store = await opened(max_bytes=1_000_000)
    for first in range(0, 20_000, 500):
        add(store, range(first, first + 500), size=100)
        await pragma(store, "user_version")
        assert size_on_disk(path) <= 1_000_000
    kept = await held(store)
    assert len(kept) > 4000
    assert kept == list(range(kept[0], 20_000))
    assert (store.problem, store.complete_since_us) == ("", FIRST_US + kept[0])
    await store.close()
    assert (await opened()).complete_since_us == FIRST_US + kept[0]


async def test_dropping_a_record_from_the_future_is_a_loss_of_now(opened, clock):
    store = await opened()
    add(store, [10**12])
    await store.read(lambda database: database.drop_oldest(1))
    assert store.complete_since_us == clock.now_us


async def test_a_lowered_limit_shrinks_the_file(opened, path):
    store = await opened()
    add(store, range(3000), size=1000)
    await store.close()
    assert size_on_disk(path) > 3_000_000
    for _ in range(20):  # each flush has a time limit
        await (await opened(max_bytes=1_000_000)).close()
        if size_on_disk(path) <= 1_000_000:
            break
    assert size_on_disk(path) <= 1_000_000
    assert (await held(await opened()))[-1] == 2999


async def test_a_full_queue_loses_the_excess_and_says_so(opened):
    store = await opened()
    add(store, range(QUEUE_LENGTH + 5))
    assert "too slow" in store.problem
    first_lost, newest = QUEUE_LENGTH, QUEUE_LENGTH + 4
    assert await held(store) == [*range(first_lost), newest]
    assert await marks(store) == ([first_lost], [(first_lost, newest)])
    assert store.complete_since_us == FIRST_US + newest


async def test_a_full_disk_is_reported_and_the_newest_records_still_get_in(opened):
    store = await opened()
    await pragma(store, "max_page_count = 100")  # SQLite then answers as it does to a full disk
    for first in range(0, 6000, 200):
        add(store, range(first, first + 200), size=100)
        kept = await held(store)
    assert "is full" in store.problem
    assert kept == list(range(kept[0], 6000))
    assert store.complete_since_us == FIRST_US + kept[0] > FIRST_US


@pytest.mark.parametrize("damage", ["text", "pages", "truncated", "table"])
async def test_a_damaged_file_is_set_aside_and_recording_goes_on(opened, path, clock, damage):
    store = await opened()
    add(store, range(2000))
    await store.close()
    whole = path.read_bytes()
    if damage == "table":
        with closing(sqlite3.connect(path)) as sql:
            sql.execute("DROP TABLE records")
    else:
        noise = whole[:24576] + b"\xa5" * (len(whole) - 24576)
        path.write_bytes({"text": b"no database" * 100, "pages": noise, "truncated": whole[:30_000]}[damage])
    store = await opened()
    add(store, [5000])
    assert await held(store) == [5000]
    assert "history.sqlite.damaged" in store.problem
    assert path.with_name("history.sqlite.damaged").stat().st_size > 0
    assert store.complete_since_us == clock.now_us


async def test_a_record_that_cannot_be_decoded_counts_as_damage(opened):
    store = await opened()
    store.add("angle", FIRST_US, lambda: b"\x01\x0b")
    cursor = Cursor(Key(0, 0), 2**62, count=0, forward=True, bounds=False)
    with pytest.raises(Unavailable):
        await store.read(lambda database: read_values(database, "angle", cursor, Allowance(10, 1000)))
    assert "damaged" in store.problem
    assert await held(store) == []


async def test_a_record_that_cannot_be_encoded_spares_its_batch(opened):
    store = await opened()
    store.add("angle", FIRST_US, lambda: bytes("text"))
    add(store, [1])
    assert await held(store) == [1]
    assert await marks(store) == ([0], [(0, 1)])
    assert "could not be encoded" in store.problem


async def test_a_newer_format_is_refused_and_left_alone(opened, path):
    with closing(sqlite3.connect(path)) as sql:
        sql.execute(f"PRAGMA user_version = {VERSION + 1}")
    before = path.read_bytes()
    store = await opened()
    add(store, [0])
    with pytest.raises(Unavailable):
        await held(store)
    assert f"format {VERSION + 1}" in store.problem
    await store.close()
    assert path.read_bytes() == before


async def test_the_problem_clears_once_the_file_can_be_opened_again(opened, path, clock, monkeypatch):
    monkeypatch.setattr(store_module, "PROBLEM_SHOWN_S", 0.0)
    path.mkdir()
    store = await opened()
    add(store, [0])
    with pytest.raises(Unavailable):
        await held(store)
    assert "cannot be used" in store.problem
    path.rmdir()
    add(store, [1])
    assert await held(store) == [0, 1]
    assert (store.problem, store.complete_since_us) == ("", clock.now_us)


async def test_a_disk_too_full_for_the_summaries_of_old_records_costs_none_of_them(opened, monkeypatch):
    monkeypatch.setattr(store_module, "FLUSH_PERIOD_S", 0.001)
    store, tries = await opened(), []
    add(store, range(10))
    await held(store)

    def full(_):
        tries.append(error := sqlite3.OperationalError("database or disk is full"))
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    monkeypatch.setattr(store_module.Database, "catch_up", full)
    await until(lambda: len(tries) > 1)
    assert (await held(store), "is full" in store.problem) == (list(range(10)), True)


async def refuse_writes(store, refuse=True):
    def full(*_):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    def change(database):
        for name in ("append", "drop_oldest"):
            setattr(database, name, full) if refuse else delattr(database, name)

    await store.read(change)


async def test_records_wait_for_a_disk_that_is_full_for_a_while(opened):
    store = await opened()
    since_us = store.complete_since_us
    await refuse_writes(store)
    for first in range(0, 3000, 1000):
        add(store, range(first, first + 1000))
        assert await held(store) == []
    assert "is full" in store.problem
    await refuse_writes(store, False)
    assert await held(store) == list(range(3000))
    assert (await marks(store), store.complete_since_us) == (([], []), since_us)


@pytest.mark.parametrize("end", ["killed", "closed on a full disk"])
async def test_what_the_last_server_took_with_it_is_marked_once(opened, path, clock, tmp_path_factory, end):
    store = await opened()
    add(store, [0, 1])
    await held(store)
    if end == "killed":
        as_it_was = shutil.copytree(path.parent, tmp_path_factory.mktemp("killed"), dirs_exist_ok=True)
        await store.close()
        shutil.copytree(as_it_was, path.parent, dirs_exist_ok=True)
    else:
        await refuse_writes(store)
        add(store, [2, 3])
        await store.close()
    for _ in range(2):
        store = await opened()
        assert await held(store) == [0, 1]
        assert await marks(store) == ([2], [(2, 10**6)])
        assert store.complete_since_us == clock.now_us
        await store.close()


@pytest.mark.parametrize(("harm", "running"), [("emptied", False), ("emptied", True), ("removed", True)])
async def test_a_file_that_was_emptied_or_removed_raises_the_warning(opened, path, clock, harm, running):
    store = await opened()
    add(store, [0])
    await held(store)
    if not running:
        await store.close()
    path.write_bytes(b"") if harm == "emptied" else path.unlink()
    store = store if running else await opened()
    add(store, [1])
    assert await held(store) == [1]
    assert harm in store.problem
    assert store.complete_since_us == clock.now_us
    await store.close()
    assert await held(await opened()) == [1]
