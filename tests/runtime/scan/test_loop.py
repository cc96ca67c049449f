"""The scan loop on the rig, in this process."""

import asyncio
import contextlib
import copy
import errno
import os

import pytest

from controller.mechanism.api.commands import GoTo, Initialize, Lock, MoveTo, Outcome, Teach
from controller.mechanism.api.snapshot import State
from controller.mechanism.deviator import Deviator
from controller.runtime.link.messages import LinkError, ServerLink
from controller.runtime.replay import replay
from controller.runtime.state.folder import RECORDINGS, STATE_FILE
from controller.runtime.state.state_file import StateFile
from controller.simulation.rig import running
from tests.runtime.rigs import initialized_rig, run_command
from tests.runtime.waiting import until

FAST = 10_000


@contextlib.asynccontextmanager
async def linked(rig, folder, updates=None):
    async def listen(update):
        if updates is not None:
            updates.append(update)

    async with running(rig, speed=FAST, state_dir=folder) as end:
        link = await ServerLink.open(end)
        listening = asyncio.create_task(link.run(listen))
        yield link
    await listening


async def at_speed(rig):
    """Looks at every scan, so that a fast move cannot slip past."""
    async with asyncio.timeout(60):
        while abs(rig.machine.truth().rotation_speed_deg_s) < 2:
            await asyncio.sleep(0)


def stored(folder):
    return StateFile(folder / STATE_FILE, simulated=True).load()


def assert_still_and_unpowered(rig):
    truth = rig.machine.truth()
    assert not truth.motors_powered
    assert not any(truth.motor_rpm.values())
    assert (truth.limiter_slips, truth.hard_stop_hits) == (0, 0)


def test_a_copy_of_the_rig_runs_the_same_even_mid_move():
    rig = initialized_rig()
    rig.step([GoTo("folded_front")])
    for _ in range(150):
        rig.step()
    twin = copy.deepcopy(rig)
    assert [rig.step() for _ in range(200)] == [twin.step() for _ in range(200)]
    assert rig.machine.truth() == twin.machine.truth()


def test_a_restarted_rig_resumes_from_what_was_stored_with_new_ids():
    rig = initialized_rig()
    before = run_command(rig, Initialize())
    powered_s = rig.machine.truth().powered_s
    rig.restart()
    assert rig.core.state is State.UNINITIALIZED
    after = run_command(rig, Initialize())
    assert (after.outcome, rig.machine.truth().powered_s) == (Outcome.DONE, powered_s)
    assert after.id > before.id


async def test_a_reply_comes_with_the_status_that_shows_it(tmp_path):
    updates = []
    async with linked(initialized_rig(), tmp_path, updates) as link:
        reply = await link.submit(MoveTo(rotation_deg=200))
        assert updates[-1].status.snapshot.command.id == reply.command_id
        assert not updates[-1].status.snapshot.in_position
        assert (link.status.simulated, link.status.time_scale) == (True, FAST)


async def test_the_server_gets_settings_that_the_core_changed(tmp_path):
    async with linked(initialized_rig(), tmp_path) as link:
        assert (await link.submit(Teach("bench"))).accepted
        await until(lambda: "bench" in link.settings.positions)


async def test_the_state_is_unclean_on_disk_before_a_motor_is_powered(tmp_path):
    rig = initialized_rig()
    StateFile(tmp_path / STATE_FILE, simulated=True).store(rig.stored)
    async with linked(rig, tmp_path) as link:
        moving = asyncio.create_task(link.submit(MoveTo(rotation_deg=200)))
        assert stored(tmp_path).clean
        while not rig.machine.truth().motors_powered:
            await asyncio.sleep(0)
        assert not stored(tmp_path).clean
        await moving


async def test_shutting_down_mid_move_ramps_down_stores_the_state_and_tells_the_server(tmp_path):
    rig, updates = initialized_rig(), []
    async with linked(rig, tmp_path, updates) as link:
        reply = await link.submit(MoveTo(rotation_deg=200))
        await at_speed(rig)
    assert_still_and_unpowered(rig)
    assert stored(tmp_path).clean
    outcomes = {record.id: record.outcome for update in updates for record in update.ended}
    assert outcomes[reply.command_id] is Outcome.ABORTED


async def test_a_full_disk_raises_a_warning_and_the_mirror_still_moves(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    rig = initialized_rig()
    StateFile(tmp_path / STATE_FILE, simulated=True).store(rig.stored)
    async with linked(rig, tmp_path) as link:
        monkeypatch.setattr(os, "fsync", disk_full)
        await link.submit(MoveTo(rotation_deg=200))
        await at_speed(rig)
        assert "StateNotStored" in [alarm.name for alarm in rig.core.alarms]
        with pytest.raises(LinkError, match="No space"):
            await link.save_recording()
    assert not stored(tmp_path).clean


async def test_a_fault_and_a_request_each_leave_a_recording_that_replays(tmp_path):
    rig, states = initialized_rig(), []
    async with linked(rig, tmp_path) as link:
        await link.submit(MoveTo(rotation_deg=200))
        await at_speed(rig)
        rig.machine.inject("encoder.error_bit")
        (of_fault,) = await until(lambda: list(tmp_path.glob(f"{RECORDINGS}/*-EncoderInvalid.m3rec")))
        requested = await link.save_recording()
    result = replay(of_fault, lambda _, frame, core: states.append(core and core.state))
    assert (result.difference, result.compared) == (None, result.scans)
    assert State.MOVING in states
    assert states[-1] is State.FAULT
    assert replay(requested).difference is None


async def test_a_defect_in_the_core_stops_the_motors_and_is_recorded(tmp_path, monkeypatch):
    def defective(core, inputs, dt_s, commands=()):
        return 1 / 0 if Lock("trap") in commands else sound(core, inputs, dt_s, commands)

    rig, sound = initialized_rig(), Deviator.scan
    monkeypatch.setattr(Deviator, "scan", defective)
    with pytest.raises(ZeroDivisionError):
        async with linked(rig, tmp_path) as link:
            await link.submit(MoveTo(rotation_deg=200))
            await at_speed(rig)
            assert not (await link.submit(Lock("trap"))).accepted
    assert_still_and_unpowered(rig)
    (recording,) = tmp_path.glob(f"{RECORDINGS}/*-Crash.m3rec")
    assert "ZeroDivisionError" in str(replay(recording).difference)
