"""The sensors' driver on process images that the test chooses, bit by bit."""

import random

import pytest

from drivers.ethercat import Terminals, TerminalsConfig
from drivers.ethercat.bus import (
    ENCODER,
    ENCODER_INPUTS,
    RELAY,
    SCALE,
    SCALE_INPUTS,
    SCALE_OUTPUTS,
    SET_COUNTER,
    SWITCHES,
    BusError,
)
from drivers.ethercat.channels import EncoderChannel, ScaleChannel
from tests.drivers.parts import both_ways

MARK, LENGTH_COUNTS = 1 << 28, 1000
TOGGLE, NOT_VALID, OPEN_CIRCUIT, LATCHED = 1 << 15, 1 << 14, 1 << 6, 1


class Scale:
    def __init__(self, resume_mark=MARK):
        self.channel, self.toggle = ScaleChannel(SCALE, LENGTH_COUNTS, resume_mark, random.Random(1)), 0
        self.show(MARK)
        self.show(MARK + 5)

    def show(self, count, status=0, latched=0, new=True):
        """Returns the reading's value, and whether it is valid."""
        self.toggle ^= TOGGLE * new
        self.channel.take(SCALE_INPUTS.pack(status | self.toggle, count, latched), 0.0)
        return self.channel.reading(0.0)[:2]

    @property
    def preset(self):
        control, count = SCALE_OUTPUTS.unpack(self.channel.outputs)
        return count if control & SET_COUNTER else None


@both_ways
def test_a_count_off_the_scale_is_noise_twice_and_a_lost_count_the_third_time(way):
    scale, far = Scale(), MARK + way * (LENGTH_COUNTS + 1)
    assert scale.show(MARK + way * LENGTH_COUNTS) == (way * LENGTH_COUNTS, True)
    assert [scale.show(far) for _ in range(3)] == [(way * LENGTH_COUNTS, ok) for ok in (True, True, False)]
    assert scale.preset == scale.channel.mark != MARK
    assert "lost its count" in scale.channel.why_invalid() and scale.channel.flagged_samples == 3


@pytest.mark.parametrize(("status", "new"), [(NOT_VALID, True), (SET_COUNTER, True), (0, False)])
def test_a_count_that_is_flagged_being_preset_or_old_is_not_used(status, new):
    assert Scale().show(MARK + 9, status, new=new) == (5, True)


def test_a_first_start_presets_the_counter_at_once():
    scale = Scale(resume_mark=0)
    assert scale.preset and not scale.channel.reading(0.0).valid
    assert "does not accept a preset" in scale.channel.why_invalid()
    channel = ScaleChannel(SCALE, LENGTH_COUNTS, 0, random.Random(1))
    for toggle in (0, TOGGLE):
        channel.take(SCALE_INPUTS.pack(toggle, 0, 0), 0.0)
    assert channel.mark and not channel.reading(0.0).valid


def test_an_open_circuit_costs_one_mark_however_long_it_lasts_and_the_next_costs_another():
    scale, marks = Scale(), [MARK]
    for _ in range(2):
        assert not scale.show(marks[-1], OPEN_CIRCUIT)[1]
        mark = scale.channel.mark
        scale.show(marks[-1], OPEN_CIRCUIT)
        assert scale.preset == mark not in marks and "open circuit" in scale.channel.why_invalid()
        assert not scale.show(mark)[1]
        assert not scale.show(mark, SET_COUNTER)[1] and scale.preset is None
        assert scale.show(mark + 7) == (7, True)
        marks.append(mark)


@both_ways
def test_an_acknowledgement_with_another_count_does_not_end_the_preset(way):
    scale = Scale(resume_mark=0)
    mark = scale.channel.mark
    scale.show(mark + way * 5000, SET_COUNTER)
    assert scale.preset is None
    scale.show(mark + way * 5000)
    assert scale.preset == mark


