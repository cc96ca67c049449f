"""A file past a limit is refused in a line, by a process that has little memory and little processor time."""

import gzip
import json
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from controller.settings.files.limits import MAX_BYTES
from controller.settings.files.loading import load_settings, parse_settings
from controller.simulation.testbed import free_port
from controller.tools.acceptance.results import HEAD_BYTES, read_baseline
from tests.cli.running import m3
from tests.compatibility.store import STORED

RECORDING = Path(__file__).parents[1] / "runtime/fixtures/recording-v1.m3rec"
HEADER, SEGMENT, SCAN = gzip.decompress(RECORDING.read_bytes()).splitlines(keepends=True)[:3]
START = gzip.compress(HEADER + SEGMENT)
RUN = b'{"format": "m3-acceptance", "version": 1, "started": "2026-01-01T00:00:00Z", "simulated": true, '

CHECK, REPLAY = ("config", "check"), ("replay",)
COMPARE, TRUST = ("accept", f"--url=opc.tcp://127.0.0.1:{free_port()}", "--compare"), ("cert", "trust")
CASES = {
    "deep key": (CHECK, lambda: b"a." * 40_000 + b"a = 1", "line 1 is too deeply nested"),
    "deep quoted key": (CHECK, lambda: b"\n" + b'"#" . ' * 40_000 + b"a = 1", "line 2 is too deeply nested"),
    "deep table": (CHECK, lambda: b"[" + b"a." * 40_000 + b"a]", "limit is 16 levels"),
    "deep inline key": (CHECK, lambda: b"a = {" + b"a." * 40_000 + b"a = 1}", "limit is 16 levels"),
    "deep list": (CHECK, lambda: b"a = " + b"[" * 40_000, "limit is 16 levels"),
    "many keys": (CHECK, lambda: b"".join(b"k%d=1\n" % n for n in range(40_000)), "over 5,000 keys"),
    "many lines": (CHECK, lambda: b"\r" * 900_000 + b"a", "over 50,000 lines"),
    "many accents": (CHECK, lambda: ("a" + "\u0315\u0300" * 240_000).encode(), "not valid TOML"),
    "many quotes": (CHECK, lambda: b'"\\' * 400_000, "not valid TOML"),
    "many positions": (
        CHECK,
        lambda: b"".join(b"positions.p%d.tilt_deg = 1\n" % n for n in range(201)),
        "that makes 201 positions, and the limit is 200",
    ),
    "large recording": (REPLAY, lambda: START + bytes(20_000_000), "over the limit of 20 MB"),
    "many scans": (REPLAY, lambda: START + gzip.compress(SCAN * 1000) * 190, "over 50,000 lines"),
    "long scans": (REPLAY, lambda: START + gzip.compress(b" " * 10**6 + SCAN) * 900, "150 MB unpacked"),
    "long line": (REPLAY, lambda: START + gzip.compress(b" " * 10**6) * 900, "4 MB in line 3"),
    "wide line": (REPLAY, lambda: START + gzip.compress(b"[" + b"[]," * 10**6), "20,000 values in line 3"),
    "deep line": (REPLAY, lambda: START + gzip.compress(b"[" * 10**4), "damaged near line 3"),
    "many members": (REPLAY, lambda: START + gzip.compress(b"") * 900_000, "1,000 gzip members"),
    "large run": (COMPARE, lambda: b"[" + b"[]," * 10**7, "first 1 MB"),
    "deep run": (COMPARE, lambda: b"[" * 10**5, "too deeply nested"),
    "many figures": (
        COMPARE,
        lambda: RUN + b'"figures": ' + json.dumps(dict.fromkeys(range(50_000), "x")).encode() + b"}",
        "over 1,000 figures",
    ),
    "large certificate": (TRUST, lambda: bytes(200_000), "over the limit of 0.1 MB"),
}
# All cases run in one process, since its start costs more than they do. Before there were limits, single
# cases took gigabytes or minutes.
MEMORY_BYTES = 300_000_000
PROCESSOR_S = 60


def refuse_all(folder):
    from controller.tools.report import replay  # noqa: F401  # before the cap: numpy reserves much

    size_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size_bytes + MEMORY_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_S,) * 2)
    for name, (command, contents, message) in CASES.items():
        (file := Path(folder) / "file").write_bytes(contents())
        result = m3(*command, file, M3_STATE_DIR=folder)
        assert result.exit_code == 2 and message in result.stderr, (name, result.output)
        assert len(result.stderr.splitlines()) == 1, name


def test_each_is_refused_under_a_cap(tmp_path):
    code = f"from tests.cli.test_large_files import *; refuse_all({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


def test_an_override_has_the_same_limits():
    deep = "{" + "a." * 2000 + "a = 1}"
    result = m3("config", "check", STORED / "0.1.0/config.toml", f"--set=rotation.speed_deg_s={deep}")
    assert result.exit_code == 2 and '"{a.a.a' in result.stderr


def test_dots_and_brackets_in_comments_and_text_are_not_depth():
    odd = ".[{" * 50
    ports = (f'"\\"{odd}"', f"'{odd}'", f'"""\n{odd}"\n1{odd}"""')
    lines = (
        f"drives.{name}.port = {port} # {odd}"
        for name, port in zip(("pos", "abl", "tilt"), ports, strict=True)
    )
    assert parse_settings("\n".join(lines)).drives.abl.port == odd


@pytest.mark.parametrize("line", ["# {}\n", 'server.tls_key = "k"\nserver.tls_certificate = "{}"\n'])
def test_the_largest_configuration_is_sent_in_a_text_that_the_server_takes(tmp_path, line):
    from controller.cli.remote.config import _read_to_send

    (file := tmp_path / "m3.toml").write_text(line.format("x" * (MAX_BYTES - len(line.format("")))))
    _, text = _read_to_send(file)
    assert len(text.encode()) <= MAX_BYTES
    assert parse_settings(text) == load_settings(file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_run_with_traces_of_any_length_compares(tmp_path, encoding):
    sample = STORED / "0.1.0/acceptance.json"
    run = json.loads(sample.read_bytes())
    run["moves"][0]["trace"]["time_s"] = [0.125] * HEAD_BYTES
    (tmp_path / "run.json").write_text(json.dumps(run), encoding=encoding)
    assert read_baseline(tmp_path / "run.json") == read_baseline(sample)


def test_a_long_replay_shows_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.cli.local.replay.QUIET_S", 0)
    result = m3("replay", RECORDING, "--json", f"--output={tmp_path}/page.html")
    assert result.stderr.splitlines()[-2:] == ["Replaying: 100 %", "Drawing the plots"]
    assert json.loads(result.stdout)["scans"] == 20
