"""The copier, against a server whose history holds exactly what the test puts there."""

import asyncio
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.common.events import Event

from controller.client import AsyncClient
from controller.model.nodes import NAMESPACE
from controller.opcua.history.storage import History
from controller.opcua.stack.server import create_server
from controller.settings.tables.server import ServerSettings
from controller.simulation.testbed import free_port
from controller.tools.archive.backends import Unsuitable, backend_for
from controller.tools.archive.copier import Copier
from controller.tools.archive.database import VERSION, Archive, DatabaseDown
from controller.tools.archive.rows import COMPLETE_SINCE, HISTORISED
from tests.tools.archive.databases import as_time

pytestmark = pytest.mark.asyncio(loop_scope="module")

ANGLE = "M3.Rotation.Angle"


def node(path):
    return ua.NodeId(path, 2)


def ago(**age):
    return datetime.now(UTC) - timedelta(**age)


class Source:
    def __init__(self, server, client):
        self.server, self.client, self.history = server, client, None

    async def begin(self, path, complete_since):
        self.history = History(path, max_mb=50)
        await self.history.init()
        await self.history.serve(self.server, map(node, HISTORISED))
        await self.set("M3.History.CompleteSince", complete_since)
        await self.set("M3.Simulated", True)

    async def set(self, path, value):
        await self.server.get_node(node(path)).write_value(value)

    def record(self, value, time=None, path=ANGLE, status="Good"):
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        stamped = ua.DataValue(ua.Variant(value), StatusCode=code, SourceTimestamp=time or datetime.now(UTC))
        self.history.record_value(node(path), stamped)

    async def emit(self, **fields):
        fields = {"EventType": ua.NodeId(ua.ObjectIds.BaseEventType), "Severity": 500} | fields
        fields.setdefault("SourceNode", ua.NodeId(ua.ObjectIds.Server))
        variants = {name: x if isinstance(x, ua.Variant) else ua.Variant(x) for name, x in fields.items()}
        event = Event.from_field_dict(variants)
        await self.server.emit_event(event)
        self.history.record_event(event)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served(tmp_path_factory):
    port = free_port()
    server = await create_server(ServerSettings(port=port), tmp_path_factory.mktemp("server"))
    assert await server.register_namespace(NAMESPACE) == 2
    first_values = {"M3.Simulated": True, "M3.History.CompleteSince": ago(days=1)}
    for path, value in (dict.fromkeys(HISTORISED, 0.0) | first_values).items():
        await server.nodes.objects.add_variable(node(path), path, value)
    async with server, AsyncClient(f"opc.tcp://127.0.0.1:{port}", timeout_s=60) as client:
        yield Source(server, client)


@pytest_asyncio.fixture(loop_scope="module")
async def source(served, tmp_path):
    await served.begin(tmp_path / "history.sqlite", complete_since=ago(days=1))
    yield served
    await served.history.stop()


@pytest.fixture
def archive(database):
    with closing(Archive(backend_for(database.url))) as archive:
        yield archive


def angles(database):
    query = f"SELECT number FROM m3_values WHERE name = '{ANGLE}' ORDER BY time, ordinal"
    return [number for (number,) in database.query(query)]