@both_ways
def test_a_new_mark_lies_clear_of_the_old_count_and_the_old_mark(way):
    draws = iter([MARK + way * 1500, 2 * MARK + way * 1500, MARK + way * 9000])

    class Dice:
        def randrange(self, low, high):
            return next(draws)

    channel = ScaleChannel(SCALE, LENGTH_COUNTS, MARK, Dice())
    channel.take(SCALE_INPUTS.pack(OPEN_CIRCUIT, 2 * MARK, 0), 0.0)
    assert channel.mark == MARK + way * 9000


@both_ways
@pytest.mark.parametrize(("count", "latched", "pulses"), [(9, 8, 1), (9, 5000, 0), (5000, 8, 0)])
def test_a_pulse_counts_once_and_only_with_both_counts_on_the_scale(way, count, latched, pulses):
    scale = Scale()
    scale.show(MARK, latched=MARK + 1)
    for _ in range(2):
        scale.show(MARK + way * count, LATCHED, MARK + way * latched)
    assert (scale.channel.pulses, scale.channel.pulse_counts) == (pulses, way * 8 if pulses else None)
    scale.show(MARK, OPEN_CIRCUIT)
    assert scale.channel.pulse_counts is None


@both_ways
def test_a_short_encoder_is_unwrapped_around_its_first_reading(way):
    channel, values = EncoderChannel(ENCODER, 10, 4096), []
    for turn, counts in enumerate((0, 400, 800, 100)):
        channel.take(ENCODER_INPUTS.pack(turn % 2 * TOGGLE, way * counts % 1024), 0.0)
        values.append(channel.reading(0.0).value)
    assert values[1:] == [4096 + way * counts for counts in (400, 800, 100)]


class Chain:
    """A bus whose sensors give a new sample with each frame."""

    def __init__(self):
        self.terminals = Terminals(self, TerminalsConfig(relay_channel=1), MARK, random.Random(1))
        self.now_s, self.toggle, self.counts, self.opens = 0.0, 0, 0, 0
        self.is_open, self.broken, self.power, self.relay_closed = False, False, True, False
        self.missing, self.flagged, self.frozen = (), (), ()

    def open(self):
        assert not self.is_open
        self.opens += 1
        if self.broken:
            raise BusError("No card.")
        self.is_open = True

    def close(self):
        self.is_open = False

    def exchange(self, outputs):
        assert self.is_open
        self.toggle ^= TOGGLE
        self.relay_closed = outputs[RELAY] == b"\x01"
        inputs = {
            ENCODER: ENCODER_INPUTS.pack(self._status(ENCODER), self.counts),
            SCALE: SCALE_INPUTS.pack(self._status(SCALE), MARK + self.counts, 0),
            SWITCHES: b"\x00",
            RELAY: b"",
        }
        return {name: image for name, image in inputs.items() if name not in self.missing} or None

    def _status(self, name):
        return self.toggle * (name not in self.frozen) | NOT_VALID * (name in self.flagged)

    def run(self, scans, at_rest=False):
        for _ in range(scans):
            self.now_s += 0.01
            status = self.terminals.read(self.now_s)
            self.terminals.write(self.power, at_rest, self.now_s)
        return status


EVERYTHING = (ENCODER, SCALE, SWITCHES, RELAY)


def working():
    chain = Chain()
    assert chain.run(4).bus_up and chain.relay_closed
    return chain


@pytest.mark.parametrize("sensor", [ENCODER, SCALE])
@pytest.mark.parametrize(("trouble", "words"), [("flagged", "as invalid"), ("frozen", "no new samples")])
def test_a_bad_sensor_is_named_and_the_bus_is_not_blamed(sensor, trouble, words):
    chain = working()
    setattr(chain, trouble, (sensor,))
    status = chain.run(40)
    assert status.bus_up and sensor in status.detail and words in status.detail
    assert (status.encoder_counts.valid, status.scale_counts.valid) == (sensor != ENCODER, sensor != SCALE)


