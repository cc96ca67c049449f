"""`Terminals` on the simulated machine's bus, on the virtual clock."""

import copy
import random

import pytest

from drivers.ethercat import Terminals, TerminalsConfig
from simulator import Machine, load_parameters

RELAY = {"wiring.relay": True}
ENCODER_SHAKE_COUNTS, SCALE_SHAKE_COUNTS = 1, 2  # either way, on the typical machine


class TerminalsBench:
    def __init__(self, keys={}, **config):  # noqa: B006
        self.machine = Machine(load_parameters({"rotation_deg": 90.0, "stage_mm": 0.0, **keys}))
        self.config = TerminalsConfig(**config)
        self.power, self.at_rest = False, True
        self.opened_s = []
        self.restart()

    def restart(self, resume_mark=0):
        self.terminals = Terminals(self, self.config, resume_mark, random.Random(1))

    def open(self):
        self.opened_s.append(self.machine.time_s)
        self.machine.bus.open()

    def close(self):
        self.machine.bus.close()

    def exchange(self, outputs):
        return self.machine.bus.exchange(outputs)

    def scans(self, seconds):
        statuses = []
        for _ in range(round(seconds * 100)):
            statuses.append(self.terminals.read(self.machine.time_s))
            self.terminals.write(self.power, self.at_rest, self.machine.time_s)
            self.machine.advance(0.01)
        return statuses

    def run(self, seconds):
        return self.scans(seconds)[-1]

    def glitch(self, fault, seconds):
        self.machine.inject(fault)
        statuses = self.scans(seconds)
        self.machine.clear(fault)
        return statuses

    @property
    def relay_closed(self):
        return self.machine.bus.passes_motor_power(self.machine.time_s)


def started(keys={}, **config):  # noqa: B006
    bench = TerminalsBench(keys, **config)
    bench.first = bench.run(1.5)
    assert all_valid(bench.first)
    return bench


def all_valid(status):
    return (
        status.bus_up and status.encoder_counts.valid and status.scale_counts.valid and status.switches.valid
    )


def test_first_contact_is_quiet_and_the_readings_follow_the_machine():
    bench = TerminalsBench()
    statuses = bench.scans(0.1)
    assert not all_valid(statuses[0])
    assert {status.detail for status in statuses} == {""}
    zero = bench.machine.commissioning()["encoder_zero_count"]
    rendered = bench.machine.truth().encoder_deg * 786_432 / 360
    assert (statuses[-1].encoder_counts.value - zero) % 2**29 == pytest.approx(
        rendered, abs=ENCODER_SHAKE_COUNTS
    )
    bench.machine.set("stage_mm", -20.0)
    assert bench.run(0.01).scale_counts == (pytest.approx(-200_000, abs=30), True, 0.0)


@pytest.mark.parametrize("zero_is_known", [True, False])
def test_a_short_count_runs_on_through_its_wrap(zero_is_known):
    keys = {"encoder.multiturn_bits": 4, "encoder_wrap_deg": 100.0}
    zero = TerminalsBench(keys).machine.commissioning()["encoder_zero_count"]
    # The unknown zero is the worst one: half the range from the wrap.
    bench = started(keys, encoder_data_bits=21, encoder_zero_count=zero if zero_is_known else 2**20)
    bench.machine.set("rotation_deg", 110.0)
    counts = bench.run(0.05).encoder_counts.value
    origin, turned_deg = (zero, 110) if zero_is_known else (bench.first.encoder_counts.value, 20)
    assert (counts - origin) % 2**29 * 360 / 786_432 == pytest.approx(turned_deg, abs=0.2)


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("switch", ["rotation_low", "rotation_high", "tilt_low", "tilt_high"])
def test_each_switch_is_read_in_either_polarity(switch, level):
    bench = started({"wiring.switches_active_high": bool(level)}, switches_active_level=level)
    switches = bench.glitch(switch.replace("_", ".") + "_switch_stuck", 0.01)[0].switches
    assert {name for name, value in switches._asdict().items() if value is True} == {switch, "valid"}


@pytest.mark.parametrize("level", [1, 0])
def test_a_broken_inhibit_wire_inhibits_only_where_one_is_configured(level):
    bench = started(
        {"wiring.switches_active_high": bool(level)}, inhibit_channel=5, switches_active_level=level
    )
    assert not bench.first.switches.inhibit
    assert bench.glitch("inhibit.broken_wire", 0.01)[0].switches.inhibit
    assert not started().glitch("inhibit.broken_wire", 0.01)[0].switches.inhibit


