"""One drive with no bus: what it sends, and what it makes of each frame that the test chooses."""

import random
import struct
from dataclasses import replace

import pytest

from drivers.canopen import frames, objects, power
from drivers.canopen.drive import CanopenDrive
from drivers.canopen.setup import CONTROL, CONTROL_PDO, SPEED, SPEED_PDOS, STATUS, STATUS_PDO
from drivers.common.config import MotorData
from drivers.protocols import DriveProblem
from tests.drivers.parts import CONFIG, HOLD, OFF, both_ways, run_at

DISABLED, ENABLED, STOPPING, FAULT = 0x40, 0x27, 0x07, 0x08
STATUSWORDS = {0x06: 0x21, 0x07: 0x23, 0x0F: ENABLED}
SIDES = {pdo: side for side, pdo in SPEED_PDOS.items()}


class Puppet:
    """The network and the node in one. Its motor turns only as `counts_per_scan` says."""

    cycle_s = 0.01

    def __init__(self, config=CONFIG, resume=None, held=None):
        self.nodes, self.now_s, self.demand = {}, 0.0, OFF
        self.sides, self.nmt_commands = [], []
        self.drive = CanopenDrive(config, self, 300, resume, random.Random(str(resume)))
        self.held = {objects.VENDOR[:2]: 327, objects.PRODUCT[:2]: 3150, objects.MODE_IN_FORCE[:2]: 3}
        self.held |= {entry[:2]: value for entry, value in (held or {}).items()}
        self.counts = self.counts_per_scan = self.current_ma = 0
        self.stuck_statusword, self.answers_sdo, self.answers_sync = None, True, True
        self.started, self.replies, self.asked, self.speeds, self.controlwords = False, [], [], [], []

    def __getitem__(self, entry):
        return self.held.get(entry[:2], 0)

    def __setitem__(self, entry, value):
        self.held[entry[:2]] = value
        if entry[:2] == objects.CONTROLWORD[:2]:
            self.controlwords.append(value)

    def why_silent(self, node, silent_s):
        return "is silent"

    def poll(self, now_s):
        pass

    def send(self, batch, now_s):
        for identifier, data in batch:
            function = identifier & ~frames.NODE_BITS
            if function == frames.NMT:
                self.started = data[0] == frames.START
                self.nmt_commands.append(data[0])
            elif function == CONTROL_PDO:
                self[objects.CONTINUOUS_MA], self[objects.PEAK_MA], word = CONTROL.unpack(data)
                self[objects.CONTROLWORD] = word
            elif function in SIDES:
                self[objects.LIMITS[SIDES[function]]], rpm = SPEED.unpack(data)
                self.speeds.append(rpm)
                self.sides.append(SIDES[function])
            else:
                self._transfer(*struct.unpack("<BHBi", data))

    def _transfer(self, command, index, subindex, value):
        entry, reads = (index, subindex), command == 0x40
        if reads:
            self.asked.append(entry)
        else:
            self[entry] = value
        self.replies.append(struct.pack("<BHBi", 0x43 if reads else 0x60, *entry, self[entry]))

    def tell_status(self):
        statusword = self.stuck_statusword or STATUSWORDS.get(self[objects.CONTROLWORD], DISABLED)
        self.drive.take(STATUS_PDO, STATUS.pack(statusword, self.counts, self.current_ma), self.now_s)

    def announce(self, faults):
        self.drive.take(frames.EMERGENCY, struct.pack("<3xH3x", faults), self.now_s)

    @property
    def status(self):
        return self.drive.read(self.now_s)

    def scan(self):
        drive = self.drive
        self.now_s += 0.01
        self.counts += self.counts_per_scan
        if self.started and self.answers_sync:
            self.tell_status()
        replies, self.replies = self.replies, []
        for reply in replies if self.answers_sdo else ():
            drive.take(frames.SDO_REPLY, reply, self.now_s)
        self.send(drive.ask(self.now_s, 0.01), self.now_s)
        drive.sampling.synced(self.now_s)
        drive.write(self.demand, self.now_s)

    def run(self, demand, scans=20):
        self.demand, self.asked, self.speeds, self.controlwords = demand, [], [], []
        for _ in range(scans):
            self.scan()
        return self

    def until(self, condition):
        for _ in range(800):
            self.scan()
            if condition():
                return self
        raise AssertionError(f"still waiting: {self.status}")

    def ready(self):
        return self.until(lambda: self.status.ready)

    def problem(self):
        return self.until(lambda: self.status.problem).status.problem