async def test_each_value_is_copied_once_even_if_alike_in_time_and_size(source, archive, database):
    instant = ago(hours=3)
    values = [float(number // 2) for number in range(1200)]  # more than a page, and than a transaction
    for value in values[:1100]:
        source.record(value, instant)
    assert await Copier(source.client, archive).copy() == (1100, None)
    for value in values[1100:]:
        source.record(value, instant)
    assert await Copier(source.client, archive).copy() == (100, None)
    assert angles(database) == values


async def test_values_alarms_and_commands_arrive_with_their_meaning(source, archive, database):
    time, text = ago(seconds=5), "'); DROP TABLE m3_values; -- %s ? é"
    source.record(3, time, "M3.State")
    source.record(True, time, "M3.InPosition")
    source.record(text, time, "M3.Focus")
    source.record(None, time, status="BadNoCommunication")
    flags = {"ActiveState/Id": True, "AckedState/Id": True}
    await source.emit(ConditionName="TiltStalled", ClientUserId="op", Comment="a\0b", **flags)
    arguments = ua.Variant([ua.Variant(-1.5), ua.Variant(float("nan"))], ua.VariantType.Variant)
    await source.emit(CommandName="MoveTo", CommandId=2**32 - 1, Outcome="refused", InputArguments=arguments)
    await source.emit(SourceNode=node("M3.Configuration.Remote.key"), NewValue=2, ClientAddress="::1")
    await Copier(source.client, archive).copy()
    assert sorted(database.query("SELECT name, number, text, quality FROM m3_values")) == [
        ("M3.Focus", None, text, "Good"),
        ("M3.InPosition", 1, None, "Good"),
        (ANGLE, None, None, "BadNoCommunication"),
        ("M3.State", 3, "Moving", "Good"),
    ]
    assert {as_time(stored) for (stored,) in database.query("SELECT time FROM m3_values")} == {time}
    assert database.query("SELECT name, active, acknowledged, user_name, comment FROM m3_alarms") == [
        ("TiltStalled", True, True, "op", "a\ufffdb")
    ]
    assert sorted(
        database.query("SELECT name, command_id, arguments, outcome, address FROM m3_commands")
    ) == [
        ("MoveTo", 2**32 - 1, '[-1.5, "NaN"]', "refused", ""),
        ("Write", 0, '["M3.Configuration.Remote.key", 2]', "done", "::1"),
    ]


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
async def test_nothing_is_lost_to_a_late_value_or_a_clock_that_was_ahead(source, archive, database):
    copier = Copier(source.client, archive)
    source.record(1.0, ago(seconds=30))
    source.record(5.0, ago(hours=-1))
    await copier.copy()
    source.record(2.0, ago(seconds=10))
    source.record(4.0, ago(seconds=1))
    await copier.copy()
    source.record(3.0, ago(seconds=1.5))
    await copier.copy()
    assert sorted(angles(database)) == [1, 2, 3, 4, 5]


async def test_a_gap_that_the_history_cannot_fill_is_reported_once_and_stored(source, archive, database):
    copier = Copier(source.client, archive)
    source.record(1.0, ago(hours=5))
    await copier.copy()
    await source.set("M3.History.CompleteSince", ago(hours=2))  # what went was already copied
    assert (await copier.copy()).gap is None
    last_copy, since = ago(seconds=0), ago(seconds=-1)
    await source.set("M3.History.CompleteSince", since)
    gap = (await copier.copy()).gap
    assert last_copy - timedelta(minutes=5) < gap.time < last_copy
    assert gap.end_time == since
    assert (await copier.copy()).gap is None
    assert [tuple(map(as_time, row)) for row in database.query("SELECT * FROM m3_gaps")] == [gap]


async def test_a_simulated_machine_and_a_real_one_never_share_an_archive(source, archive, database):
    await Copier(source.client, archive).copy()
    await source.set("M3.Simulated", False)
    source.record(1.0)
    with pytest.raises(Unsuitable, match="holds a simulated machine's data"):
        await Copier(source.client, archive).copy()
    assert angles(database) == []


async def test_a_newer_format_is_refused(source, archive, database):
    await Copier(source.client, archive).copy()
    database.query(f"UPDATE m3_archive SET version = {VERSION + 1}")
    with pytest.raises(Unsuitable, match=f"has format {VERSION + 1}"):
        await Copier(source.client, archive).copy()


async def test_a_database_crash_in_the_middle_of_a_pass_loses_and_repeats_nothing(source, cluster):
    database = cluster.new_database()

    class Crashing(Archive):
        def store(self, rows, progress):
            if rows and rows[0].number == 1000 and not crashed.is_set():
                cluster.stop()
                crashed.set()
            return super().store(rows, progress)

    crashed, start = asyncio.Event(), ago(hours=1)
    for number in range(1500):
        source.record(float(number), start + timedelta(seconds=number // 7))
    with closing(Crashing(backend_for(database.url))) as archive:
        copier = Copier(source.client, archive)
        for _ in range(2):  # the connection breaks; then there is nothing to connect to
            with pytest.raises(DatabaseDown):
                await copier.copy()
        source.record(1500.0)
        cluster.start()
        assert await copier.copy() == (501, None)
    assert angles(database) == list(range(1501))


def gaps(database):
    return [tuple(map(as_time, row)) for row in database.query("SELECT * FROM m3_gaps ORDER BY time")]


async def lose(source, start, end):
    source.record(None, start, status="BadDataLost")
    source.record(end, start, COMPLETE_SINCE)
    await source.set(COMPLETE_SINCE, end)
    return start, end


async def test_each_marked_loss_is_one_exact_gap_even_from_before_the_first_pass(source, archive, database):
    source.record(1.0, ago(hours=5))
    losses = [await lose(source, ago(hours=hours), ago(hours=hours - 0.5)) for hours in (4, 3)]
    copier = Copier(source.client, archive)
    assert (await copier.copy()).gap == (losses[0][0], losses[1][1])
    source.record(2.0, ago(minutes=30))
    await copier.copy()
    losses.append(await lose(source, ago(minutes=20), ago(seconds=0)))
    assert (await copier.copy()).gap == losses[2]
    assert (await copier.copy()).gap is None
    assert gaps(database) == losses


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
async def test_a_hole_without_a_mark_is_a_gap_in_the_first_pass(source, archive, database):
    source.record(1.0, oldest := ago(hours=5))
    await source.set(COMPLETE_SINCE, since := ago(hours=1))
    await Copier(source.client, archive).copy()
    assert gaps(database) == [(oldest, since)]


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
async def test_a_marked_loss_does_not_hide_what_was_dropped_before_it(source, archive, database):
    archive.progress(simulated=True)
    archive.store([], {"last pass": (last_pass := ago(days=7))})
    _, end = await lose(source, ago(hours=2), ago(hours=1))
    await Copier(source.client, archive).copy()
    assert gaps(database)[0][0] < last_pass and gaps(database)[0][1] == end


async def test_the_databases_date_style_and_time_zone_change_nothing(source, cluster):
    database = cluster.new_database(DateStyle="German, DMY", TimeZone="Europe/Brussels")
    repeated_hour = datetime(2025, 10, 26, 1, 0, 5, tzinfo=UTC)  # 02:00:05 there, for the second time
    await source.set(COMPLETE_SINCE, repeated_hour - timedelta(minutes=30))
    with closing(Archive(backend_for(database.url))) as archive:
        archive.progress(simulated=True)
        archive.store([], {"last pass": repeated_hour})
        source.record(1.0)
        assert await Copier(source.client, archive).copy() == (1, None)


@pytest.mark.parametrize(
    ("encoding", "stored"),
    [("LATIN1", "é\\u2019\\ud83d\\udd2d"), ("WIN1252", "é’\\ud83d\\udd2d"), ("SQL_ASCII", "é’🔭")],
)
async def test_what_the_databases_encoding_lacks_is_escaped(source, cluster, encoding, stored):
    database = cluster.new_database(f"ENCODING {encoding} TEMPLATE template0", client_encoding="UTF8")
    await source.emit(ConditionName="TiltStalled", Comment="é’🔭")
    await source.emit(
        CommandName="Lock", InputArguments=ua.Variant([ua.Variant("é’🔭")], ua.VariantType.Variant)
    )
    with closing(Archive(backend_for(database.url))) as archive:
        assert await Copier(source.client, archive).copy() == (2, None)
    assert database.query("SELECT comment FROM m3_alarms") == [(stored,)]
    assert json.loads(database.query("SELECT arguments FROM m3_commands")[0][0]) == ["é’🔭"]


async def test_a_row_that_is_refused_becomes_a_gap_and_blocks_nothing(source, archive, database, caplog):
    copier = Copier(source.client, archive)
    await copier.copy()
    database.query(
        "ALTER TABLE m3_values ADD CHECK (number NOT IN (13, 19))"
        if database.url.startswith("postgresql:")
        else "CREATE TRIGGER picky BEFORE INSERT ON m3_values WHEN NEW.number IN (13, 19)"
        " BEGIN SELECT RAISE(ABORT, 'unlucky'); END"
    )
    times = [ago(minutes=20 - number) for number in range(20)]
    for number, time in enumerate(times):
        source.record(float(number), time)
    assert [(await copier.copy()).rows for _ in range(2)] == [18, 0]
    assert angles(database) == [*range(13), *range(14, 19)]
    assert gaps(database) == [(times[13], times[13]), (times[19], times[19])]
    assert caplog.text.count("which it refused") == 2


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
async def test_an_open_reader_does_not_fail_a_pass(source, archive, database):
    await Copier(source.client, archive).copy()
    archive.close()
    source.record(1.0)
    with closing(sqlite3.connect(database.url, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM m3_values").fetchall()
        assert await Copier(source.client, archive).copy() == (1, None)