def test_a_quarter_second_of_silence_or_stall_is_ridden_through_and_shows_in_the_age():
    bench = started()
    statuses = bench.glitch("bus.silent", 0.25)
    assert statuses[-1].encoder_counts.age_s == statuses[-1].switches.age_s == pytest.approx(0.25)
    statuses += bench.scans(0.1)
    bench.machine.advance(0.25)
    statuses += bench.glitch("bus.silent", 0.02) + bench.scans(0.1)
    assert all(map(all_valid, statuses))
    assert statuses[-1].link_errors == bench.first.link_errors + 27
    assert len(bench.opened_s) == 1


@pytest.mark.parametrize(
    ("fault", "lost", "cause"),
    [
        ("bus.silent", {"encoder_counts", "scale_counts", "switches"}, "silent"),
        ("bus.el5001_lost", {"encoder_counts"}, "No answer from the EL5001"),
        ("bus.el5101_lost", {"scale_counts"}, "No answer from the EL5101"),
        ("bus.el1088_lost", {"switches"}, "No answer from the EL1088"),
        ("encoder.stale", {"encoder_counts"}, "EL5001 delivers no new samples"),
        ("scale.stale", {"scale_counts"}, "EL5101 delivers no new samples"),
        ("encoder.error_bit", {"encoder_counts"}, "data error"),
    ],
)
def test_old_bytes_turn_invalid_keep_their_value_and_recover_with_the_same_mark(fault, lost, cause):
    bench = started()
    bench.at_rest = False
    status = bench.glitch(fault, 0.32)[-1]
    assert {n for n in ("encoder_counts", "scale_counts", "switches") if not getattr(status, n).valid} == lost
    shake = 0 if "encoder_counts" in lost else 2 * ENCODER_SHAKE_COUNTS
    assert status.encoder_counts.value == pytest.approx(bench.first.encoder_counts.value, abs=shake)
    assert cause in status.detail
    status = bench.run(0.03)
    assert all_valid(status)
    assert (status.scale_mark, status.detail) == (bench.first.scale_mark, "")


def test_a_flagged_sample_is_never_used_and_the_third_one_invalidates():
    bench = started()
    readings = [status.encoder_counts for status in bench.glitch("encoder.error_bit", 0.03)]
    assert [reading.valid for reading in readings] == [True, True, False]
    assert {reading.value for reading in readings} == {bench.first.encoder_counts.value}


def test_an_image_that_was_stale_before_the_start_is_never_valid():
    bench = started()
    bench.restart()
    statuses = bench.glitch("encoder.stale", 1.1)
    assert not any(status.encoder_counts.valid for status in statuses)
    assert "no new samples" in statuses[-1].detail


def test_the_bus_is_reopened_only_at_rest_and_once_a_second():
    bench = started()
    bench.at_rest = False
    bench.glitch("bus.silent", 3)
    assert len(bench.opened_s) == 1
    bench.at_rest = True
    status = bench.glitch("bus.silent", 3.5)[-1]
    assert len(bench.opened_s) == 5
    assert "no EtherCAT terminal answers" in status.detail
    status = bench.run(1)
    assert all_valid(status)
    assert status.scale_mark == bench.first.scale_mark


def test_a_bus_that_comes_back_does_not_blame_its_sensors():
    bench = started()
    bench.machine.inject("bus.power_cycle")
    statuses = bench.scans(1)
    assert {status.bus_up for status in statuses if not all_valid(status)} == {False}
    assert all("silent" in status.detail for status in statuses if not all_valid(status))
    assert all_valid(statuses[-1])


def test_a_stall_that_hides_a_flip_of_the_toggle_is_not_blamed_on_the_sensors():
    bench = started()
    bench.glitch("bus.silent", 0.01)
    bench.exchange({})  # the frame whose reply came too late
    bench.machine.advance(0.4)
    doubtful, next_one = bench.scans(0.02)
    assert (doubtful.encoder_counts.valid, doubtful.bus_up) == (False, False)
    assert all_valid(next_one)


def test_a_start_survives_a_spoiled_attempt_and_reports_a_lasting_failure():
    bench = TerminalsBench()
    bench.machine.inject("bus.silent")
    with pytest.raises(OSError, match="no EtherCAT terminal answers"):
        bench.terminals.open()
    bench.opened_s.clear()
    bench.close = lambda: bench.opened_s and bench.machine.clear()
    bench.terminals.open()
    assert len(bench.opened_s) == 2
    assert all_valid(bench.run(0.1))


