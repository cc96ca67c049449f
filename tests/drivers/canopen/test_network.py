"""The master's side of the bus, with the adapter and one node played by the test."""

import struct
from itertools import pairwise

import pytest

from drivers.canopen import frames, objects
from drivers.canopen.demands import Demands
from drivers.canopen.limit_inputs import ENTRIES, LimitInputs
from drivers.canopen.network import Network, Sampling
from drivers.canopen.setup import SPEED, STATUS_PDO, Step
from drivers.canopen.transfers import Transfers
from tests.drivers.parts import CONFIG, both_ways

ALIVE, PARTING = frames.HEARTBEAT + frames.OWN_NODE, 0x601


class Played:
    """The adapter, and node 1, which answers SYNC after `delay_scans`."""

    node, powered, active, delay_scans = 1, False, True, 1

    def __init__(self):
        self.network, self.sampling = Network(self, 500), Sampling()
        self.network.nodes[1] = self
        self.scans, self.error, self.bus_errors, self.is_open = 0, None, "", False
        self.sent, self.due, self.opened, self.lost, self.waited_s = [], {}, [], [], 0.0

    def open(self):
        self.opened.append(self.scans)
        self.is_open = True

    def close(self):
        self.is_open = False

    def errors(self):
        return self.bus_errors

    def send(self, batch):
        assert self.is_open
        for identifier, _ in batch:
            self.sent.append((self.scans, identifier))
            if identifier == frames.SYNC and self.delay_scans:
                self.due[self.scans + self.delay_scans] = STATUS_PDO + 1

    def receive(self):
        if self.error:
            raise self.error
        return [(self.due.pop(self.scans), b"")] if self.scans in self.due else []

    def take(self, function, data, now_s):
        self.sampling.answer(now_s)

    def ask(self, now_s, dt_s):
        self.waited_s += dt_s
        return []

    def lose(self, cause, now_s):
        self.lost.append(cause)

    def parting(self):
        return [(PARTING, b"")]

    def run(self, scans):
        self.sent = []
        for _ in range(scans):
            self.scans += 1
            for _ in range(3):  # as each drive's `read` does
                self.network.poll(self.scans / 100)
        return self

    def gaps(self, identifier):
        return {
            later - first for first, later in pairwise(scan for scan, sent in self.sent if sent == identifier)
        }


def started(**node):
    played = Played()
    vars(played).update(node)
    return played.run(60)


@pytest.mark.parametrize(
    ("node", "gap", "cycle_s"),
    [
        ({}, 1, 0.01),
        ({"delay_scans": 2}, 2, 0.02),
        ({"active": False}, 5, 0.01),
        ({"delay_scans": None}, 4, 0.01),
        ({"delay_scans": 2, "powered": True}, 2, 0.01),
    ],
)
def test_sync_waits_for_its_answer_and_the_heartbeat_keeps_its_own_time(node, gap, cycle_s):
    played = started(**node).run(30)
    assert (played.gaps(frames.SYNC), played.gaps(ALIVE), played.network.cycle_s) == ({gap}, {5}, cycle_s)


def test_it_listens_before_it_talks_and_a_stall_is_not_held_against_a_node():
    played = Played().run(30)
    assert played.sent[0][0] - played.opened[0] in (15, 16)
    played.scans, played.waited_s = played.scans + 500, 0.0
    assert played.run(1).waited_s == pytest.approx(0.02)


def test_an_adapter_that_fails_loses_the_nodes_and_is_opened_again_after_a_pause():
    played = started()
    played.error = OSError("unplugged")
    assert (played.run(1).lost, played.is_open) == (["cannot be reached: unplugged"], False)
    played.error = None
    played.network.send([(1, b"")], 9.0)
    assert played.run(30).opened[1] - 61 in (25, 26)
    played.network.close()
    assert not played.is_open


def test_an_adapter_that_hears_nothing_for_a_second_is_flushed_and_its_last_error_is_told():
    played = started()
    played.bus_errors = "bus_off"
    assert "bus-off" not in played.run(5).network.why_silent(1, 0.0)
    played.delay_scans = None
    played.run(12).bus_errors = ""
    assert "bus-off" in played.run(80).network.why_silent(1, 0.3) and len(played.opened) == 1
    played.delay_scans = 1
    assert "bus-off" not in played.run(8).network.why_silent(1, 0.0)
    played.delay_scans = None
    assert len(played.run(105).opened) == 2


def test_another_master_silences_this_one_until_it_has_been_gone_for_a_second():
    played = started()
    played.due = {61: frames.SYNC, 111: frames.SYNC}
    played.run(149).network.send([(1, b"")], 2.09)
    assert (played.sent, len(played.lost), len(played.opened)) == ([(61, PARTING)], 1, 1)
    assert played.run(25).sent
    played.due[235] = frames.SYNC
    assert len(played.run(2).lost) == 2


def test_an_answer_is_dated_by_its_sync_and_of_late_ones_every_other_is_used():
    sampling, dates_s = Sampling(), []
    for sync_s, delay_s in enumerate((0.01, 0.01, 0.001, 0.04, 0.04, 0.04, 0.01)):
        sampling.synced(sync_s)
        dates_s.append(sampling.answer(sync_s + delay_s))
    assert dates_s == [None, 1.002, 2.001, None, 4.002, None, 6.002]
    for _ in range(3):
        sampling.synced(9.0)
    assert (sampling.missed, sampling.answer(9.0)) == (1, None)
    sampling.synced(9.0)
    sampling.answer(9.0)
    sampling.forget()
    sampling.synced(9.0)
    assert (sampling.missed, sampling.answer(9.0)) == (1, None)


def test_a_transfer_is_asked_again_every_60_ms_and_its_silence_ends_with_its_own_answer():
    transfers = Transfers(1)
    transfers.waiting += [Step(objects.FAULTS), Step(objects.NOTE, routine=True)]
    assert transfers.unconfirmed
    asked = [scan for scan in range(15) if transfers.request(scan, 0.011)]
    assert (asked, transfers.repeats) == ([0, 6, 12], 2)
    for entry, answered in ((objects.NOTE, False), (objects.FAULTS, True)):
        reply = struct.pack("<BHBi", 0x43, *entry[:2], 0)
        assert (bool(transfers.answer(reply)), transfers.unanswered_s == 0) == (answered, answered)
    transfers.request(15, 0.011)
    transfers.request(16, 0.011)
    assert not transfers.unconfirmed
    transfers.waiting.append(Step(objects.FAULTS))
    transfers.clear()
    assert (transfers.idle, transfers.unanswered_s) == (True, 0)


@both_ways
def test_the_rear_limit_is_set_first(way):
    limits = [SPEED.unpack(data)[0] for _, data in Demands(1).arm(way, 9000, 500)]
    assert limits == [9000 - way * 500, 9000 + way * 500]


@pytest.mark.parametrize("then", ["lift", "contact"])
def test_what_the_limit_inputs_showed_is_forgotten_when_they_are_lifted_or_met_anew(then):
    inputs, found = LimitInputs(CONFIG), dict.fromkeys(ENTRIES, 1)
    inputs.adopt(found)
    inputs.see(objects.ACTIVE_LIMIT[1])
    assert inputs.cause(100)
    inputs.lifted = True
    if then == "lift":
        inputs.lift()
    else:
        inputs.adopt(found)
    assert (inputs.cause(100), inputs.lifted) == ("", then == "lift")
