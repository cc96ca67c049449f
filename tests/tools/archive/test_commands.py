"""`m3 archive` and `m3 history` with the whole controller, and with bad input."""

import csv
import io
import json
import os
import subprocess
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import quote

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.client import Refused
from controller.simulation.testbed import M3, free_port, run_simulator
from controller.tools.archive.rows import HISTORISED
from controller.tools.archive.table import as_text
from tests.client.shared import until
from tests.tools.archive.databases import PASSWORD, Database, as_time

FORMULA = '=HYPERLINK("x")'
LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


def m3(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def used(tmp_path_factory):
    with run_simulator(tmp_path_factory.mktemp("m3"), speed=1) as simulator:
        simulator.client.lock(FORMULA)
        with pytest.raises(Refused):
            simulator.client.move(rotation_deg=-5)
        yield simulator


def test_history_is_one_csv_table_in_time_order_without_a_formula(used, tmp_path):
    result = m3("history", "--url", used.url, "--from", "2000-01-01", "-o", tmp_path / "night.csv")
    assert result.exit_code == 0
    assert "complete only from" in result.stderr
    with (tmp_path / "night.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)
    found = {(row["kind"], row["name"], row["value"]) for row in rows}
    assert ("value", "M3.State", "Uninitialized") in found
    assert ("value", "M3.LockReason", "'" + FORMULA) in found
    assert {("command", "Lock", "done"), ("command", "Rotation.MoveTo", "refused")} <= found
    angle = next(row["value"] for row in reversed(rows) if row["name"] == "M3.Rotation.Angle")
    assert float(angle) == pytest.approx(used.truth().rotation_deg, abs=0.1)


def test_history_can_be_narrowed_and_json_keeps_text_as_it_is(used):
    result = m3("history", "--url", used.url, "--variable", "lockreason", "--json")
    assert [json.loads(line)["value"] for line in result.stdout.splitlines()] == ["", FORMULA]
    result = m3("history", "--url", used.url, "--events")
    assert "value" not in {row["kind"] for row in csv.DictReader(io.StringIO(result.stdout))}
    assert "Lock" in result.stdout
    result = m3("history", "--url", used.url, "--since", "3", "days", "ago", "--until", "yesterday")
    assert result.stdout.splitlines() == ["time,kind,name,value,quality,user,message"]


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        *((text, "'" + text) for text in ("=1", "+1", "-1", "@SUM(1)", " =1", '"=1', "＝1")),
        ("a;=1", "a;'=1"),
        ("a\n+1", "a\n'+1"),
        ("\t=1", "'\t'=1"),
        *((text, text) for text in ("", "nasmyth-a", "2026-03-01T22:00:00.000000Z", "MoveTo(1, -2)")),
    ],
)
def test_text_cannot_become_a_formula(text, safe):
    assert as_text(text) == safe


def test_archive_goes_to_sqlite_in_the_state_folder_by_default(used, tmp_path):
    result = m3("archive", "--url", used.url, "--state-dir", tmp_path / "new", "--once", "--json")
    database = Database(str(tmp_path / "new" / "archive.sqlite"))
    counts = [database.query(f"SELECT count(*) FROM m3_{x}")[0][0] for x in ("values", "alarms", "commands")]
    assert json.loads(result.stdout) == {"database": database.url, "rows": sum(counts), "gap": None}
    assert database.query("SELECT outcome, arguments FROM m3_commands WHERE name = 'Lock' ORDER BY time") == [
        (outcome, json.dumps([FORMULA])) for outcome in ("accepted", "done")
    ]


