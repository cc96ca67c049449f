"""What a release stored opens whole in every later one. Each folder of `stored` is from one release."""

import contextlib
import gzip
import json
import shutil
import sqlite3
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import TypeAdapter

from controller.client import Client, State
from controller.opcua.history.database import Database
from controller.runtime.recording import file_format
from controller.runtime.state import drives_file, lock_file, state_file
from controller.runtime.state.as_json import named
from controller.runtime.state.command_ids import CommandIds
from controller.security.certificates import ClientCertificates, client_identity, server_identity
from controller.settings.files.loading import load_settings
from controller.settings.keys import flatten
from controller.settings.tables.server import ServerSettings
from controller.simulation.testbed import run_simulator
from controller.tools.acceptance.record import Record
from controller.tools.acceptance.results import evaluate, read_baseline
from controller.tools.archive.backends import backend_for
from controller.tools.archive.database import Archive
from controller.tools.archive.rows import GapRow
from simulator import load_parameters
from simulator.storage import FILE_NAME, restore
from simulator.wires import flash
from simulator.wires.catalog import STATION
from simulator.wires.slave import Slave
from tests.compatibility.formats import FORMATS
from tests.compatibility.store import LOCK_REASON, PASSWORD, STORED

RELEASES = sorted(STORED.iterdir())
MACHINES = sorted(STORED.with_name("machines").glob("*.json"))
FILES = STORED.with_name("files")
RECORDINGS = [
    Path(__file__).parents[1] / "runtime/fixtures/recording-v1.m3rec",
    *sorted(FILES.glob("*.m3rec")),
]
HISTORIES = sorted(FILES.glob("history-*.sql"))
EPOCH = datetime.fromtimestamp(0, UTC)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def state(request, tmp_path):
    return unpacked(request.param, tmp_path / "state")


def unpacked(release, folder):
    shutil.copytree(release, folder)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)  # git does not keep these.
    for dump in folder.glob("*.sql"):
        from_dump(dump, dump.with_suffix(""))
    return folder


def from_dump(dump, database):
    with contextlib.closing(sqlite3.connect(database)) as sql:
        sql.executescript(dump.read_text(encoding="utf-8"))
    return database


def query(database, statement):
    with contextlib.closing(sqlite3.connect(database)) as sql:
        return sql.execute(statement).fetchall()


def loaded(path):
    return (tomllib.loads if path.suffix == ".toml" else json.loads)(path.read_text(encoding="utf-8"))