def driven(rpm=1000, **options):
    puppet = Puppet(**options).ready().run(run_at(rpm))
    assert puppet.status.enabled and puppet.speeds[-1] == rpm
    return puppet


def test_no_power_is_given_before_mark_and_current_are_read_back():
    puppet = Puppet().ready()
    puppet.answers_sdo = False
    assert max(puppet.run(HOLD).controlwords) == 0x07  # switched on, but not enabled
    assert puppet.drive.powered and not puppet.status.enabled
    puppet.answers_sdo = True
    assert puppet.run(HOLD).status.enabled


@both_ways
@pytest.mark.parametrize("between", ["reversal", "off", "off for a scan", "lost"])
def test_no_speed_is_sent_before_its_fence_is_read_back(way, between):
    puppet = driven(-way * 1000 if between == "reversal" else way * 1000)
    if between == "lost":
        puppet.drive.lose("is gone", puppet.now_s)
        puppet.run(OFF).ready()
    if between != "reversal":
        puppet.run(OFF, 1 if between == "off for a scan" else 5).run(HOLD)
    puppet.answers_sdo = False
    assert set(puppet.run(run_at(way * 1000)).speeds) == {0}
    puppet.answers_sdo = True
    assert puppet.run(run_at(way * 1000)).speeds[-1] == way * 1000
    assert puppet[objects.LIMITS[way]] == way * 5000


@both_ways
@pytest.mark.parametrize("demand", [HOLD, run_at(0), run_at(1000, 0), run_at(-1000, 0), OFF])
def test_a_stop_goes_out_in_its_scan_and_leaves_the_fence_where_it_is(way, demand):
    puppet = driven(way * 1000)
    assert puppet.run(demand, 1).speeds == [0] and puppet.sides[-1] == way
    assert puppet[objects.LIMITS[way]] == way * 5000


def test_a_running_motor_does_not_wait_for_other_transfers():
    puppet = driven(held={objects.POSITIVE_INPUTS: 1})
    assert set(puppet.run(run_at(1000, unblocked=True)).speeds) == {1000}
    assert puppet[objects.POSITIVE_INPUTS] == 0
    puppet.run(run_at(1000))
    assert puppet[objects.POSITIVE_INPUTS] == 1


def test_a_demand_without_a_current_limit_keeps_the_last():
    assert driven().run(OFF)[objects.PEAK_MA] == 1500


def test_the_controlword_is_repeated_until_the_drive_rests_and_then_the_bus_is_spared():
    puppet = driven()
    assert puppet.run(HOLD).controlwords.count(power.ENABLE_OPERATION) >= 3
    puppet.stuck_statusword = ENABLED
    assert puppet.run(OFF).controlwords.count(power.DISABLE_VOLTAGE) >= 3
    assert puppet.status.enabled and puppet.drive.active
    puppet.stuck_statusword, puppet.counts_per_scan = None, 50
    assert not puppet.run(OFF).status.enabled and puppet.drive.active
    puppet.counts_per_scan = 0
    puppet.run(OFF).run(OFF)
    assert not (puppet.drive.active or puppet.controlwords or puppet.speeds)
    assert puppet.run(HOLD, 1).drive.active


def test_a_drive_is_switched_on_only_from_its_disabled_state():
    puppet = Puppet().ready()
    puppet.stuck_statusword = ENABLED
    puppet.run(run_at(1000))
    assert not puppet.drive.powered and not any(puppet.speeds)


@both_ways
@pytest.mark.parametrize(("rpm", "counts_per_scan"), [(3000, 0), (10, 1500)])
def test_braking_after_a_fault_allows_for_the_faster_of_sent_and_seen(way, rpm, counts_per_scan):
    puppet = driven(way * rpm)
    puppet.counts_per_scan = way * counts_per_scan
    puppet.run(puppet.demand, 5)[objects.FAULTS] = objects.OVER_VOLTAGE
    puppet.announce(objects.OVER_VOLTAGE)
    assert set(puppet.run(puppet.demand, 70).speeds) == {0} and puppet.status.enabled
    puppet.counts_per_scan = 0
    assert not puppet.run(puppet.demand, 80).status.enabled
    assert (puppet.status.problem, puppet.status.ready) == (DriveProblem.OVER_VOLTAGE, False)
    puppet[objects.FAULTS] = 0
    assert not puppet.ready().run(puppet.demand).drive.powered


