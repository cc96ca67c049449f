"""Silent and restarted devices, the clutch's pole and the relay, with the readings set by hand."""

import pytest

from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.supervision.relay import Relay
from controller.motion.axis import AxisError, AxisState
from drivers.protocols import DriveProblem, Reading
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import DT_S, both_ways, frozen, report, sense


class Watched:
    def __init__(self, *, moving=False, relay=False):
        bench = frozen("move", RotationMove, "TRAVELLING", 0.2)[0] if moving else initialized()
        self.assembly, self.supervision = bench.assembly, bench.rig.core._supervision
        self.rotation, self.tilt = self.assembly.trains
        self.motors = {motor.name: motor for motor in self.assembly.motors}
        self.supervision.relay.fitted = relay

    def check(self, seconds=DT_S, dt_s=DT_S, manual=False):
        """The first faults, each with the axis that it takes away."""
        for _ in range(round(seconds / DT_S)):
            if faults := self.supervision.check(self.assembly, dt_s, manual=manual):
                return [(fault.alarm.name, fault.culprit and fault.culprit.NAME) for fault in faults]
        return []

    def restart(self, name, *, stood=True, seen=True):
        count = self.motors[name].count
        count.restarted, count.stood_before, count.seen_before = True, stood, seen


@pytest.mark.parametrize(
    ("moving", "relay", "stall_s", "faults"),
    [
        (True, False, 0.24, False),
        (True, False, 0.26, True),
        (False, False, 5, False),
        (False, True, 0.85, False),
        (False, True, 0.95, True),
    ],
)
def test_a_stall_is_a_fault_in_motion_or_where_the_relays_watchdog_runs_out(moving, relay, stall_s, faults):
    watched = Watched(moving=moving, relay=relay)
    assert watched.check(dt_s=stall_s) == [("ScanStalled", None)] * faults


def test_a_stall_is_not_held_against_a_motor():
    watched = Watched(moving=True)
    watched.tilt.lead.axis.error = AxisError.POWER_LOST
    assert watched.check(dt_s=1.0) == [("ScanStalled", None)]
    assert watched.check() == [("DrivePowerLost", "tilt")]


def test_a_motor_that_is_off_has_no_labour_left_over():
    watched = Watched()
    watched.supervision.labours["ABL"].labouring_s = 0.4
    watched.check()
    assert watched.supervision.labours["ABL"].labouring_s == 0


@pytest.mark.parametrize(
    "fields", [{"bus_up": False}, {"switches": {"valid": False}}], ids=["bus", "switches"]
)
@pytest.mark.parametrize(
    ("situation", "detail", "after_s"),
    [({}, "", None), ({}, "Cut.", 3.0), ({"moving": True}, "", 0.0), ({"relay": True}, "Cut.", 0.0)],
)
def test_silent_terminals_are_waited_for_only_at_rest_and_without_a_relay(fields, situation, detail, after_s):
    watched = Watched(**situation)
    sense(watched.assembly, detail=detail, **fields)
    assert watched.check(4 if after_s is None else after_s - 0.05) == []
    assert ("no fresh data" in watched.supervision.silence) is bool(after_s)
    assert watched.check(0.1) == ([] if after_s is None else [("BusLost", None)])


@pytest.mark.parametrize("device", ["bus", "encoder", "POS"])
def test_a_device_that_has_returned_gets_its_whole_patience_again(device):
    watched = Watched()
    contact = watched.supervision.contacts[device]
    contact.silent_s, contact.given_up, watched.supervision.silence = 9.0, True, "old"
    watched.check()
    assert (contact.silent_s, contact.given_up, watched.supervision.silence) == (0, False, "")


@pytest.mark.parametrize(
    ("wanted", "bus_up", "after_s"), [(False, True, 3.0), (True, True, 0.0), (False, False, None)]
)
def test_an_invalid_sensor_is_waited_for_unless_its_axis_is_to_move(wanted, bus_up, after_s):
    watched = Watched()
    sense(watched.assembly, detail="Broken.", bus_up=bus_up)
    watched.rotation.reading, watched.rotation.abl.wanted = Reading(), wanted
    assert watched.check(2.9 if after_s != 0 else 0) == []
    assert ("encoder gives no valid count" in watched.supervision.silence) is bool(after_s)
    assert watched.check(0.2) == [("BusLost", None) if after_s is None else ("EncoderInvalid", "rotation")]