@pytest.mark.parametrize("sensor", [ENCODER, SCALE])
def test_after_an_outage_a_slow_sensor_has_a_moment_before_it_is_blamed(sensor):
    chain = working()
    chain.missing = EVERYTHING
    status = chain.run(40)
    assert "silent" in status.detail and not status.switches.valid and status.link_errors == 40
    chain.missing, chain.flagged = (), (sensor,)
    assert not chain.run(20).bus_up and chain.run(20).bus_up


@pytest.mark.parametrize("terminal", [SWITCHES, RELAY])
def test_a_missing_terminal_takes_the_bus_down_although_the_sensors_work(terminal):
    chain = working()
    chain.missing = (terminal,)
    status = chain.run(40)
    assert not status.bus_up and f"No answer from the {terminal}" in status.detail


def test_a_first_contact_is_given_a_second_unless_the_bus_refuses():
    slow, broken = Chain(), Chain()
    slow.missing, broken.broken = EVERYTHING, True
    assert not slow.run(90).detail and slow.run(20).detail
    assert broken.run(2).detail == "No card." and not broken.run(1).switches.valid


def test_a_working_bus_is_not_reopened_and_a_failed_reopening_leaves_it_closed():
    chain = working()
    chain.run(150, at_rest=True)
    assert chain.opens == 1
    chain.missing, chain.broken = EVERYTHING, True
    assert chain.run(100, at_rest=True).detail == "No card." and chain.opens == 2


@pytest.mark.parametrize("sensor", [ENCODER, SCALE])
def test_a_toggle_that_differs_after_a_reopening_proves_no_new_sample(sensor):
    chain = working()
    assert chain.toggle
    chain.frozen, chain.counts = (sensor,), 9
    chain.terminals.open()
    status = chain.run(3)
    assert (status.encoder_counts if sensor == ENCODER else status.scale_counts).value == 0


def test_a_frame_between_two_scans_does_not_hide_their_samples():
    chain = working()
    for chain.counts in (1, 2, 3):
        assert chain.terminals.carry(chain.now_s)
        status = chain.run(1)
        assert status.encoder_counts.value == status.scale_counts.value == chain.counts
    chain.counts = 4
    chain.terminals.carry(chain.now_s)
    chain.toggle ^= TOGGLE  # the scan's frame brings the same sample again
    assert chain.run(1).scale_counts.value == 4
    chain.missing = EVERYTHING
    assert not chain.terminals.carry(chain.now_s)


def test_no_frame_between_scans_keeps_the_relay_closed_for_a_scan_that_is_stuck():
    chain = working()
    assert not chain.terminals.carry(chain.now_s + 0.4)


def test_closing_opens_the_relay_first_and_sends_nothing_afterwards():
    chain = working()
    toggle = chain.toggle
    chain.terminals.close()
    assert not (chain.relay_closed or chain.is_open) and chain.toggle != toggle
    chain.terminals.close()
    assert not chain.terminals.carry(chain.now_s)


def test_after_a_gap_the_relay_closes_only_for_a_new_demand():
    chain = working()
    chain.now_s += 1.0
    chain.run(5)
    assert not chain.relay_closed
    for chain.power in (False, True):
        chain.run(2)
    assert chain.relay_closed


def test_a_silent_bus_is_not_reopened_in_motion_and_a_reopening_drops_the_relay():
    chain = working()
    chain.run(100)
    chain.missing = (SWITCHES,)
    chain.run(50)
    assert chain.opens == 1 and chain.relay_closed
    chain.run(1, at_rest=True)
    chain.terminals.write(True, True, chain.now_s)
    chain.missing = ()
    assert chain.run(5).bus_up and chain.opens == 2 and not chain.relay_closed


def test_a_reopening_without_power_does_not_lock_the_relay_out():
    chain = working()
    chain.run(100)
    chain.missing, chain.power = (SWITCHES,), False
    chain.run(50)
    chain.run(1, at_rest=True)
    chain.missing, chain.power = (), True
    assert chain.run(5).switches.valid and chain.opens == 2 and chain.relay_closed