def leaves(table, prefix=""):
    for name, value in table.items():
        yield from leaves(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def json_lines(recording):
    return [json.loads(line) for line in gzip.decompress(recording.read_bytes()).splitlines()]


def holds_all_of(now, stored):
    """Later releases add keys to objects, and fields to the ends of arrays."""
    if isinstance(stored, dict):
        return all(key in now and holds_all_of(now[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(now) >= len(stored) and all(map(holds_all_of, now, stored))
    return now == stored


def test_every_version_of_every_format_has_a_fixture(tmp_path):
    files = {
        "Configuration": "config.toml",
        "State": "state.json",
        "Command ids": "command-ids.json",
        "Users": "security/users.json",
        "Simulated machine": "simulator.json",
        "Acceptance run": "acceptance.json",
    }
    found = set()
    for release in RELEASES:
        folder = unpacked(release, tmp_path / release.name)
        found |= {(name, loaded(folder / file)["version"]) for name, file in files.items()}
        found.add(("History", *query(folder / "history.sqlite", "PRAGMA user_version")[0]))
        found.add(("Archive", *query(folder / "archive.sqlite", "SELECT max(version) FROM m3_archive")[0]))
    found |= {("Simulated machine", loaded(path)["version"]) for path in MACHINES}
    for name, pattern in (
        ("Simulated terminals", "simulator-terminals-*"),
        ("Terminals as found", "terminals-as-found-*"),
        ("Drive parameters", "drives-*"),
        ("Lock", "motion-lock-*"),
        ("State", "state-*"),
    ):
        found |= {(name, loaded(path)["version"]) for path in FILES.glob(pattern)}
    for dump in HISTORIES:
        found.add(("History", *query(from_dump(dump, tmp_path / dump.stem), "PRAGMA user_version")[0]))
    found |= {("Recording", json_lines(recording)[0]["version"]) for recording in RECORDINGS}
    assert found == {(name, old) for name, now in FORMATS.items() for old in range(1, now + 1)}


def test_a_controller_goes_on_from_the_state_folder(state, tmp_path):
    records = dict(
        query(
            state / "history.sqlite",
            "SELECT name, count(*) FROM records, series WHERE series = series.id GROUP BY 1",
        )
    )
    ((last_us,),) = query(state / "history.sqlite", "SELECT max(time_us) FROM records")
    end = datetime.fromtimestamp(last_us / 1e6 + 0.001, UTC)
    counters = loaded(state / "state.json")["memory"]["counters"]
    ClientCertificates(state).trust(client_identity(tmp_path / "ada").certificate)

    with (
        run_simulator(tmp_path, speed=2) as running,
        Client(running.url, user="ada", password=PASSWORD, client_dir=tmp_path / "ada", timeout_s=60) as m3,
    ):
        assert m3.read("M3.Session.Role") == "engineer"
        assert m3.status().lock_reason == LOCK_REASON
        assert m3.read("M3.Counters.Moves") == counters["moves"] > 0
        m3.unlock()
        m3.initialize()
        assert (m3.status().state, m3.status().focus) == (State.IDLE, "Coudé")
        truth = running.truth()
        assert (truth.rotation_deg, truth.tilt_deg) == pytest.approx((20, 1), abs=0.02)
        assert truth.powered_s == 0  # Both references held.
        m3.move(rotation_deg=22, tilt_deg=0.5)
        m3.goto("Coudé")
        assert (m3.status().in_position, m3.status().alarms) == (True, ())

        paths = [name.partition(";s=")[2] for name in records if ";s=" in name]
        samples = {path: list(m3.history(path, EPOCH, end)) for path in paths}
        events = list(m3.events(EPOCH, end))
    assert sum(map(len, samples.values())) + len(events) == sum(records.values())
    assert "Coudé" in [sample.value for sample in samples["M3.Focus"]]
    assert any(LOCK_REASON in event.message for event in events)


@pytest.mark.parametrize("sample", MACHINES, ids=lambda path: path.stem)
def test_a_simulated_machine_resumes_as_it_was_left(sample, tmp_path):
    stored = loaded(shutil.copyfile(sample, tmp_path / FILE_NAME))
    machine = restore(load_parameters(), tmp_path)
    machine.advance(1.0)
    truth = machine.truth()
    place = stored["rotation_deg"], stored["stage_mm"]
    assert (truth.rotation_deg, truth.stage_mm) == pytest.approx(place, abs=1e-4)
    assert truth.preload_nm > 14  # It was left at the clutch's peak.
    assert truth.temperature_c == stored["temperature_c"] != load_parameters().temperature_c
    pitch_arcsec = machine.parameters.encoder.pitch_error_arcsec
    assert pitch_arcsec == stored["pitch_error_arcsec"] != load_parameters().encoder.pitch_error_arcsec


@pytest.mark.parametrize("sample", sorted(FILES.glob("drives-*")), ids=lambda path: path.stem)
def test_saved_drives_keep_every_parameter(sample):
    assert [drive.model_dump() for drive in drives_file.load(sample)] == loaded(sample)["drives"]


@pytest.mark.parametrize("sample", sorted(FILES.glob("simulator-*")), ids=lambda path: path.stem)
def test_simulated_terminals_keep_their_settings(sample, tmp_path):
    path = shutil.copyfile(sample, tmp_path / flash.FILE_NAME)
    slaves = [Slave(device) for device in STATION]
    flash.restore(tmp_path, slaves, left_by_plc=True)
    flash.save(tmp_path, slaves, left_by_plc=True)
    assert loaded(path)["devices"] == loaded(sample)["devices"]


@pytest.mark.parametrize("sample", sorted(FILES.glob("motion-lock-*")), ids=lambda path: path.stem)
def test_a_lock_keeps_its_reason(sample):
    assert lock_file.LockFile(sample).load() == LOCK_REASON


@pytest.mark.parametrize(
    "sample",
    [*(release / "state.json" for release in RELEASES), *sorted(FILES.glob("state-*"))],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_state_keeps_all_that_it_knew(sample):
    memory = state_file.decode(sample.read_bytes(), "simulated")
    assert holds_all_of(named(memory), loaded(sample)["memory"])


@pytest.mark.parametrize("sample", RECORDINGS, ids=lambda path: path.stem)
def test_a_recording_keeps_every_value(sample):
    now = [json.loads(file_format.encode(entry)) for entry in file_format.read(sample)[1]]
    assert holds_all_of(now, json_lines(sample)[1:])


def test_every_setting_keeps_its_value(state):
    stored = dict(leaves(loaded(state / "config.toml")))
    del stored["version"]
    now = json.loads(json.dumps(flatten(load_settings(state / "config.toml"))))
    assert len(stored) > 70
    assert stored.items() <= now.items()


def test_no_command_id_comes_back(state):
    path = state / "command-ids.json"
    assert CommandIds(path, unix_time_s=0).first == loaded(path)["next_free_id"] > 1


def test_trusted_clients_and_keys_stay(state):
    (file,) = (state / "security/trusted").iterdir()
    (certificate,) = ClientCertificates(state).trusted.find()
    assert certificate.public_bytes(serialization.Encoding.DER) == file.read_bytes()
    assert certificate in ClientCertificates(state).trusted

    key = rsa.generate_private_key(65537, 2048)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    for folder in (state / "security/server", state / "client"):
        folder.mkdir(0o700)
        (folder / "key.pem").touch(0o600)
        (folder / "key.pem").write_bytes(pem)
    for identity in (server_identity(ServerSettings(), state), client_identity(state / "client")):
        assert identity.certificate.public_key() == key.public_key()


def test_the_archive_goes_on_where_it_ended_and_loses_no_row(state):
    path = state / "archive.sqlite"
    queries = [
        f"SELECT {', '.join(column[1] for column in query(path, f'PRAGMA table_info({table})'))} FROM {table}"
        for table in ("m3_values", "m3_alarms", "m3_commands", "m3_progress")
    ]
    before = [query(path, each) for each in queries]
    with contextlib.closing(Archive(backend_for(str(path)))) as archive:
        progress = archive.progress(simulated=True)
        assert archive.store([GapRow(EPOCH, progress["M3.Focus"])], {}) == 1
    assert all(before)
    assert progress == {name: datetime.fromisoformat(time) for name, time in before[-1]}
    assert [query(path, each) for each in queries] == before


def test_an_acceptance_run_compares_in_every_figure(state):
    stored, baseline = loaded(state / "acceptance.json"), read_baseline(state / "acceptance.json")
    results = evaluate(TypeAdapter(Record).validate_python(stored), baseline)
    assert stored["figures"]
    assert stored["figures"].items() <= {change.name: change.then for change in results.changes}.items()
    assert {each["name"] for each in stored["requirements"]} <= {each.name for each in results.requirements}


@pytest.mark.parametrize("dump", HISTORIES, ids=lambda path: path.stem)
def test_a_history_keeps_the_summaries_of_its_dropped_records(dump, tmp_path):
    path = from_dump(dump, tmp_path / "history.sqlite")
    with contextlib.closing(Database(path, 10**8, lambda: 0)) as database:
        assert database.summaries.of("ns=2;s=M3.Tilt.Angle").newest(10) == [1.5, 45.0]
