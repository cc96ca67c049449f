"""A serial terminal's channel, against the emulated terminal and drive."""

import contextlib

import pytest

from drivers.ethercat import Terminals, TerminalsConfig, terminals
from drivers.ethercat.serial_channel import FRAME_S, SerialChannel
from simulator import Machine, load_parameters
from tests.drivers.clock import run_on_machine_time

TYPE = b"MCBL3006S-RS\r\n"


class ChannelBench:
    def __init__(self, keys=None):
        self.machine = Machine(load_parameters({"wiring.link": "terminals"} | (keys or {})))
        self.machine.bus.open()
        self.channel = SerialChannel("serial terminal 5/2")
        self.lose_reply = lambda: False
        self.open()

    def frame(self):
        self.machine.advance(FRAME_S)
        inputs = self.machine.bus.exchange({self.channel.name: self.channel.outputs}) or {}
        self.channel.take(None if self.lose_reply() else inputs.get(self.channel.name), self.machine.time_s)

    def open(self):
        for _ in range(40):
            with contextlib.suppress(OSError):
                return self.channel.open()
            self.frame()
        raise AssertionError("it does not open")

    def hear(self, seconds):
        heard = b""
        for _ in range(round(seconds / FRAME_S)):
            self.frame()
            heard += self.channel.read()
        return heard


@pytest.mark.parametrize("slow", [False, True])
def test_more_than_a_block_passes_each_way_once_and_in_order_though_frames_are_lost(slow):
    bench = ChannelBench({"serial_terminal.slow_handshake": slow})
    lost = iter([False, True, False, False, True, True, False] * 100)
    bench.lose_reply = lambda: next(lost)
    bench.channel.write(b"GTYP\rGSER\r" * 5)
    assert bench.hear(0.3) == (TYPE + b"451600102\r\n") * 5


def test_it_is_busy_until_a_block_is_accepted():
    bench = ChannelBench()
    bench.channel.write(b"V0\r")
    busy = []
    for _ in range(3):
        busy.append(bench.channel.busy)
        bench.frame()
    assert busy == [True, True, False]


def test_after_a_gap_neither_an_old_reply_nor_an_old_command_gets_through():
    bench = ChannelBench()
    bench.channel.write(b"GSER\r")
    bench.frame()
    bench.machine.inject("bus.silent")
    bench.channel.write(b"SP77\r")
    with pytest.raises(OSError, match="5/2 is silent"):
        bench.hear(0.5)
    bench.channel.close()
    bench.machine.clear()
    bench.open()
    bench.channel.write(b"GSP\r")
    assert bench.hear(0.05) == b"30000\r\n"


def test_a_new_host_does_not_get_the_replies_to_the_last_one():
    bench = ChannelBench()
    bench.channel.write(b"GSER\r")
    bench.frame()
    bench.machine.advance(1)
    bench.channel = SerialChannel(bench.channel.name)
    bench.open()
    assert bench.hear(0.05) == b""


@pytest.mark.parametrize("latch", [False, True])
def test_each_error_bit_spoils_its_reply_and_costs_no_more(latch):
    bench = ChannelBench({"serial_terminal.errors_latch": latch})
    for _ in range(2):
        bench.machine.port("abl").plant(b"12\x803\r\n")
        assert bench.hear(0.1).startswith(b"\xff12")
        bench.channel.write(b"GTYP\r")
        assert bench.hear(0.05) == TYPE


def test_a_terminal_that_accepts_nothing_is_named():
    bench = ChannelBench()
    bench.machine.inject("serial_terminal.stuck")
    bench.channel.write(b"POS\r")
    with pytest.raises(OSError, match="does not answer its handshake"):
        bench.hear(0.5)


def test_a_stop_written_just_before_closing_goes_out():
    bench = ChannelBench()
    bench.channel.write(b"POS\r")
    bench.channel.write(b"SP77\r")
    bench.channel.close()
    for _ in range(8):
        bench.frame()
    assert bench.machine.drives["abl"].settings["SP"] == 77


def test_a_block_that_was_accepted_late_is_given_time_to_drain():
    bench = ChannelBench()
    bench.channel.write(b"V0\r")
    bench.machine.advance(0.1)
    bench.frame()
    bench.frame()
    assert (bench.channel.sending, bench.channel.busy) == (False, True)
    bench.hear(0.0125)
    assert not bench.channel.busy


def test_frames_between_scans_carry_bytes_cost_no_sample_and_the_last_ones_go_out(monkeypatch):
    machine = Machine(load_parameters({"wiring.link": "terminals"}))
    run_on_machine_time(monkeypatch, machine, terminals)
    channel = SerialChannel("serial terminal 5/2")
    sensors = Terminals(machine.bus, TerminalsConfig(), serial=[channel])
    assert not sensors.carry(machine.time_s)
    sensors.open()
    for _ in range(20):
        with contextlib.suppress(BlockingIOError):
            channel.open()
        status = sensors.read(machine.time_s)
        machine.advance(0.005)
        assert sensors.carry(machine.time_s)  # Two flips of a toggle bit, from one scan to the next.
        machine.advance(0.005)
    assert (status.encoder_counts[1:], status.scale_counts[1:]) == ((True, 0.0), (True, 0.0))
    channel.write(b"GTYP\r" * 5 + b"SP77\r")
    sensors.close()
    machine.advance(0.02)
    assert machine.drives["abl"].settings["SP"] == 77


def test_a_bus_that_is_opened_again_closes_its_channels_and_drops_what_they_held():
    bench = ChannelBench()
    bench.channel.write(b"GTYP\r")
    Terminals(bench.machine.bus, TerminalsConfig(), serial=[bench.channel]).open()
    for use in (bench.channel.read, lambda: bench.channel.write(b"V0\r")):
        with pytest.raises(OSError, match="was restarted"):
            use()
    bench.open()
    assert bench.hear(0.05) == b""


def test_a_closed_channel_is_left_alone_and_starts_afresh():
    assert not SerialChannel("unused").sending
    bench = ChannelBench()
    bench.channel.write(b"GTYP\r")
    bench.channel.close()
    for _ in range(20):
        bench.frame()
    with pytest.raises(OSError):
        bench.channel.read()
    with pytest.raises(BlockingIOError):
        bench.channel.open()
    assert bench.channel.sending
    bench.open()
    assert bench.hear(0.05) == b""


def test_a_terminal_whose_toggles_do_not_start_at_zero_is_initialized_again_but_not_for_ever():
    channel = SerialChannel("odd")
    with contextlib.suppress(BlockingIOError):
        channel.open()
    for frame in range(400):
        asked_to_init = channel.outputs[0] & 4
        channel.take(bytes([asked_to_init | 1]) + bytes(23), frame * FRAME_S)
    with pytest.raises(OSError, match="does not answer its handshake"):
        channel.open()


def test_neither_a_stall_nor_a_few_lost_frames_fail_a_channel_but_a_silence_does():
    bench = ChannelBench()
    bench.channel.write(b"GTYP\r")
    for _ in range(3):
        bench.channel.take(None, bench.machine.time_s)
        bench.machine.advance(0.3)
        bench.channel.take(None, bench.machine.time_s)
        bench.frame()
    assert bench.hear(0.05) == TYPE
    for silent_s in (0.0, 0.4):
        bench.channel.take(None, bench.machine.time_s + silent_s)
    with pytest.raises(OSError, match="is silent"):
        bench.channel.open()
