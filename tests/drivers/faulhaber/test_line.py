"""A line with the far end played by the test: which replies it believes, and when it talks."""

import math
import re
from dataclasses import replace

import pytest

from drivers.faulhaber import FaulhaberDrive, Line
from drivers.faulhaber.contact import GREETING
from drivers.protocols import DriveProblem
from tests.drivers.faulhaber.puppet import Puppet
from tests.drivers.parts import CONFIG, HOLD, OFF, run_at

POLL_S = 0.001
QUERY = re.compile(r"G[A-Z]+|POS|CST|OST|TEM|IOC")


class FarEnd(Puppet):
    """The port, and one drive behind it that answers after `turnaround_s`."""

    def __init__(self, turnaround_s=0.002, config=CONFIG, others=()):
        super().__init__(config=config, GTYP="MCBL")
        self.turnaround_s, self.baud, self.is_open, self.error = turnaround_s, 115200, False, None
        self.on_the_way, self.writes, self.opened_s = [], [], []
        self.line = Line(self, self.baud, [self.drive, *others])

    def open(self):
        self.opened_s.append(self.now_s)
        if self.error:
            raise self.error
        self.is_open = True

    def close(self):
        self.is_open = False

    def write(self, data):
        self.writes.append((self.now_s, self.baud, data))
        for line in data.decode().split():
            self.heard.append(command := line.lstrip("0123456789"))
            if QUERY.fullmatch(command):
                self.on_the_way.append(
                    (self.now_s + self.turnaround_s, f"{self.held.get(command, 0)}\r\n".encode())
                )
            else:
                self.obey(command)

    def read(self):
        arrived = [data for at_s, data in self.on_the_way if at_s <= self.now_s]
        self.on_the_way = [each for each in self.on_the_way if each[0] > self.now_s]
        return b"".join(arrived)

    def step(self):
        self.now_s += POLL_S
        if round(self.now_s / POLL_S) % 10 == 0:
            self.drive.write(self.demand, self.now_s)
        self.line.poll(self.now_s)

    def wait(self, seconds):
        return self.run(self.demand, round(seconds / POLL_S))

    def asked(self, query):
        """Until it has just been asked this. The reply is withheld."""
        self.until(lambda: self.on_the_way and self.heard[-1] == query and self.writes[-1][0] == self.now_s)
        self.on_the_way, self.heard = [], []
        return self

    def say(self, data, after_s=POLL_S):
        self.on_the_way.append((self.now_s, data))
        self.now_s += after_s
        self.line.poll(self.now_s)


def driven():
    far = FarEnd().ready()
    assert "V1000" in far.run(run_at(1000), 200)
    return far


@pytest.mark.parametrize(
    ("data", "believed"),
    [
        (b"7\r\n", True),
        (b"MCBL\r\n7\r\n", True),
        (b"7\r\n8\r\n", False),
        (b"7\r\n8", False),
        (b"7\xff\r\n", False),
    ],
)
def test_only_one_whole_reply_is_an_answer_and_after_anything_else_the_line_gets_back_in_step(data, believed):
    far = driven().asked("POS")
    far.say(data)
    assert (far.status.position_counts.value, far.status.link_errors) == (7 * believed, not believed)
    quiet = far.wait(0.009)
    assert (bool(quiet), "GTYP" in far.wait(0.01)) == (believed, not believed)


@pytest.mark.parametrize(
    ("data", "in_step"),
    [(b"MCBL\r\n", True), (b"5\r\nMCBL\r\n", True), (b"MCBL\r\n5", False), (b"5\r\n", False), (b"MC", False)],
)
def test_it_is_in_step_again_when_the_drives_type_is_the_last_that_has_arrived(data, in_step):
    far = driven().asked("POS")
    far.say(b"half")
    far.asked("GTYP").say(data)
    assert bool(far.wait(0.005)) is in_step


def test_an_acknowledgement_is_not_taken_for_a_drives_type():
    far = FarEnd().asked("GTYP")
    far.say(b"OK\r\n")
    far.say(b"\r\n")
    assert (far.drive.contact.phase, far.line.listening) == (GREETING, True)


def test_a_greeting_is_given_time_to_be_acknowledged_and_names_the_network_only_on_a_shared_line():
    other = FaulhaberDrive(replace(CONFIG, name="abl", node=2))
    for far, shared in ((FarEnd(), False), (FarEnd(config=replace(CONFIG, node=1), others=[other]), True)):
        far.asked("GTYP")
        greeting_s, asked_s = (max(at_s for at_s, _, data in far.writes if b"ANSW0" in data), far.now_s)
        assert 0.023 < asked_s - greeting_s < 0.033
        assert any(b"NET1" in data for _, _, data in far.writes) is shared


