"""The whole controller on serial terminals and on CANopen, judged on the simulated machine."""

import copy
import random

import pytest

from controller.mechanism.api.commands import Initialize, MoveTo, Outcome
from controller.runtime.recording.recorder import ON_REQUEST, Recorder, save
from controller.runtime.replay import replay
from controller.simulation.rig import Rig
from simulator import load_parameters, restore
from simulator import save as save_machine
from tests.mechanism.bench import CASSEGRAIN_MM, Bench, initialized
from tests.mechanism.sweeps.fault_matrix import AWAY, START
from tests.mechanism.sweeps.wirings import LINKS, drawn_tour, run_link_case

CABLES = {"terminals": "bus.silent", "canopen": "can.cable_pulled"}
on_each_link = pytest.mark.parametrize("link", LINKS)


def wired(link, keys=None, settings=()):
    """The same bench that the fault matrix starts from, with these keys changed afterwards."""
    bench = initialized({"wiring.link": link}, settings, at=START)
    bench.machine.update(keys or {})
    return bench


def cruising(link, keys=None, settings=()):
    bench = wired(link, keys, settings)
    bench.move = bench.send(MoveTo(45.0, 10.0))
    bench.run(4)
    assert bench.truth.rotation_speed_deg_s > 2.78
    assert bench.truth.stage_speed_mm_s > 1.53
    return bench


def run_on(running, cut):
    """How far the axes go after `cut`: a fault, or None for the host's death."""
    bench = copy.deepcopy(running)
    before = bench.truth
    if cut:
        bench.machine.inject(cut)
        bench.run(1.5)
    for _ in range(20):  # A motor that was trimming at 1 rpm takes that long to reach its fence.
        bench.machine.advance(1.5)
        after = bench.truth
        if all(abs(rpm) < 0.5 for rpm in after.motor_rpm.values()):
            break
    assert all(abs(rpm) < 1 for rpm in after.motor_rpm.values())
    assert (after.limiter_slips, after.hard_stop_hits) == (0, 0)
    return abs(after.rotation_deg - before.rotation_deg), abs(after.stage_mm - before.stage_mm)


def assert_stops_in_time(bench, cut):
    turn_deg, stroke_mm = run_on(bench, cut)
    assert turn_deg <= 1.5
    assert stroke_mm <= 1.0


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
@on_each_link
def test_a_drawn_machine_initializes_and_moves_within_six_seconds_of_the_floor(link, seed):
    tour = drawn_tour(link, seed, moves=2, foci=False)
    assert (tour.fault, tour.harm, tour.near) == ("", 0, 2)
    assert (tour.doubts, [s for s in tour.over_floor_s if s > 6]) == (0, [])


@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    ("link", "fault", "phase"),
    [
        ("terminals", "bus.silent", "move: cruising"),
        ("terminals", "bus.power_cycle", "hold"),
        ("terminals", "serial_terminal.stuck", "move: cruising"),
        ("terminals", "abl.noise", "move: cruising"),
        ("canopen", "can.bus_off", "move: cruising"),
        ("canopen", "can.frames_lost", "move: cruising"),
        ("canopen", "pos.reply_late", "move: cruising"),
        ("canopen", "pos.replies_lost", "move: cruising"),
        ("canopen", "tilt.silent_reboot", "hold"),
    ],
)
def test_a_sample_of_the_link_faults(link, fault, phase):
    run_link_case(link, fault, phase)


@on_each_link
def test_a_dead_host_or_a_pulled_cable_means_a_short_stop_at_any_instant_of_a_reversal(link):
    bench = cruising(link)
    move = bench.send(MoveTo(*START))
    while move not in bench.ended:
        assert_stops_in_time(bench, None)
        assert_stops_in_time(bench, CABLES[link])
        bench.run(0.83)
    bench.assert_unharmed()


@pytest.mark.parametrize("fault_brakes", [False, True])
def test_on_canopen_the_fence_stops_a_drive_that_ignores_the_heartbeat(fault_brakes):
    assert_stops_in_time(
        cruising("canopen", {"can.heartbeat_faults": False, "can.fault_brakes": fault_brakes}), None
    )


def test_on_canopen_the_heartbeat_stops_a_drive_that_ignores_the_fence_even_if_it_then_coasts():
    turn_deg, stroke_mm = run_on(cruising("canopen", {"can.limits_act": False}), None)
    # The profile's own braking takes 2.8° and 1.1 mm, so it ends short of the target.
    assert 1.5 < turn_deg < 2.8
    assert stroke_mm < 1.1