@both_ways
def test_a_silent_drive_is_braked_blind_and_then_switched_off(way):
    puppet = driven(way * 3000)
    puppet.answers_sync = False
    assert puppet.problem() is DriveProblem.NO_LINK
    assert puppet.controlwords[-1] == power.QUICK_STOP and not puppet.drive.powered
    assert not puppet.status.position_counts.valid and puppet.drive.parting() == []
    puppet.answers_sdo = False
    assert puppet.run(OFF, 250).controlwords[-1] == power.DISABLE_VOLTAGE


def test_a_first_contact_brakes_and_has_longer_to_answer():
    puppet = Puppet()
    puppet.answers_sdo = False
    assert puppet.run(OFF, 140).status.problem is None
    assert set(puppet.controlwords) == {power.QUICK_STOP}
    assert puppet.run(OFF, 20).status.problem is DriveProblem.NO_LINK


@pytest.mark.parametrize(
    ("earlier", "announced", "problem"),
    [(0, 0, "POWER_LOST"), (0, objects.HEARTBEAT_LOST, "NO_LINK"), (objects.HEARTBEAT_LOST, 0, "POWER_LOST")],
)
def test_a_drop_out_stops_the_speed_and_is_explained_by_this_runs_emergencies(earlier, announced, problem):
    puppet = Puppet().ready()
    puppet.announce(earlier)
    puppet.run(run_at(1000)).announce(announced)
    assert puppet.status.ready
    puppet.stuck_statusword = DISABLED
    assert puppet.run(run_at(1000), 1).speeds == [0]
    assert puppet.run(run_at(1000), 2).status.problem.name == problem
    assert set(puppet.controlwords) <= {power.ENABLE_OPERATION, power.DISABLE_VOLTAGE}
    assert not puppet.run(OFF).ready().status.enabled


def test_a_frame_without_faults_while_switching_on_is_no_drop_out():
    puppet = Puppet().ready().run(HOLD, 1)
    puppet.announce(0)
    assert puppet.status.ready


@both_ways
def test_a_motor_found_turning_is_braked_and_named_if_it_keeps_on(way):
    puppet = Puppet()
    puppet.counts_per_scan = way * 100
    puppet.until(lambda: puppet.started).run(OFF, 450)
    assert set(puppet.controlwords) == {power.QUICK_STOP} and puppet.drive.active
    assert (puppet.status.ready, puppet.status.problem) == (False, None)
    assert "keeps turning" in puppet.run(OFF, 60).status.detail
    puppet.counts_per_scan = 0
    puppet.ready()


def test_a_fault_state_is_reset_even_while_the_motor_coasts():
    puppet = Puppet()
    puppet.counts_per_scan, puppet.stuck_statusword = 100, FAULT
    assert 0x80 in puppet.until(lambda: puppet.started).run(OFF).controlwords


@both_ways
def test_counts_and_current_are_reported_and_a_jump_gives_a_new_mark(way):
    puppet = driven()
    mark, puppet.counts, puppet.current_ma = puppet.status.mark, way * 900, way * 300
    puppet[objects.TEMPERATURE_C] = 31
    status = puppet.until(lambda: puppet.status.temperature_c.value == 31).status
    assert (status.position_counts.value, status.current_ma.value) == (way * 900, 300)
    puppet.counts = way * 90_000
    assert puppet.problem() is DriveProblem.COUNT_LOST
    assert puppet.status.position_counts[:2] == (way * 900, False)
    assert puppet.ready().status.mark != mark


def test_a_motor_that_was_told_to_turn_is_left_its_power_to_brake_at_parting():
    puppet = driven(0)
    puppet.send(puppet.drive.parting(), 0)
    assert puppet.controlwords[-1] == power.DISABLE_VOLTAGE
    puppet = driven(0).run(run_at(1000), 0)
    puppet.until(lambda: any(puppet.speeds)).send(puppet.drive.parting(), 0)
    assert puppet.controlwords[-1] == power.QUICK_STOP


@pytest.mark.parametrize(
    ("function", "data"),
    [(STATUS_PDO, b"\x00"), (frames.TRANSMIT_PDOS[1], b"\x00"), (frames.TRANSMIT_PDOS[1], b"\x7f" * 8),
     (frames.HEARTBEAT, frames.OPERATIONAL)],
)  # fmt: skip
def test_other_frames_change_nothing(function, data):
    puppet = driven()
    before = puppet.status
    puppet.drive.take(function, data, puppet.now_s)
    assert puppet.status == before


