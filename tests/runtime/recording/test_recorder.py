import gzip
import html
import json
import math
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.mechanism.api.alarms import ALARMS
from controller.mechanism.api.commands import (
    Configure,
    EndDoubt,
    GoTo,
    Jog,
    Lock,
    MoveTo,
    Recover,
    Reset,
    ReturnToService,
    SetManual,
    Stop,
    TakeOutOfService,
    Unlock,
)
from controller.mechanism.deviator import Deviator
from controller.runtime.recording import file_format, recorder
from controller.runtime.recording.file_format import Frame, Segment
from controller.runtime.recording.recorder import ON_REQUEST, Recorder, save
from controller.runtime.replay import replay
from controller.runtime.state import state_file
from tests.runtime.recording.jam import SCANS, jam
from tests.runtime.rigs import initialized_rig

AWKWARD = "<script>$x$</script>"


def record(script, scans):
    """`script` has a command, or a function of the rig, by scan."""
    rig = initialized_rig()
    rig.scanner.recorder = Recorder()
    for scan in range(scans):
        action = script.get(scan)
        command = action(rig) if callable(action) else action
        rig.step([command] if command else [])
    return rig.scanner.recorder.contents()


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Many kinds of command, a stall, and a jam."""
    script = {
        5: Lock(AWKWARD),
        10: Unlock(),
        15: MoveTo(math.nan, math.inf),
        20: lambda rig: Configure(rig.core.settings),
        25: SetManual(True),
        30: Jog("tilt", 0.1),
        60: Stop(),
        200: SetManual(False),
        210: GoTo("folded_front"),
        350: lambda rig: rig.stall(0.1),
        500: lambda rig: rig.machine.inject("rotation.jam"),
        790: Reset(),
    }
    return save(record(script, 800), tmp_path_factory.mktemp("night"), ON_REQUEST, simulated=True)


def m3_replay(*arguments):
    return CliRunner().invoke(app, ["replay", *map(str, arguments)])


def edited(path, folder, edit):
    lines = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    edit(lines)
    copy = folder / "edited.m3rec"
    copy.write_bytes(gzip.compress("\n".join(map(json.dumps, lines)).encode()))
    return copy


def test_a_replay_agrees_and_writes_a_page_in_which_text_stays_text(night):
    result = m3_replay(night)
    assert result.exit_code == 0, result.output
    assert "800 of 800 scans" in result.output
    page = night.with_suffix(".html").read_text()
    assert "Around the last fault" in page
    assert "&lt;script&gt;$x$" in page
    assert "<script" not in page


def test_the_page_leads_with_the_fault_by_the_clock_and_its_remedy(tmp_path):
    fault = jam().fault
    path = save(jam().contents, tmp_path, fault.name, simulated=False)
    path = edited(path, tmp_path, lambda lines: lines[0].update(saved="2026-03-02T00:00:01+00:00"))
    result = m3_replay(path)
    assert (result.exit_code, result.output.partition(":")[0]) == (0, fault.name)
    page = html.unescape(path.with_suffix(".html").read_text().partition("<body>")[2])
    second = math.floor(61 - (SCANS - 1 - jam().fault_scan) / 100)
    in_order = [
        f"<h1>Fault at 23:59:{second} UTC on 1 March 2026",
        fault.message,
        "What to do",
        ALARMS[fault.name].remedy.partition("`")[0],
        "<svg",
        "All outputs are the same",
    ]
    assert sorted(in_order, key=page.index) == in_order


def test_the_first_output_that_differs_is_named(night, tmp_path):
    def change_speeds(lines):
        frames = [line for line in lines if isinstance(line, list)]
        for frame in (frames[400], frames[450]):
            frame[3][1][1] = 12345

    result = m3_replay(edited(night, tmp_path, change_speeds), "--json")
    assert result.exit_code == 1
    difference = json.loads(result.stdout)["difference"]
    assert (difference["scan"], difference["output"], difference["recorded"]) == (
        400,
        "abl.speed_rpm",
        "12345",
    )
    assert "first difference" in (tmp_path / "edited.html").read_text()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[0].update(version=file_format.VERSION + 1), "upgrade"),
        (lambda lines: lines[0].clear(), "not a recording"),
        (lambda lines: lines[1]["settings"].update(novelty=1), "line 2"),
        (lambda lines: lines[5].clear(), "line 6"),
        (lambda lines: lines[5][2].append({"command": "Dance"}), "line 6"),
        (lambda lines: lines.__delitem__(slice(2, None)), "no scans"),
    ],
)
def test_a_recording_that_does_not_fit_is_refused(night, tmp_path, edit, message):
    result = m3_replay(edited(night, tmp_path, edit))
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_file_that_is_missing_foreign_or_cut_short_is_refused(night, tmp_path):
    file = tmp_path / "file.m3rec"
    assert "cannot read" in m3_replay(file).stderr
    for data, message in [(b"", "not a"), (b"text", "not a"), (night.read_bytes()[:5000], "cut short")]:
        file.write_bytes(data)
        result = m3_replay(file)
        assert result.exit_code == 2
        assert message in result.stderr


def test_the_page_never_replaces_the_recording(night):
    before = night.read_bytes()
    assert m3_replay(night, "--output", night).exit_code == 2
    assert night.read_bytes() == before


def test_a_recording_of_the_first_format_still_opens():
    header, entries = file_format.read(Path(__file__).parents[1] / "fixtures/recording-v1.m3rec")
    frames = [entry for entry in entries if isinstance(entry, Frame)]
    assert (header.reason, len(frames)) == (ON_REQUEST, 20)
    assert frames[2].commands == (GoTo("folded_front"),)
    assert frames[2].outputs.replies[0].accepted
    assert frames[0].inputs.sensors.bus_up
    assert frames[0].inputs.pos.ready
    assert replay(Path(__file__).parents[1] / "fixtures/recording-v1.m3rec").compared > 0


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr(recorder, "SEGMENT_SCANS", 50)
    monkeypatch.setattr(recorder, "KEPT_SCANS", 500)


def test_memory_is_bounded_and_a_replay_begins_at_the_first_rest_left_in_it(short_memory, tmp_path):
    script = {0: GoTo("folded_front"), 300: Stop(), 700: GoTo("folded_front")}
    result = replay(save(record(script, 900), tmp_path, ON_REQUEST, simulated=True))
    assert 500 <= result.scans <= 600
    assert 200 < result.compared < result.scans
    assert result.difference is None


def test_a_night_of_doubt_and_repair_replays_exactly_from_each_checkpoint(monkeypatch, tmp_path):
    monkeypatch.setattr(recorder, "SEGMENT_SCANS", 200)
    script = {
        5: TakeOutOfService("tilt_high_switch", AWKWARD),
        10: MoveTo(10.5),
        50: MoveTo(10.5),
        600: lambda rig: rig.machine.inject("encoder.jump"),
        850: Recover(),
        3400: lambda rig: rig.machine.inject("abl.cable_pulled"),
        4000: Reset(),
        4300: GoTo("cassegrain"),
        4700: EndDoubt("rotation", "seen"),
        4710: ReturnToService("tilt_high_switch"),
    }
    _, entries = file_format.read(save(record(script, 4750), tmp_path, ON_REQUEST, simulated=True))
    cores, resumed_with = [], set()
    for entry in entries:
        if isinstance(entry, Segment):
            if entry.checkpoint:
                cores = [*cores[-1:], Deviator.from_checkpoint(*entry)]
                resumed_with |= {alarm.name for alarm in entry.checkpoint.alarms}
            continue
        assert all(reply.accepted for reply in entry.outputs.replies), entry.outputs.replies
        for core in cores:
            assert core.scan(entry.inputs, entry.dt_s, entry.commands) == entry.outputs
            assert (core.state, core.alarms) == (entry.state, entry.alarms)
        if memory := entry.outputs.memory:
            assert state_file.decode(state_file.encode(memory, "real"), "real") == memory
    assert resumed_with >= {"OutOfService", "EncoderJumped", "RotationInDoubt", "DriveLinkLost"}


def test_a_move_longer_than_the_memory_is_plotted_but_never_called_the_same(short_memory, tmp_path):
    result = m3_replay(save(record({0: GoTo("folded_front")}, 700), tmp_path, ON_REQUEST, simulated=True))
    assert result.exit_code == 1
    assert "Nothing could be replayed" in result.output
    assert "<h1>No fault" in next(tmp_path.glob("*.html")).read_text()


def test_disk_use_is_bounded_and_requests_do_not_push_out_faults_or_users_files(tmp_path, monkeypatch):
    (tmp_path / "keep-me.m3rec").touch()
    fault = save([], tmp_path, "BusLost", simulated=True)
    requests = [save([], tmp_path, ON_REQUEST, simulated=True) for _ in range(recorder.KEPT_FILES + 5)]
    assert set(tmp_path.iterdir()) == {tmp_path / "keep-me.m3rec", fault, *requests[5:]}
    monkeypatch.setattr(recorder, "KEPT_BYTES", 25_000)
    large = [save([bytes(10_000)], tmp_path, "BusLost", simulated=True) for _ in range(4)]
    assert set(tmp_path.glob("*BusLost*")) == set(large[2:])


def test_a_checkpoint_with_a_field_that_this_release_does_not_know_is_refused(tmp_path):
    path = save(record({}, 300), tmp_path, ON_REQUEST, simulated=True)
    text = gzip.decompress(path.read_bytes())
    assert b'"wild_samples"' in text
    path.write_bytes(gzip.compress(text.replace(b'"wild_samples"', b'"odd_samples"')))
    with pytest.raises(file_format.RecordingError, match="does not fit this release"):
        replay(path)