def test_where_a_fault_brakes_a_short_heartbeat_alone_keeps_the_bound_and_rides_through_a_stall():
    bench = wired("canopen", {"can.limits_act": False, "can.fault_brakes": True})
    settings = bench.rig.core.settings
    drives = {motor: drive.model_copy(update={"heartbeat_ms": 300}) for motor, drive in settings.drives}
    bench.rig.restart(settings.model_copy(update={"drives": settings.drives.model_copy(update=drives)}))
    bench.do(Initialize())
    move = bench.send(MoveTo(45.0, 10.0))
    for _ in range(5):
        bench.run(0.81)
        assert_stops_in_time(bench, None)
        bench.rig.stall(0.2)
    assert bench.wait(move).outcome is Outcome.DONE


@on_each_link
def test_stalls_of_200_ms_are_ridden_through_and_a_long_one_at_rest_is_no_fault(link):
    bench = wired(link)
    bench.rig.stall(3.0)
    move = bench.send(MoveTo(*AWAY))
    while move not in bench.ended:
        bench.run(0.93)
        bench.rig.stall(0.2)
    assert bench.ended[move].outcome is Outcome.DONE, bench.rig.core.alarms
    bench.run(0.1)
    bench.assert_holds(AWAY[0])
    bench.assert_unharmed()


def test_cables_swapped_at_any_instant_of_a_cycle_on_terminals_mean_a_short_stop():
    bench = cruising("terminals")
    for _ in range(4):
        assert run_on(bench, "cables.swapped")[0] <= 1.5
        bench.step()


def test_lost_frames_never_bunch_commands_so_that_a_drives_small_buffer_overflows():
    bench, draw = (
        wired("terminals", {"drive.input_buffer_bytes": 16, "drive.parse_s": 0.002}),
        random.Random(0),
    )
    for _ in range(10):  # A first contact has the most to say at once.
        bench.rig.restart()
        for _ in range(10):
            bench.run(draw.choice((0.01, 0.02, 0.03)))
            bench.machine.inject("bus.silent")
            bench.run(draw.choice((0.01, 0.03, 0.08)))
            bench.machine.clear()
    assert [bench.machine.port(motor).input_buffer.lost_bytes for motor in ("pos", "abl", "tilt")] == [
        0,
        0,
        0,
    ]


def test_a_serial_terminal_that_leaves_op_in_a_stall_is_started_again():
    bench = wired("terminals", {"serial_terminal.watchdog_s": 0.1})
    bench.run(0.1)
    bench.rig.stall(0.2)
    bench.until(lambda bench: not bench.shown.tilt.ready, limit_s=1)
    bench.until(lambda bench: bench.shown.tilt.ready, limit_s=5)
    bench.assert_at_rest()


def test_homing_backs_off_the_stop_though_a_busy_host_sends_no_frame_between_its_scans(monkeypatch):
    monkeypatch.setattr("controller.simulation.rig.FRAMES_BETWEEN_SCANS", 0)
    bench = Bench({"wiring.link": "terminals", "stage_mm": -34.7})
    bench.do(Initialize())
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)


def test_three_drives_can_share_one_channel_of_a_terminal():
    bench = Bench({"wiring.link": "terminals", "wiring.shared_line": True})
    bench.do(Initialize())
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)
    bench.assert_unharmed()


@pytest.mark.long
@on_each_link
def test_homing_passes_the_switch_that_is_wired_to_the_drive_behind_a_relay(link):
    keys = {
        "drive.switches_wired": True,
        "flash.all": "HB5 HP0 HD4",
        "wiring.relay": True,
        "wiring.one_supply": True,
    }
    bench = Bench({"wiring.link": link, **keys})
    bench.do(Initialize())
    bench.run(0.5)
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)
    assert bench.machine.drives["tilt"].settings["HB"] == 5


@pytest.mark.long
@on_each_link
def test_a_restart_of_controller_and_simulator_costs_no_reference_and_no_flash_write(link, tmp_path):
    bench = wired(link)
    bench.run(0.5)
    save_machine(bench.machine, tmp_path)
    bench.machine = restore(load_parameters({"wiring.link": link}), tmp_path)
    bench.rig = Rig(bench.machine, bench.rig.core.settings, bench.rig.stored, 1000, mark_seed=1)
    bench.do(Initialize())
    assert (bench.truth.powered_s, bench.truth.flash_writes) == (0, 0)
    bench.assert_holds(START[0])


@on_each_link
def test_a_recording_of_a_link_fault_replays_exactly(link, tmp_path):
    bench = wired(link)
    bench.run(1)
    bench.rig.scanner.recorder = recorder = Recorder()
    bench.run(0.1)
    bench.send(MoveTo(*AWAY))
    bench.run(1)
    bench.machine.inject(CABLES[link])
    bench.run(1)
    replayed = replay(save(recorder.contents(), tmp_path, ON_REQUEST, simulated=True))
    assert (replayed.compared, replayed.difference) == (211, None)
    assert bench.alarms
