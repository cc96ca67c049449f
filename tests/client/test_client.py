"""The client against a running controller, judged by the simulated machine."""

import asyncio
import tomllib
from contextlib import aclosing
from datetime import UTC, datetime

import pytest

from controller.client import (
    AsyncClient,
    CommandAborted,
    CommandFailed,
    InvalidRequest,
    NoServer,
    Outcome,
    Refused,
    State,
    WaitTimeout,
    streams,
)
from tests.client.shared import kill_server, manual_examples, until


def test_a_named_move_ends_where_the_status_says(ready):
    done = ready.client.goto("NEAR")
    status, truth = ready.client.status(), ready.truth()
    assert (done.outcome, done.progress) == (Outcome.DONE, 1)
    assert (status.state, status.focus, status.in_position) == (State.IDLE, "near", True)
    assert status.command.id == done.id
    assert (truth.rotation_deg, truth.tilt_deg) == pytest.approx((12, 0.5), abs=0.01)
    assert (status.rotation_deg, status.tilt_deg) == pytest.approx((12, 0.5), abs=0.001)
    assert not truth.motors_powered


def test_a_move_of_one_axis_leaves_the_other(ready):
    ready.client.move(rotation_deg=8, tilt_deg=0.2)
    ready.client.move(tilt_deg=0.4)
    assert (ready.truth().rotation_deg, ready.truth().tilt_deg) == pytest.approx((8, 0.4), abs=0.01)
    ready.client.move(rotation_deg=9)
    assert (ready.truth().rotation_deg, ready.truth().tilt_deg) == pytest.approx((9, 0.4), abs=0.01)


def test_a_refusal_gives_the_reason_and_powers_nothing(ready):
    powered_s = ready.truth().powered_s
    with pytest.raises(Refused, match="nasmyth_a"):
        ready.client.goto("nowhere")
    with pytest.raises(Refused):
        ready.client.move(tilt_deg=float("nan"))
    assert ready.truth().powered_s == powered_s


def test_a_wait_is_bounded_and_a_stop_aborts_the_move(ready, slow):
    move = ready.client.move(rotation_deg=260, wait=False)
    with pytest.raises(WaitTimeout):
        ready.client.wait(move, timeout_s=0)
    ready.client.stop()
    with pytest.raises(CommandAborted):
        ready.client.wait(move)
    assert [step.outcome for step in ready.client.follow(move)] == [Outcome.ABORTED]
    assert not ready.truth().motors_powered


def test_a_failure_carries_its_alarm_which_can_be_acknowledged(ready):
    ready.fault("rotation.jam")
    with pytest.raises(CommandFailed) as raised:
        ready.client.move(rotation_deg=100)
    fault = raised.value.alarms[0]
    assert fault.message in str(raised.value)
    assert fault.remedy in str(raised.value)
    assert not fault.acknowledged
    ready.client.acknowledge(fault.name, "seen")
    assert next(alarm for alarm in ready.client.alarms() if alarm.name == fault.name).acknowledged


def test_the_last_calibration_and_homing_can_be_read(ready):
    curve = ready.client.clutch_curve()
    assert len(curve.forward.angle_deg) == len(curve.forward.fit_ma) > 10
    assert 50 < curve.amplitude_ma < 200
    assert ready.client.homing().switch_to_stop_mm == pytest.approx(1.0, abs=0.1)


async def test_watch_and_subscribe_follow_a_move(ready, slow):
    async with (
        AsyncClient(ready.url) as m3,
        aclosing(m3.subscribe(["M3.Rotation.Angle"], 0.05)) as samples,
        aclosing(m3.watch(0.05)) as statuses,
        asyncio.timeout(60),
    ):
        start_deg = (await anext(samples)).value
        await m3.move(rotation_deg=260, wait=False)
        moving = await anext(each async for each in statuses if each.rotation_deg > start_deg + 0.5)
        await m3.stop()
        stopped = await anext(each async for each in statuses if each.state is State.IDLE)
        await anext(each async for each in samples if each.value == stopped.rotation_deg)
    assert (moving.state, moving.command.outcome) == (State.MOVING, Outcome.RUNNING)
    assert stopped.rotation_deg == pytest.approx(ready.truth().encoder_deg, abs=0.01)


def test_the_history_comes_whole_and_in_order_across_pages(ready, monkeypatch):
    monkeypatch.setattr(streams, "_PAGE_SIZE", 2)
    start = datetime.now(UTC)
    for reason in "abc":
        ready.client.lock(reason)
        ready.client.unlock()

    def reasons():
        return [sample.value for sample in ready.client.history("M3.LockReason", start)]

    def accepted():
        events = ready.client.events(start, fields=["2:CommandName", "2:Outcome"])
        return [
            event.fields["2:CommandName"] for event in events if event.fields.get("2:Outcome") == "accepted"
        ]

    until(lambda: len(reasons()) >= 6 and len(accepted()) >= 6)
    assert reasons() == ["a", "", "b", "", "c", ""]
    assert accepted() == ["Lock", "Unlock"] * 3