def test_what_a_drive_says_before_its_first_contact_is_no_problem():
    puppet = Puppet()
    puppet.drive.take(frames.HEARTBEAT, frames.BOOT_UP, 0.0)
    puppet.announce(objects.OVER_VOLTAGE)
    puppet.counts = 90_000
    puppet.tell_status()
    assert puppet.status.problem is None and puppet.status.position_counts.value == 0


@pytest.mark.parametrize("restarted", [False, True])
def test_a_count_is_resumed_after_a_silence_unless_its_mark_is_gone(restarted):
    puppet, problems = driven(), set()
    mark = puppet.status.mark
    puppet.drive.lose("is gone", puppet.now_s)
    puppet.counts = 90_000
    if restarted:
        puppet[objects.MARKS[1]] = 20
    puppet.until(lambda: problems.add(puppet.status.problem) or puppet.status.ready)
    assert (DriveProblem.COUNT_LOST in problems, puppet.status.mark != mark) == (restarted, restarted)


def test_a_value_that_is_wrong_once_is_asked_again_and_a_lasting_one_is_refused():
    puppet = driven()
    puppet[objects.LIMITS_ON] = 0
    puppet.until(lambda: objects.LIMITS_ON[:2] in puppet.asked[-1:])
    puppet[objects.LIMITS_ON] = 1
    assert puppet.run(puppet.demand).status.ready
    puppet[objects.LIMITS_ON] = 0
    assert puppet.problem() is DriveProblem.SETTING_REFUSED


@both_ways
def test_the_fence_ahead_is_checked_and_the_limit_input_ahead_is_named(way):
    puppet = driven(way * 1000, held={objects.NEGATIVE_INPUTS if way < 0 else objects.POSITIVE_INPUTS: 1})
    puppet[objects.ACTIVE_INPUTS] = objects.ACTIVE_LIMIT[way]
    assert objects.LIMITS[way][:2] in puppet.run(puppet.demand).asked
    assert ("positive" if way > 0 else "negative") in puppet.status.blocked
    assert not puppet.run(HOLD).status.blocked
    assert not puppet.run(run_at(-way * 1000)).status.blocked
    assert not puppet.run(run_at(way * 1000, unblocked=True), 40).status.blocked


@pytest.mark.parametrize(("found", "words"), [(475, ""), (900, "KN900")])
def test_doubtful_motor_data_are_a_warning(found, words):
    config = replace(CONFIG, data_sheet=MotorData(475))
    warning = Puppet(config, held={objects.MOTOR_DATA["KN"]: found}).ready().status.warning
    assert words in warning and bool(warning) == bool(words)


def test_a_refused_drive_is_left_in_peace_for_a_while():
    puppet = Puppet(held={objects.PRODUCT: 1})
    assert puppet.problem() is DriveProblem.WRONG_DRIVE
    assert not puppet.run(OFF, 15).controlwords and puppet.run(OFF, 10).controlwords


def test_motor_data_that_no_motor_has_are_refused():
    puppet = Puppet(replace(CONFIG, data_sheet=MotorData(475)), held={objects.MOTOR_DATA["KN"]: 47})
    assert puppet.problem() is DriveProblem.SETTING_REFUSED and "KN47" in puppet.status.detail


def test_the_pdos_are_stopped_while_they_are_mapped_and_started_once():
    commands = Puppet().ready().run(OFF).nmt_commands
    assert commands[0] == frames.ENTER_PRE_OPERATIONAL and commands[-1] == frames.START
    assert commands.count(frames.START) <= 2


def test_a_drive_is_not_ready_while_its_power_stage_is_on():
    puppet = Puppet()
    puppet.stuck_statusword = STOPPING
    puppet.until(lambda: puppet.started).run(OFF)
    assert not puppet.status.ready and puppet.controlwords[-1] == power.DISABLE_VOLTAGE


def test_a_new_contact_ends_its_problem_at_once():
    puppet = driven()
    puppet.drive.take(frames.HEARTBEAT, frames.BOOT_UP, puppet.now_s)
    assert puppet.status.problem is DriveProblem.COUNT_LOST and not puppet.drive.active
    assert puppet.until(lambda: puppet.status.position_counts.valid).status.ready


def test_a_late_status_of_a_lost_contact_is_ignored():
    puppet = driven()
    puppet.drive.lose("is gone", puppet.now_s)
    puppet.counts, puppet.stuck_statusword = 900, DISABLED
    puppet.tell_status()
    assert puppet.status.position_counts.value == 0 and puppet.status.enabled


