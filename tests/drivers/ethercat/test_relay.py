"""Holding the relay closed outside a scan."""

import time
import types

import pytest

from drivers.ethercat import BusError, TerminalsConfig, relay, relay_closed
from tests.simulator.wires.waiting import wait_for

CONFIG = TerminalsConfig(relay_channel=3, inhibit_channel=5)
CLOSED, OPEN, PERMITTED = b"\x04", b"\x00", b"\x10"


@pytest.fixture(autouse=True)
def no_gap_by_a_stall(monkeypatch):
    monkeypatch.setattr(relay, "RELAY_GAP_S", 60)


class Bus:
    def __init__(self):
        self.is_open, self.silent, self.switches, self.sent = False, False, PERMITTED, []

    def open(self):
        self.is_open = True

    def close(self):
        self.is_open = False

    def exchange(self, outputs):
        assert self.is_open
        self.sent.append(outputs["EL2008"])
        return None if self.silent else {"EL2008": b"", "EL1088": self.switches}


def test_the_frames_go_on_during_the_block_and_the_relay_opens_after_an_interrupt():
    bus = Bus()
    with pytest.raises(KeyboardInterrupt), relay_closed(bus, CONFIG):
        assert bus.sent[-1] == CLOSED
        wait_for(lambda: bus.sent.count(CLOSED) > 5)
        raise KeyboardInterrupt
    assert (bus.sent[-1], bus.is_open) == (OPEN, False)


def test_without_a_relay_the_bus_is_left_alone():
    bus = Bus()
    with relay_closed(bus, TerminalsConfig()):
        assert not bus.is_open


def test_the_inhibit_keeps_it_open_and_opens_it():
    bus = Bus()
    with pytest.raises(BusError, match="inhibit"), relay_closed(bus, CONFIG):
        bus.switches = b"\x00"
        wait_for(lambda: bus.sent[-1] == OPEN)
    bus.sent.clear()
    with pytest.raises(BusError, match="inhibit"), relay_closed(bus, CONFIG):
        raise AssertionError("the block ran")
    assert (set(bus.sent), bus.is_open) == ({OPEN}, False)


def test_after_a_gap_it_stays_open_and_says_so(monkeypatch):
    bus = Bus()
    with pytest.raises(BusError, match="does not answer"), relay_closed(bus, CONFIG):
        bus.silent = True
        monkeypatch.setattr(relay, "RELAY_GAP_S", 0.5)
        wait_for(lambda: bus.sent[-1] == OPEN)
        bus.sent.clear()
        bus.silent = False
        time.sleep(0.1)
    assert CLOSED not in bus.sent


@pytest.mark.parametrize("present", [{"EL2008": b""}, {"EL1088": PERMITTED}])
def test_it_is_never_closed_unless_both_its_terminal_and_the_inhibits_answer(monkeypatch, present):
    monkeypatch.setattr(relay, "RELAY_GAP_S", 0.03)
    bus = Bus()
    bus.exchange = lambda outputs: bus.sent.append(outputs["EL2008"]) or present
    with pytest.raises(BusError, match="does not answer"), relay_closed(bus, CONFIG):
        raise AssertionError("the block ran")
    assert CLOSED not in bus.sent


def test_it_is_held_for_longer_than_a_gap_may_last(monkeypatch):
    bus = Bus()
    clock = types.SimpleNamespace(monotonic=lambda: len(bus.sent) * relay.RELAY_GAP_S / 3, sleep=time.sleep)
    monkeypatch.setattr(relay, "time", clock)
    with relay_closed(bus, CONFIG):
        wait_for(lambda: len(bus.sent) > 6)
    assert set(bus.sent[1:-1]) == {CLOSED}
