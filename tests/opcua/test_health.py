"""The warning of wear, as a client sees it."""

from datetime import UTC, datetime, timedelta

import pytest

from controller.client import Client, InvalidRequest
from controller.mechanism.api.commands import CommandRecord, Outcome
from controller.mechanism.api.snapshot import Counters
from tests.opcua.scripted import AT_REST, Served
from tests.runtime.waiting import wait_until

FRICTION = "M3.Health.TiltFriction"


def move(served, m3, number, friction_ma):
    served.scan.show(
        command=CommandRecord(number, "GoTo", Outcome.DONE, duration_s=30.0),
        counters=Counters(moves=number),
        stage=AT_REST.stage._replace(position=42.54 * (1 - number % 2)),
        tilt=AT_REST.tilt._replace(friction_ma=friction_ma),
    )
    wait_until(lambda: m3.read("M3.Command.Id") == number)


def test_the_warning_rests_on_many_moves_and_outlasts_a_restart(tmp_path):
    start = datetime.now(UTC)
    with Served(tmp_path) as served, Client(served.url) as m3:
        for number in range(1, 7):
            move(served, m3, number, 800)
        assert m3.alarms() == ()
        move(served, m3, 7, 800)
        wait_until(m3.alarms)
    with Served(tmp_path) as served, Client(served.url) as m3:
        (alarm,) = m3.status().alarms
        assert (alarm.name, alarm.severity) == ("PartWearing", "warning")
        assert alarm.message.startswith("Friction of the tilt has reached 800 mA. At 867 mA,")
        assert [sample.value for sample in m3.history(FRICTION, start)] == [800] * 7

        for number in range(1, 5):
            move(served, m3, number, 300)
        wait_until(lambda: not m3.status().alarms)
        # More intervals than one page holds.
        found = list(m3.summaries(FRICTION, start - timedelta(hours=1), interval_s=3))
        assert (found[0].high, found[-1].last, found[0].exact) == (800, 300, True)
        (whole,) = m3.summaries(FRICTION, start, interval_s=3600)
        assert (whole.low, whole.high, whole.mean) == (300, 800, pytest.approx(6800 / 11))
        with pytest.raises(InvalidRequest, match="not a measurement"):
            list(m3.summaries("M3.Focus", start, interval_s=1))
        with pytest.raises(InvalidRequest, match="interval"):
            list(m3.summaries(FRICTION, start, interval_s=0))