def test_a_reply_is_waited_for_and_once_more_if_the_host_stood_still():
    far = driven().asked("POS")
    assert far.line.wake_s - far.now_s == pytest.approx(0.052, abs=0.001)
    far.say(b"", after_s=0.1)
    far.wait(0.045)
    assert far.status.link_errors == 0
    far.say(b"", after_s=0.1)
    assert far.status.link_errors == 1

    far = driven().asked("POS")
    far.say(b"", after_s=0.1)
    far.wait(0.055)
    assert far.status.link_errors == 1


def test_a_stall_of_the_host_is_not_counted_as_the_drives_silence():
    far = driven().asked("POS")
    far.say(b"\xff\r\n", after_s=5.0)
    assert (far.status.problem, far.drive.contact.silence_s) == (None, pytest.approx(0.106, abs=0.001))


@pytest.mark.parametrize(("after_s", "age_s"), [(0.003, 0.002), (0.018, 0.017), (0.025, None)])
def test_a_position_is_dated_by_its_query_and_a_held_up_one_is_left_out(after_s, age_s):
    far = driven().asked("POS")
    far.say(b"7\r\n", after_s)
    counts = far.status.position_counts
    assert counts.value == (7 if age_s else 0)
    assert not age_s or counts.age_s == pytest.approx(age_s, abs=0.001)


def test_a_slow_drives_cycle_is_guessed_at_its_set_up_and_measured_anew_only_for_the_next_move():
    far = FarEnd(turnaround_s=0.0095).ready()
    assert far.status.cycle_s == pytest.approx(0.02)
    far.turnaround_s = 0.0145
    far.run(run_at(1000), 4500)
    assert far.status.cycle_s == pytest.approx(0.02)
    far.run(OFF, 200)
    assert far.status.cycle_s == pytest.approx(0.03)


def test_the_line_sleeps_until_its_next_turn_or_a_demand():
    far = FarEnd().ready()
    far.until(lambda: far.line.wake_s > far.now_s + 0.06)
    far.demand = HOLD
    far.drive.write(HOLD, far.now_s)
    writes = len(far.writes)
    far.line.poll(far.now_s)
    assert (len(far.writes), far.line.wakeup.pending) == (writes + 1, False)
    far.demand = run_at(1000)
    far.until(lambda: far.line._outbox.waiting)
    assert far.now_s < far.line.wake_s < far.now_s + 0.01


@pytest.mark.parametrize(
    ("error", "every_s", "problem"),
    [(OSError("gone"), 0.25, DriveProblem.NO_LINK), (BlockingIOError(), 0.02, None)],
)
def test_a_port_that_does_not_open_is_tried_again_without_spinning(error, every_s, problem):
    far = FarEnd()
    far.error = error
    far.wait(0.6)
    assert (far.opened_s[2] - far.opened_s[1], far.status.problem) == (
        pytest.approx(every_s, abs=0.002),
        problem,
    )


def test_a_port_that_is_heard_is_kept_and_one_that_is_not_is_searched_and_opened_anew():
    far = FarEnd().ready()
    far.line._heard_s -= 20
    far.wait(0.2)
    far.turnaround_s, far.writes = math.inf, []
    far.wait(9.5)
    searches = [at_s for at_s, baud, data in far.writes if baud == 9600 and data.startswith(b"ANSW0\r")]
    assert (len(far.opened_s), len(searches)) == (1, 4)
    assert all(b"BAUD" not in data for _, baud, data in far.writes if baud == 115200)
    for (then_s, before, data), (now_s, baud, _) in zip(far.writes, far.writes[1:], strict=False):
        assert baud == before or now_s - then_s >= len(data) * 10 / before + 0.02 * (before != 115200)
    far.wait(2.5)
    assert len(far.opened_s) == 2


@pytest.mark.parametrize(("shared", "parting"), [(False, b"1V0\r1DI\r"), (True, b"V0\r1DI\r2DI\r")])
def test_closing_stops_every_drive_once_and_lets_go_of_the_port(shared, parting):
    others = [FaulhaberDrive(replace(CONFIG, name="abl", node=2))] * shared
    far = FarEnd(config=replace(CONFIG, node=1), others=others)
    far.step()
    far.writes = []
    far.line.close()
    far.line.close()
    assert ([data for _, _, data in far.writes], far.is_open) == ([parting], False)
