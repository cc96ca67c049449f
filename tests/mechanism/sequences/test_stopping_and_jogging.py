"""The stop and the jog, step by step, with the readings set by hand."""

import pytest

from controller.mechanism.api.commands import Jog, Refused
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.stopping import Stopping
from controller.motion.axis import AxisState
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import age, both_ways, frozen, scan, sense, stand


def stopping(story="move", kind=RotationMove, phase="TRAVELLING", later_s=1.5):
    assembly = frozen(story, kind, phase, later_s)[0].assembly
    return assembly, Stopping(assembly.trains)


def test_a_stop_is_gentle_until_it_is_hurried_but_a_jogs_is_quick():
    assembly, stop = stopping()
    assert {motor.axis.state for motor in assembly.motors} == {AxisState.STOPPING}
    stop.hurry([assembly.tilt])
    assert [train.in_motion for train in assembly.trains] == [True, False]
    assembly, _ = stopping("jog", Jogging, "JOGGING", 0.3)
    assert not assembly.rotation.in_motion


def test_a_motor_that_was_about_to_be_switched_on_is_not():
    assembly = initialized().assembly
    assembly.tilt.power(True)
    Stopping(assembly.trains)
    assert not assembly.tilt.lead.wanted


@pytest.mark.parametrize(("plan", "motors"), [(True, True), (True, False), (False, True)])
def test_each_axis_loses_its_power_once_it_stands(plan, motors):
    assembly, stop = stopping()
    stand(assembly.tilt, plan, motors)
    assert scan(stop) == "BRAKING"
    assert [motor.wanted for motor in assembly.motors] == [True, True, not (plan and motors)]


def test_each_half_of_a_stop_has_two_seconds_of_grace():
    assembly, stop = stopping()
    assert (scan(stop, stop.remaining_s + 1.95), stop.overran) == ("BRAKING", False)
    assert (scan(stop, 0.1), stop.overran) == ("POWERING_OFF", True)
    assert not any(motor.wanted for motor in assembly.motors)

    assembly, stop = stopping()
    for train in assembly.trains:
        stand(train)
    assert (scan(stop, 1.95), stop.overran) == ("POWERING_OFF", False)
    assert (scan(stop, 0.1), stop.overran) == ("DONE", True)


# The jog


def refusal(assembly, motor, distance):
    try:
        Jogging(assembly, Jog(motor, distance))
    except Refused as refused:
        return str(refused)
    return ""


@both_ways
@pytest.mark.parametrize(("motor", "longest"), [("pos", 5), ("abl", 5), ("rotation", 5), (" Tilt", 2)])
def test_a_jog_is_short(way, motor, longest):
    assembly = initialized().assembly
    assembly.tilt.position = 0.0
    assert refusal(assembly, motor, way * longest) == ""
    assert all("goes up to" in refusal(assembly, motor, distance) for distance in (way * longest * 1.01, 0))
    assert "no motor" in refusal(assembly, "focus", way)


@pytest.mark.parametrize(("end", "switch", "way"), [(0, "low_switch", -1), (1, "high_switch", 1)])
@pytest.mark.parametrize("motor", ["pos", "tilt"])
def test_a_jog_keeps_inside_the_soft_limits_unless_it_leaves_a_switch_or_has_no_reference(
    end, switch, way, motor
):
    assembly = initialized().assembly
    train = assembly.tilt if motor == "tilt" else assembly.rotation
    train.position = train.travel[end] - way * 0.2
    assert [bool(refusal(assembly, motor, way * distance)) for distance in (0.19, 0.21)] == [False, True]
    assert refusal(assembly, "abl", way) == ""
    train.position = train.travel[end] + way
    assert refusal(assembly, motor, -way * 0.1) == ""

    setattr(train, switch, True)
    train.position = train.travel[1 - end]
    assert "on that limit switch" in refusal(assembly, motor, way * 0.1)
    assert refusal(assembly, motor, -way * 0.5) == ""
    assert bool(refusal(assembly, motor, -way * 0.6)) is (motor == "tilt")

    setattr(train, switch, False)
    train.zero = None
    assert refusal(assembly, motor, -way * 0.5) == ""


@pytest.mark.parametrize("silent", ["sensor", "switches"])
def test_a_jog_waits_for_its_devices(silent):
    assembly = initialized().assembly
    if silent == "sensor":
        age(assembly.tilt)
    else:
        sense(assembly, switches={"valid": False})
    jog = Jogging(assembly, Jog("tilt", 0.1))
    assert (scan(jog, 14.9), scan(jog, 0.2)) == ("STARTING", "CommandTimedOut")


@pytest.mark.parametrize(
    ("name", "wanted"), [("pos", "+--"), ("abl", "-+-"), ("rotation", "++-"), ("tilt", "--+")]
)
def test_a_jog_switches_only_its_own_motors_on_gently_and_goes_by_their_counts(name, wanted):
    assembly = initialized().assembly
    jog = Jogging(assembly, Jog(name, 0.1))
    assert (scan(jog, 0.1), assembly.target) == ("POWERING_ON", None)
    assert [(motor.wanted, motor.gentle) for motor in assembly.motors] == [(on == "+",) * 2 for on in wanted]
    assert [train.by_hall for train in assembly.trains] == [name != "tilt", name == "tilt"]
    assert jog._move.speed == (0.15 if name == "tilt" else 0.2)


def test_a_jog_of_the_rotation_has_abl_in_gear_and_ends_with_the_loops_open_and_the_power_off():
    bench, jog = frozen("jog", Jogging, "JOGGING")
    assert bench.assembly.rotation.abl.axis.state is AxisState.SYNCHRONIZED_MOTION
    assert (scan(jog, 5.5), scan(jog, 1)) == ("JOGGING", "CommandTimedOut")

    bench, jog = frozen("jog", Jogging, "COMING_TO_REST")
    rotation = bench.assembly.rotation
    assert not any(motor.axis._closed for motor in rotation.motors)
    stand(rotation, motors=False)
    assert scan(jog, 0.1) == "COMING_TO_REST"
    stand(rotation)
    assert (scan(jog, 0.1), rotation.pos.wanted, rotation.by_hall) == ("POWERING_OFF", False, False)