def test_heat_is_named_and_its_end_is_seen_while_the_motor_still_brakes():
    puppet = driven(3000)
    puppet.announce(objects.OVER_TEMPERATURE)
    assert puppet.status.problem is DriveProblem.OVER_TEMPERATURE
    puppet.announce(0)
    assert puppet.status.ready and not any(puppet.run(puppet.demand).speeds)


def test_a_fault_of_a_standing_motor_takes_power_and_lifting_away():
    puppet = driven(0, held={objects.POSITIVE_INPUTS: 1}).run(HOLD._replace(unblocked=True), 100)
    puppet[objects.FAULTS] = objects.OVER_VOLTAGE
    puppet.announce(objects.OVER_VOLTAGE)
    assert puppet.run(puppet.demand, 1).controlwords == [power.DISABLE_VOLTAGE]
    assert puppet.run(puppet.demand)[objects.POSITIVE_INPUTS] == 1


def test_limit_inputs_are_written_only_where_there_are_some_and_only_once():
    assert objects.NOTE[:2] not in driven().run(run_at(1000, unblocked=True)).asked
    puppet = driven(held={objects.POSITIVE_INPUTS: 1}).run(run_at(1000, unblocked=True))
    assert puppet.run(run_at(1000), 40).asked.count(objects.NOTE[:2]) == 1


def test_a_drive_that_dropped_out_is_not_led_back_on_before_its_cause_is_known():
    puppet = driven()
    puppet.stuck_statusword, puppet.answers_sdo = DISABLED, False
    puppet.run(puppet.demand, 1)
    puppet.answers_sdo = True
    assert 0x06 not in puppet.controlwords + puppet.run(puppet.demand).controlwords


def test_a_lost_controlword_is_repeated_while_switching_on():
    puppet = Puppet().ready()
    puppet.stuck_statusword = DISABLED
    assert puppet.run(HOLD).controlwords.count(0x06) >= 3


@pytest.mark.parametrize("entry", [objects.LIMITS[1], objects.PEAK_MA])
def test_a_value_that_a_pdo_should_have_brought_is_judged(entry):
    puppet = driven()
    for _ in range(80):
        puppet.scan()
        wrong = struct.pack("<BHBi", 0x43, *entry[:2], 77)
        puppet.replies = [wrong if reply[:4] == wrong[:4] else reply for reply in puppet.replies]
        if puppet.status.problem:
            break
    assert f"holds 77 in {entry}" in puppet.status.detail


def test_a_slow_read_back_of_a_rolling_fence_is_no_fault():
    puppet = driven()
    puppet.counts_per_scan = 100
    for _ in range(40):
        held_back, puppet.replies = puppet.replies, []
        puppet.run(puppet.demand, 3).replies += held_back
        assert puppet.run(puppet.demand, 1).status.ready


@pytest.mark.parametrize(("demand", "checks"), [(OFF, 10), (HOLD, 33)])
def test_the_slow_checks_leave_room_on_the_bus(demand, checks):
    assert len(Puppet().ready().run(demand).run(demand, 100).asked) == pytest.approx(checks, abs=1)


@both_ways
def test_the_closed_fence_of_a_new_contact_is_not_taken_for_an_armed_one(way):
    puppet = Puppet().ready()
    assert (puppet[objects.LIMITS[-1]], puppet[objects.LIMITS[1]]) == (-1, 1)
    puppet.run(run_at(way * 1000))
    assert (puppet[objects.LIMITS[-1]], puppet[objects.LIMITS[1]]) == (-5000, 5000)


@pytest.mark.parametrize("fault", [objects.OVER_TEMPERATURE, objects.OVER_VOLTAGE])
def test_a_fault_that_lasts_does_not_put_the_switch_off_back(fault):
    puppet = driven()
    puppet.counts_per_scan, puppet[objects.FAULTS] = 500, fault
    for _ in range(100):
        puppet.announce(fault)
        puppet.scan()
    assert puppet.status.problem and not puppet.drive.powered


def test_every_ramp_and_the_top_speed_are_set_whatever_the_drive_had_stored():
    ramps = (objects.QUICK_STOP_RAMP, objects.DECELERATION, objects.ACCELERATION)
    puppet = Puppet(held=dict.fromkeys((*ramps, objects.TOP_RPM), 7)).ready()
    assert [puppet[entry] for entry in (*ramps, objects.TOP_RPM)] == [100, 100, 100, 4000]
