import pytest

from controller.client import AsyncClient, ClientError, State
from controller.opcua import recordings
from controller.runtime.recording import excerpt as module
from controller.runtime.recording.excerpt import excerpt
from controller.runtime.recording.names import KEPT_FILES, ON_REQUEST, recorded_faults
from controller.runtime.recording.recorder import save
from tests.opcua.scripted import Served
from tests.runtime.recording.jam import SCANS, jam


def saved(folder, reason=None):
    return save(jam().contents, folder, reason or jam().fault.name, simulated=True)


def test_an_excerpt_shows_the_wheel_stop_while_its_motor_runs_on(tmp_path):
    found = excerpt(saved(tmp_path))
    assert (next(iter(found.faults.items())), found.state, found.goal) == (
        jam().fault,
        "moving",
        "folded_front",
    )
    curves = found.curves
    assert {len(curve) for curve in curves.values()} == {len(curves["time_s"])}
    assert curves["time_s"][0] == pytest.approx(-jam().fault_scan / 100, abs=0.015)
    assert curves["encoder_deg"][-1] == pytest.approx(jam().turned_deg, abs=0.02)
    assert 0.3 < curves["pos_deg"][-1] - curves["encoder_deg"][-1] < 1.5
    assert curves["tilt_mm"][-1] == pytest.approx(curves["scale_mm"][-1], abs=0.05)
    assert curves["scale_mm"][-1] > 1
    at = curves["time_s"].index(0)
    assert curves["pos_demand_rpm"][at - 1] > 4000 and curves["pos_demand_rpm"][-1] == 0
    assert curves["pos_ma"][at] > 1.5 * curves["pos_ma"][at - 25]


def test_the_goal_is_found_before_the_part_that_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "BEFORE_S", 1.0)
    monkeypatch.setattr(module, "_TAIL_S", 4.0)
    found = excerpt(saved(tmp_path))
    assert (found.goal, found.curves["time_s"][0]) == ("folded_front", -1.0)


def test_after_a_crash_the_excerpt_is_the_end(tmp_path):
    times_s = excerpt(saved(tmp_path, "Crash")).curves["time_s"]
    assert (len(times_s), times_s[-1]) == (SCANS // 2, 0)


def test_only_the_recorder_s_own_files_of_faults_are_listed_and_few_of_them(tmp_path):
    assert recorded_faults(tmp_path / "missing") == []
    ours = [f"202601{day:02}T030405.000000Z-BusLost.m3rec" for day in range(1, KEPT_FILES + 2)]
    others = ["keep-me.m3rec", f"{ours[-1]}.new", ours[0].replace("01", "13", 1)]
    for name in (*ours, *others, ours[-1].replace("BusLost", ON_REQUEST)):
        (tmp_path / name).touch()
    assert [fault.file for fault in recorded_faults(tmp_path)] == ours[:0:-1]


async def test_a_client_gets_an_excerpt_however_slow_and_no_other_file(tmp_path, monkeypatch):
    reads = []
    monkeypatch.setattr(recordings, "_MAX_WAIT_S", 0)
    monkeypatch.setattr(module, "excerpt", lambda path: reads.append(path) or excerpt(path))
    folder = tmp_path / "recordings"
    damaged, request, path = (saved(folder, reason) for reason in ("BusLost", ON_REQUEST, None))
    damaged.write_bytes(damaged.read_bytes()[:5000])
    with Served(tmp_path) as served:
        async with AsyncClient(served.url) as m3:
            faults = await m3.recorded_faults()
            assert [(each.file, each.name) for each in faults] == [
                (path.name, jam().fault.name),
                (damaged.name, "BusLost"),
            ]
            for _ in range(2):
                found = await m3.fault_excerpt(path.name)
                assert (found.state, found.curves) == (State.MOVING, excerpt(path).curves)
            assert reads == [path]
            with pytest.raises(ClientError, match=f"read: {damaged.name} is cut short"):
                await m3.fault_excerpt(damaged.name)
            for name in ("", "../m3.toml", str(path), request.name):
                with pytest.raises(ClientError, match="no such recording"):
                    await m3.fault_excerpt(name)