def test_a_sensor_out_of_service_is_not_judged():
    watched = Watched()
    watched.tilt.blind, watched.tilt.jump = True, 1.0
    assert watched.check() == []


@pytest.mark.parametrize(
    ("end", "valid", "faults"), [("low", True, True), ("high", True, True), ("high", False, False)]
)
def test_either_switch_is_judged_while_its_signal_is_valid(end, valid, faults):
    watched = Watched()
    sense(watched.assembly, switches={"valid": valid})
    setattr(watched.rotation, f"{end}_switch", True)
    assert watched.check() == [("SwitchStuck", "rotation")] * faults
    assert watched.check(manual=True) == []


@pytest.mark.parametrize(("end", "way"), [(0, 1), (1, -1)])
@pytest.mark.parametrize(("axis", "margin"), [("rotation", 2.0), ("tilt", 1.0)])
def test_a_switch_is_believed_near_its_own_end_and_never_together_with_the_other(end, way, axis, margin):
    watched = Watched()
    train = getattr(watched, axis)
    train.low_switch, train.high_switch = not end, bool(end)
    train.position = train.travel[end] + way * 0.95 * margin
    assert watched.check() == []
    train.position += way * 0.1 * margin
    assert watched.check() == [("SwitchStuck", axis)]
    train.tracker.doubting = True
    assert watched.check() == []
    train.low_switch = train.high_switch = True
    assert watched.check(manual=True) == [("SwitchWiring", axis)]


@pytest.mark.parametrize(
    ("problem", "alarm", "after_s"),
    [
        (DriveProblem.NO_LINK, "DriveLinkLost", 2.0),
        (DriveProblem.COUNT_LOST, "DriveRebooted", 12.0),
        (DriveProblem.WRONG_DRIVE, "WrongDrive", 0.0),
        (DriveProblem.SETTING_REFUSED, "DriveSettingRefused", 0.0),
        (DriveProblem.POWER_LOST, "DrivePowerLost", 0.0),
        (DriveProblem.OVER_TEMPERATURE, "DriveOverTemperature", 0.0),
        (DriveProblem.OVER_VOLTAGE, "DriveOverVoltage", 0.0),
    ],
)
def test_at_rest_only_a_silence_or_a_restart_of_a_drive_is_waited_for(problem, alarm, after_s):
    watched = Watched()
    report(watched.rotation.abl, problem=problem, detail="Odd.")
    assert watched.check(after_s - 0.05) == []
    assert watched.supervision.silence == "Odd." * bool(after_s)
    assert watched.check(0.1) == [(alarm, "rotation")]


@pytest.mark.parametrize(
    ("situation", "faults_within_s"),
    [
        ("wanted", 0.01),
        ("never heard", 0.01),
        ("bus down", None),
        ("unsupplied", None),
        ("relay dropped", None),
    ],
)
def test_a_silent_drive_is_a_fault_at_once_if_needed_and_never_while_another_cause_explains_it(
    situation, faults_within_s
):
    watched = Watched(relay=situation == "relay dropped")
    report(watched.rotation.abl, problem=DriveProblem.NO_LINK)
    watched.rotation.pos.wanted = situation == "wanted"
    watched.supervision.contacts["ABL"].made = situation != "never heard"
    watched.rotation.health.supplied = situation != "unsupplied"
    sense(watched.assembly, bus_up=situation != "bus down", switches={"age_s": 0.06})
    assert watched.check(faults_within_s or 3) == [("DriveLinkLost", "rotation")] * bool(faults_within_s)
    if situation == "unsupplied":
        watched.rotation.health.supplied = True
        assert watched.check() == [("DriveLinkLost", "rotation")]


def test_a_drive_without_a_count_has_not_been_heard():
    watched = Watched()
    contact = watched.supervision.contacts["ABL"]
    contact.made = contact.sensor_known = False
    report(watched.rotation.abl, position_counts=Reading())
    watched.check()
    assert (contact.made, contact.sensor_known) == (False, False)