def lose_count_by_power_cycle(bench):
    bench.machine.inject("bus.power_cycle")
    return []


def lose_count_by_open_circuit(bench):
    return bench.glitch("scale.error_bit", 0.01)


def lose_count_by_reset(bench):
    bench.machine.bus.count = -3
    return []


@pytest.mark.parametrize("lose", [lose_count_by_power_cycle, lose_count_by_open_circuit, lose_count_by_reset])
def test_a_lost_count_gets_a_new_mark_and_never_passes_under_the_old_one(lose):
    bench = started()
    old_mark = bench.first.scale_mark
    statuses = lose(bench) + bench.scans(1)
    valid = [status for status in statuses if status.scale_counts.valid]
    assert max(abs(status.scale_counts.value) for status in valid) <= SCALE_SHAKE_COUNTS
    assert all_valid(statuses[-1])
    assert bench.machine.bus.count == statuses[-1].scale_mark != old_mark

    bench.restart(old_mark)
    assert old_mark not in {status.scale_mark for status in bench.scans(0.2)}


def test_a_restart_resumes_the_count_unless_the_terminal_lost_power():
    bench = started()
    mark = bench.first.scale_mark
    bench.machine.set("stage_mm", 40.0)
    bench.restart(mark)
    status = bench.run(0.1)
    assert (status.scale_mark, status.scale_counts.value) == (mark, pytest.approx(400_000, abs=30))

    bench.machine.inject("bus.power_cycle")
    bench.restart(mark)  # with the same seed, whose first draw is the old mark
    statuses = bench.scans(0.5)
    assert all_valid(statuses[-1])
    assert mark not in {status.scale_mark for status in statuses}


@pytest.mark.parametrize("scans", range(1, 7))
def test_a_host_that_died_during_the_preset_leaves_nothing_in_the_way(scans):
    bench = TerminalsBench()
    bench.run(scans / 100)
    bench.restart()
    status = bench.run(0.2)
    assert all_valid(status)
    assert bench.machine.bus.count == status.scale_mark


@pytest.mark.parametrize("gap", ["stall", "bus.silent", "bus.el2008_lost", "bus.power_cycle"])
def test_the_relay_stays_open_after_a_gap_until_power_is_asked_for_anew(gap):
    bench = started(RELAY, relay_channel=1)
    assert not bench.relay_closed
    bench.power = True
    bench.run(0.02)
    bench.machine.advance(0.25)
    bench.run(0.02)
    assert bench.relay_closed

    bench.machine.advance(1.1) if gap == "stall" else bench.glitch(gap, 1.1)
    for _ in range(250):
        assert not bench.relay_closed
        status = bench.run(0.01)
    assert all_valid(status)
    bench.power = False
    bench.run(0.01)
    bench.power = True
    bench.run(0.02)
    assert bench.relay_closed
    bench.terminals.close()
    assert not bench.relay_closed


def test_a_reopening_that_is_quicker_than_the_watchdog_leaves_the_relay_open_too():
    bench = started(RELAY, relay_channel=1)
    bench.power = True
    bench.run(0.02)
    bench.machine.inject("bus.power_cycle")
    assert all_valid(bench.run(0.8))
    assert not bench.relay_closed


@pytest.mark.parametrize(("terminal", "reading"), [("EL5001", "encoder_counts"), ("EL5101", "scale_counts")])
def test_a_sample_that_is_marked_as_invalid_is_not_used(terminal, reading):
    def exchange(outputs):
        inputs = dict(bench.machine.bus.exchange(outputs))
        image = inputs[terminal]
        return inputs | {terminal: bytes((image[0], image[1] | 0x40, image[2] ^ 0x40)) + image[3:]}

    bench = started()
    bench.exchange = exchange
    status = bench.run(0.03)
    assert getattr(status, reading)[:2] == (getattr(bench.first, reading).value, False)
    assert f"The {terminal} marks its" in status.detail


def test_a_copy_goes_on_by_itself():
    bench = started()
    twin = copy.deepcopy(bench)
    twin.machine.inject("bus.power_cycle")
    assert twin.run(1).scale_mark != bench.run(1).scale_mark == bench.first.scale_mark


def test_an_image_that_went_stale_during_an_outage_is_not_new_when_the_bus_is_reopened():
    bench = started()
    bench.exchange({})  # a last sample, which never arrived
    bench.machine.inject("encoder.stale")
    bench.glitch("bus.silent", 0.5)
    statuses = bench.scans(1.5)
    assert statuses[-1].scale_counts.valid
    assert not any(status.encoder_counts.valid for status in statuses)
