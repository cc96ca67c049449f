"""Each warning, with the readings set by hand."""

import pytest

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import AlarmList
from controller.mechanism.supervision import warnings
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import both_ways, report, wind


@pytest.fixture
def assembly():
    return initialized().assembly


def shown(watch, assembly, active=None, **options):
    active = AlarmList() if active is None else active
    watch(assembly, active, **options)
    return dict(active.active)


@both_ways
@pytest.mark.parametrize("axis", [0, 1])
def test_a_drift_is_warned_of_first_and_each_alarm_ends_further_in_than_it_began(assembly, way, axis):
    assembly.target = assembly.target._replace(name="")
    for aim in assembly.aims:
        aim.train.position = aim.place + 0.3 * aim.hold
    active, (train, place, hold) = AlarmList(), assembly.aims[axis]
    drifting, lost = ["PositionDrifting"], ["PositionLost"]
    for share, names in [
        *[(0.68, []), (0.72, drifting), (0.98, drifting), (1.02, lost)],
        *[(0.92, lost), (0.88, drifting), (0.62, drifting), (0.58, [])],
    ]:
        train.position = place + way * share * hold
        messages = shown(warnings.watch_hold, assembly, active)
        assert list(messages) == names
        assert all(train.NAME in message for message in messages.values())


def test_an_axis_without_its_reference_has_no_position_to_lose(assembly):
    assembly.tilt.zero, assembly.tilt.position = None, 9.0
    assert shown(warnings.watch_hold, assembly) == {}


def test_a_lost_preload_is_a_lost_position_and_hides_a_drift(assembly):
    assembly.target = assembly.target._replace(name="")
    wind(assembly.rotation, 1.5)
    assembly.tilt.position = assembly.target.stage_mm + 0.0025
    ((name, message),) = shown(warnings.watch_hold, assembly).items()
    assert (name, "anti-backlash" in message, "-1.00°" in message) == ("PositionLost", True, True)


def test_doubts_a_moved_stop_and_parts_out_of_service_are_shown_while_they_last(assembly):
    active = AlarmList()
    assert shown(warnings.watch_witnesses, assembly, active) == {}
    assembly.tilt.witness.note(doubt="Odd.", checked=(0.0, 0.004))
    assembly.tilt.note(stop_moved_mm=0.05)
    assembly.out_of_service, assembly.tilt.blind = {"scale": "cut"}, True
    messages = shown(warnings.watch_witnesses, assembly, active)
    assert list(messages) == ["TiltInDoubt", "StopMoved", "OutOfService"]
    assert "-35.9500" in messages["StopMoved"]
    assert messages["OutOfService"].endswith(
        "(cut). The tilt goes by its motor's count, and may be off by ±4.0 µm."
    )
    for spoil in (
        lambda: assembly.tilt.witness.note(checked=None),
        lambda: setattr(assembly.tilt, "zero", None),
    ):
        assembly.tilt.witness.note(checked=(0.0, 0.004))
        spoil()
        assert "an unknown amount" in shown(warnings.watch_witnesses, assembly, active)["OutOfService"]


@pytest.mark.parametrize(
    ("away_mm", "idle", "valid", "warns"),
    [(1, True, True, True), (0, True, True, False), (1, False, True, False), (1, True, False, False)],
)
def test_an_idle_mirror_that_is_at_no_focus_is_warned_of(assembly, away_mm, idle, valid, warns):
    assembly.tilt.position += away_mm
    assembly.rotation.reading = assembly.rotation.reading._replace(valid=valid)
    active = AlarmList((alarms.AWAY_FROM_FOCUS(rotation_deg=0, tilt_deg=0),) * (valid and not warns))
    assert list(shown(warnings.watch_focus, assembly, active, idle=idle)) == ["AwayFromFocus"] * warns


@pytest.mark.parametrize("motor", range(3))
def test_any_motor_can_bring_up_the_warnings_of_speed_and_of_motor_data(assembly, motor):
    motor, active = assembly.motors[motor], AlarmList()
    limits = motor.axis.limits
    motor.axis.limits = limits._replace(speed=0.9 * limits.speed)
    assert list(shown(warnings.watch_speed, assembly, active)) == ["SpeedReduced"]
    motor.axis.limits = limits
    assert shown(warnings.watch_speed, assembly, active) == {}
    for text in ("One.", "Another."):
        report(motor, warning=text)
        assert shown(warnings.watch_motor_data, assembly, active) == {"MotorDataDoubtful": text}