@both_ways
@pytest.mark.parametrize(("name", "axis"), [("POS", "rotation"), ("tilt", "tilt")])
@pytest.mark.parametrize(
    ("stood", "holds", "witness", "lost"),
    [
        (True, 0.9, "there", False),
        (True, 1.1, "there", True),
        (False, 0.0, "there", True),
        (True, 9, "new", False),
        (True, 9, "silent", False),
    ],
)
def test_a_restart_costs_a_count_only_if_its_motor_may_have_turned(
    way, name, axis, stood, holds, witness, lost
):
    watched = Watched()
    train, contact = getattr(watched, axis), watched.supervision.contacts[name]
    contact.sensor_known = False
    watched.check()
    watched.restart(name, stood=stood)
    train.estimator.position += way * holds * train.windows.hold
    contact.sensor_known &= witness != "new"
    train.reading = train.reading._replace(valid=witness != "silent")
    assert watched.check() == [("DriveRebooted", axis)] * lost
    assert (bool(train.witness.known.spots), bool(watched.supervision.restart)) == (not lost, not lost)
    assert (watched.check(), watched.supervision.restart) == ([], "")


@pytest.mark.parametrize(
    ("seen", "given_up", "supplied", "kept", "faults", "told"),
    [
        (True, False, True, True, False, True),
        (True, True, True, False, True, False),
        (True, True, False, True, False, False),
        (False, False, True, False, False, False),
    ],
)
def test_abl_which_no_sensor_shows_keeps_its_count_only_over_a_short_or_an_expected_gap(
    seen, given_up, supplied, kept, faults, told
):
    watched = Watched()
    watched.restart("ABL", seen=seen)
    watched.supervision.contacts["ABL"].given_up, watched.rotation.health.supplied = given_up, supplied
    assert watched.check() == [("DriveRebooted", "rotation")] * faults
    assert (watched.rotation.referenced, bool(watched.supervision.restart)) == (kept, told)


@pytest.mark.parametrize("wanted", [True, False])
def test_without_a_reference_a_lost_count_matters_only_to_a_motor_that_is_to_turn(wanted):
    watched = Watched()
    watched.tilt.zero, watched.tilt.lead.wanted = None, wanted
    watched.restart("tilt", stood=False)
    report(watched.tilt.lead, problem=DriveProblem.NO_LINK if wanted else None)
    assert watched.check() == [("DriveRebooted", "tilt")] * wanted


@pytest.mark.parametrize(
    ("known", "mark", "state", "voided", "faults"),
    [
        (7, 8, "homed", True, True),
        (7, 8, "homing", True, True),
        (7, 8, "unhomed", True, False),
        (7, 8, "blind", False, False),
        (0, 8, "homed", False, False),
        (7, 0, "homed", False, False),
    ],
)
def test_a_new_mark_of_the_scale_voids_the_tilts_zero(known, mark, state, voided, faults):
    watched = Watched()
    tilt = watched.tilt
    tilt.scale.mark, tilt.blind, tilt.lead.wanted, tilt.jump = (
        known,
        state == "blind",
        state == "homing",
        voided,
    )
    if state in ("homing", "unhomed"):
        tilt.forget_reference("asked for")
    sense(watched.assembly, scale_mark=mark)
    report(tilt.lead, position_counts=Reading())
    assert watched.check() == [("ScaleCountLost", "tilt")] * faults
    kept = (tilt.referenced, tilt.tracker.started, tilt.estimator.started, tilt.gauge.started)
    assert (*kept, watched.supervision.contacts["tilt"].sensor_known) == (not voided,) * 5
    assert (tilt.witness.known.former_zero, tilt.jump, tilt.scale.mark) == (None, 0, mark or known)


