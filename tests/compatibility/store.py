"""`python -m tests.compatibility.store` keeps a sample of what this release stores, for later ones."""

import contextlib
import json
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

import tomlkit

from controller.model.variables import VERSION
from controller.security.certificates import ClientCertificates, client_identity
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.settings.files.loading import load_settings
from controller.simulation.testbed import run_simulator
from tests.cli.running import m3

STORED = Path(__file__).with_name("stored")
PASSWORD = "only for this fixture"
LOCK_REASON = "Exposure under way"
_CONFIGURATION = """
[positions.cassegrain]
tilt_deg = 0.0

[positions."Coudé"]
tilt_deg = 1.0
rotation_deg = 20.0
"""
_KEPT_VARIABLES = ("M3.Focus", "M3.State", "M3.Counters.Moves")
_KEPT_EVENTS = 6


def store(target, scratch):
    (scratch / "m3.toml").write_text(_CONFIGURATION, encoding="utf-8")
    start = ("simulator.stage_mm=-34", "simulator.rotation_deg=10")
    with run_simulator(scratch, *start, speed=20, config=scratch / "m3.toml") as running:
        _run("accept", "--yes", "--homings=2", f"--output={scratch}/acceptance.html", M3_URL=running.url)
        running.client.goto("Coudé")
        running.client.lock(LOCK_REASON)
        _run("archive", "--once", f"--db={scratch}/archive.sqlite", M3_URL=running.url)
    state = running.state_dir
    UserFile(state).put("ada", Role.ENGINEER, PASSWORD)
    ClientCertificates(state).trust(client_identity(scratch / "client").certificate)

    # No private key is kept.
    shutil.copytree(
        state / "security/trusted", target / "security/trusted", ignore=shutil.ignore_patterns(".*")
    )
    for name in ("state.json", "command-ids.json", "simulator.json", "security/users.json"):
        shutil.copyfile(state / name, target / name)
    every_key = load_settings(state / "config.toml").model_dump(mode="json", exclude_none=True)
    (target / "config.toml").write_text(tomlkit.dumps(every_key), encoding="utf-8")
    run = json.loads((scratch / "acceptance.json").read_text(encoding="utf-8"))
    (target / "acceptance.json").write_text(json.dumps(_thinned(run), indent=1) + "\n", encoding="utf-8")
    _dump(state / "history.sqlite", target, _history_pruning())
    _dump(scratch / "archive.sqlite", target, _archive_pruning())


def _run(*arguments, **environment):
    result = m3(*arguments, **environment)
    assert result.exit_code == 0, result.output


def _thinned(value):
    """Curves and traces keep three points."""
    if isinstance(value, dict):
        return {key: _thinned(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_thinned, value)) if value and isinstance(value[0], dict) else value[:3]
    return value


def _history_pruning():
    wanted = " OR ".join(f"name LIKE '%{name}'" for name in _KEPT_VARIABLES)
    events = "SELECT records.id FROM records, series WHERE series = series.id AND name NOT LIKE '%M3.%'"
    return f"""
        DELETE FROM records WHERE series NOT IN (SELECT id FROM series WHERE {wanted})
            AND id NOT IN ({events} ORDER BY 1 DESC LIMIT {_KEPT_EVENTS});
        DELETE FROM series WHERE id NOT IN (SELECT series FROM records);"""


def _archive_pruning():
    return f"""
        DELETE FROM m3_values WHERE name NOT IN {_KEPT_VARIABLES};
        DELETE FROM m3_progress WHERE name LIKE 'M3.%' AND name NOT IN {_KEPT_VARIABLES};
        DELETE FROM m3_commands WHERE name = 'InitializeFull';"""


def _dump(database, target, pruning):
    """As SQL, which can be read."""
    with contextlib.closing(sqlite3.connect(database)) as sql:
        sql.executescript(pruning)
        pragmas = [
            f"PRAGMA {name} = {sql.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("auto_vacuum", "user_version")
        ]
        (target / f"{database.name}.sql").write_text(
            "\n".join([*pragmas, *sql.iterdump(), ""]), encoding="utf-8"
        )


if __name__ == "__main__":
    if (STORED / VERSION).exists():
        sys.exit(f"{STORED / VERSION} exists. Delete it only if {VERSION} has not been released.")
    with tempfile.TemporaryDirectory() as folder:
        store(STORED / VERSION, Path(folder))