def test_a_draft_takes_effect_only_when_it_is_applied_and_is_stored_only_when_saved(ready):
    m3 = ready.client

    def holds():
        copies = (tomllib.loads(m3.configuration(copy)) for copy in ("remote", "current", "local"))
        return [copy["rotation"]["hold_counts"] for copy in copies]

    assert "rotation.hold_counts" in m3.edit_configuration({"rotation.hold_counts": 0})
    with pytest.raises(Refused, match="hold_counts"):
        m3.apply_configuration()
    m3.discard_configuration()
    assert (
        m3.edit_configuration({"rotation.hold_counts": 12, "tilt.hold_um": 3, "drives.pos.node": None}) == {}
    )
    assert holds() == [12, 10, 10]
    m3.apply_configuration()
    assert holds() == [12, 12, 10]
    m3.save_configuration()
    assert holds() == [12, 12, 12]


def test_a_recording_is_on_the_disk_when_the_call_returns_even_during_a_move(ready, slow):
    ready.client.move(rotation_deg=260, wait=False)
    note = ready.client.save_recording().note
    assert any(file.name in note for file in (ready.state_dir / "recordings").iterdir())


def test_a_position_that_is_taught_but_not_stored_is_a_failure(ready):
    file = ready.state_dir / "config.toml"
    stored = file.read_bytes()
    ready.client.goto("near")
    file.write_text("[broken")
    try:
        with pytest.raises(CommandFailed, match=r"config\.toml, line 1"):
            ready.client.teach("near")
    finally:
        file.write_bytes(stored)


@pytest.mark.parametrize(
    "request_",
    [
        lambda m3: m3.read("M3.Nothing"),
        lambda m3: next(m3.subscribe(["M3.Nothing"])),
        lambda m3: next(m3.history("M3.Nothing", datetime(2020, 1, 1, tzinfo=UTC))),
        lambda m3: next(m3.history("M3.State", datetime(2020, 1, 1))),
        lambda m3: m3.move(),
        lambda m3: m3.goto(5),
        lambda m3: m3.goto("\udce9"),
        lambda m3: m3.edit_configuration({"rotation.nothing": 1}),
        lambda m3: m3.edit_configuration({"rotation.speed_deg_s": True}),
        lambda m3: m3.edit_configuration({"rotation.hold_counts": 2**40}),
    ],
)
def test_a_malformed_request_is_told_apart(initialized, request_):
    with pytest.raises(InvalidRequest):
        request_(initialized.client)


def test_the_manuals_scripts_run(ready, monkeypatch, capsys):
    monkeypatch.setenv("M3_URL", ready.url)
    for script in manual_examples()[:-1]:
        exec(script, {})
    printed = capsys.readouterr().out.splitlines()
    assert (printed[0], printed[-1]) == ("nasmyth_a", "done")


def test_joined_moves_both_run_on_through_a_restart_of_the_server_and_end_together(ready, slow):
    moves = [ready.client.move(rotation_deg=260, wait=False) for _ in range(2)]
    kill_server(ready)
    for move in moves:
        step = next(each for each in ready.client.follow(move) if each.remaining_s > 100 and each is not move)
        assert (step.id, step.outcome) == (move.id, Outcome.RUNNING)
    ready.client.stop()
    for move in moves:
        with pytest.raises(CommandAborted, match="Stopped"):
            ready.client.wait(move)


def test_teach_keeps_a_positions_own_windows(ready):
    m3, windows = ready.client, {"hold_arcsec": 40.0, "hold_um": 8.0}
    m3.edit_configuration({f"positions.near.{key}": value for key, value in windows.items()})
    m3.apply_configuration()
    m3.goto("near")
    m3.teach("near")
    for copy in ("current", "local", "remote"):
        assert windows.items() <= tomllib.loads(m3.configuration(copy))["positions"]["near"].items()


def test_a_wait_outlasts_the_server_process_and_a_watch_reports_its_loss(ready):
    statuses = ready.client.watch()
    target_deg = next(statuses).rotation_deg + 10
    move = ready.client.move(rotation_deg=target_deg, wait=False)
    kill_server(ready)
    with pytest.raises(NoServer):
        for _ in statuses:
            pass
    assert ready.client.wait(move).outcome is Outcome.DONE
    assert ready.truth().encoder_deg == pytest.approx(target_deg, abs=0.01)