@pytest.mark.parametrize(("turn_deg", "slips"), [(2.4, False), (2.6, True), (-7.4, False), (-7.6, True)])
@pytest.mark.parametrize("jogging", [False, True])
def test_abl_that_passes_a_pole_has_slipped_unless_it_is_jogged(turn_deg, slips, jogging):
    watched = Watched()
    rotation = watched.rotation
    rotation.abl.hall += turn_deg + 2.5 - rotation.offset_deg
    rotation.by_hall = jogging
    assert watched.check() == [("ClutchSlipped", "rotation")] * (slips and not jogging)
    rotation.by_hall = False
    assert (watched.check(), rotation.referenced) == ([], jogging or not slips)


@pytest.mark.parametrize(
    ("seconds", "on", "faults"), [(1.15, False, False), (1.25, False, True), (9, True, False)]
)
def test_a_drive_has_a_second_and_twenty_cycles_to_come_on(seconds, on, faults):
    watched = Watched(moving=True)
    motor = watched.tilt.lead
    motor.asked_on_s = seconds
    if not on:
        motor.axis.state = AxisState.DISABLED
    assert watched.check() == [("DrivePowerLost", "tilt")] * faults


@pytest.mark.parametrize(
    ("error", "end"), [(AxisError.LOW_SWITCH, "lower"), (AxisError.HIGH_SWITCH, "upper")]
)
@pytest.mark.parametrize("homed", [True, False])
def test_a_motor_that_has_run_onto_a_switch_is_named_with_its_end(error, end, homed):
    watched = Watched(moving=True)
    watched.tilt.lead.axis.error = error
    if not homed:
        watched.tilt.zero = None
    ((name, message),) = (
        fault.alarm for fault in watched.supervision.check(watched.assembly, DT_S, manual=False)
    )
    assert (name, end in message, "before it was initialized" in message) == ("LimitSwitch", True, not homed)


# The relay


def closed(relay, assembly, seconds=DT_S, dt_s=DT_S, faulted=True, at_rest=True, resetting=False):
    scans = range(round(seconds / DT_S))
    return [relay.scan(assembly, dt_s, faulted=faulted, at_rest=at_rest, resetting=resetting) for _ in scans][
        -1
    ]


def supplied(assembly):
    return [train.health.supplied for train in assembly.trains]


@pytest.mark.parametrize("inhibited", [False, True])
def test_the_relay_opens_once_the_motors_have_braked_and_closes_only_after_it_was_open(inhibited):
    assembly, relay = initialized().assembly, Relay(fitted=True, drives_excused=False)
    assembly.inhibit.active = inhibited
    assert closed(relay, assembly, faulted=False) and supplied(assembly) == [True, True]
    assert closed(relay, assembly, at_rest=False) and supplied(assembly) == [False, False]
    assert not closed(relay, assembly, resetting=True)
    assert not closed(relay, assembly)
    assert closed(relay, assembly, 0.15, resetting=True) and supplied(assembly) == [False, False]
    assert closed(relay, assembly, 0.2, faulted=False) and supplied(assembly) == [True, True]


def test_without_a_relay_a_fault_excuses_no_drive():
    assembly, relay = initialized().assembly, Relay(fitted=False, drives_excused=False)
    closed(relay, assembly)
    assert (supplied(assembly), relay.drives_excused, relay.opened) == ([True, True], False, False)


@pytest.mark.parametrize("status", [{"ready": False}, {"position_counts": Reading(0, True, 20.0)}])
def test_a_drive_is_excused_until_it_has_answered_anew_but_not_for_ever(status):
    assembly, relay = initialized().assembly, Relay(fitted=True, drives_excused=True, opened=True)
    report(assembly.rotation.abl, **status)
    closed(relay, assembly, dt_s=20.0, faulted=False)
    closed(relay, assembly, 0.4, faulted=False)
    assert supplied(assembly) == [False, True]
    closed(relay, assembly, 11.5, faulted=False)
    assert (supplied(assembly), relay.drives_excused) == ([False, True], True)
    closed(relay, assembly, 0.2, faulted=False)
    assert (supplied(assembly), relay.drives_excused, relay.opened) == ([True, True], False, False)


def test_an_axis_that_is_on_counts_as_supplied():
    assembly, relay = Watched(moving=True).assembly, Relay(fitted=True, drives_excused=True)
    closed(relay, assembly, faulted=False)
    assert supplied(assembly) == [True, True]