def test_a_file_that_is_no_database_is_left_alone(used, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("the night's log\n" * 20)
    result = m3("archive", "--url", used.url, "--db", notes, "--once")
    assert (result.exit_code, notes.read_text()) == (1, "the night's log\n" * 20)
    assert "not a database" in result.stderr


def test_a_wrong_password_is_not_repeated(used, cluster):
    cluster.start()
    result = m3("archive", "--url", used.url, "--db", cluster.url("postgres", "s3cret"), "--once")
    assert result.exit_code == 1
    assert "authentication failed" in result.stderr
    assert "process list" in result.stderr
    assert "s3cret" not in result.output


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("history --from soon", 2, "is not a time"),
        ("history --from 99999999999d", 2, "is not a time"),
        ("history --from 1h --to 2h", 2, "must be before"),
        ("history --variable Tilt.Angel", 2, "Did you mean Tilt.Angle"),
        ("history -o old.csv", 3, "No controller"),
        ("archive --once --db a.sqlite", 3, "No controller"),
        ("archive --interval nan", 2, "--interval"),
        ("archive --once --db mysql://m3:s3cret@localhost/m3", 2, "must be given as"),
        ("archive --once --db m3:s3cret@localhost/m3", 2, "must be given as"),
        ("archive --once --db password=s3cret", 2, "must be given as"),
        ("archive --once --db postgresql://m3:a@s3cret@localhost/m3", 2, "PGPASSWORD"),
        ("archive --once --db postgresql://m3:s3cret/a@localhost/m3", 2, "PGPASSWORD"),
        ("archive --once --db postgresql://m3:s3cret%zz@localhost/m3", 2, "PGPASSWORD"),
    ],
)
def test_bad_input_is_explained_and_touches_no_file(arguments, status, message, tmp_path, monkeypatch):
    if "postgresql" in arguments:
        pytest.importorskip("psycopg", reason="needs the extra postgres")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.csv").write_text("kept")
    result = m3(*arguments.split(), "--url", f"opc.tcp://127.0.0.1:{free_port()}")
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr
    assert "s3cret" not in result.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "kept"}


@pytest.mark.long
def test_the_archiver_outlives_an_outage_of_each_side_with_no_loss_and_no_duplicate(
    cluster, tmp_path, monkeypatch
):
    port = free_port()
    monkeypatch.setattr("controller.simulation.testbed.free_port", lambda: port)  # the same after the restart
    database, log = cluster.new_database(), tmp_path / "archive.log"

    def logged(text):
        return log.read_text().count(text)

    def archived(reason):
        return database.query(f"SELECT 1 FROM m3_values WHERE name = 'M3.LockReason' AND text = '{reason}'")

    with ExitStack() as stack:
        with run_simulator(tmp_path, speed=1) as first:
            command = [*M3, "archive", "--url", first.url, "--interval", "0.5"]
            output = stack.enter_context(log.open("w"))
            environment = os.environ | {"M3_DB": database.url}
            archiver = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
            stack.callback(archiver.wait)
            stack.callback(archiver.kill)
            until(lambda: logged("up to date"))
            cluster.stop()
            first.client.lock("while the database was away")
            until(lambda: logged("cannot be used"))
        until(lambda: logged("No controller"))
        cluster.start()
        second = stack.enter_context(run_simulator(tmp_path, speed=1))
        second.client.unlock()
        end = datetime.now(UTC)
        second.client.lock("at the end")
        until(lambda: archived("at the end"))
        archiver.terminate()
        assert archiver.wait(60) == 0
        assert m3("archive", "--url", second.url, "--db", database.url, "--once").exit_code == 0
        samples = [sample for path in HISTORISED for sample in second.client.history(path, LONG_AGO, end)]
        events = [event.id.hex() for event in second.client.events(LONG_AGO, end)]

    before_end = f"WHERE time < '{end.isoformat()}'"
    values = database.query(f"SELECT name, time, quality FROM m3_values {before_end}")
    assert Counter((name, as_time(time), quality) for name, time, quality in values) == Counter(
        (sample.path, sample.time, sample.quality) for sample in samples
    )
    tables = " UNION ALL ".join(f"SELECT event_id FROM m3_{x} {before_end}" for x in ("alarms", "commands"))
    assert sorted(event_id for (event_id,) in database.query(tables)) == sorted(events)
    assert archived("while the database was away")
    assert database.query("SELECT * FROM m3_gaps") == []
    assert not any(map(logged, (PASSWORD, quote(PASSWORD, safe=""), "Traceback")))
