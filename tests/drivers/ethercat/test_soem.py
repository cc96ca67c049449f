"""The real pysoem against the virtual chain, on a veth pair."""

import contextlib
import dataclasses
import struct
import subprocess
import sys
from unittest import mock

from drivers.ethercat import BusError, Frame, SoemBus, Station, TerminalsConfig, relay_closed, startup
from drivers.ethercat.terminals import patiently
from simulator.wires.catalog import (
    EK1100,
    EK1101,
    EL1008,
    EL1088,
    EL2008,
    EL5001,
    EL5101,
    EL6001,
    EL6002,
    STATION,
)
from simulator.wires.slave import INIT, OP, SAFE_OP
from tests.drivers.ethercat.station import CARD, ENCODER_COUNTS, answer, opened, refusal, soem_bus, station
from tests.simulator.wires.namespace import in_namespace
from tests.simulator.wires.waiting import wait_for

EL5152 = dataclasses.replace(EL5101, name="EL5152", product_code=0x14203052)


def encoder_of(inputs):
    return struct.unpack("<HI", inputs["EL5001"])


def frame_of(inputs):
    return struct.unpack("<HII", inputs["EL5101"])[1]


@in_namespace
def test_terminals_are_found_in_any_order_among_strangers_whose_outputs_stay_off():
    with station([EK1100, EL5152, EL2008, EL5001, EL1008, EL5101, EL1088]) as remote:
        bus = opened()
        inputs = answer(bus)
        assert encoder_of(inputs) == (0, ENCODER_COUNTS)
        assert inputs["EL1088"] == b"\x05"
        assert frame_of(inputs) == remote.get("frames")
        assert [s.name for s in bus.devices if not s.used] == ["EL5152", "EL2008", "EL1008"]
        states = [remote.ask_slave(name, "state") for name in ("EL5101", "EL5152", "EL2008")]
        assert states == [OP, SAFE_OP, SAFE_OP]


@in_namespace
def test_start_up_sets_the_watchdog_undoes_what_a_plc_left_and_spares_the_flash():
    with station() as remote:
        # The mark zeroes the count, and neither track's open circuit is reported.
        left = {(0x8010, 0x01): 1, (0x8010, 0x0B): 0, (0x8010, 0x0C): 0}
        for key, value in left.items():
            remote.store("EL5101", key, bytes([value]))
        bus = opened(relay=True)
        assert abs(remote.ask_slave("EL2008", "watchdog_s") - 1.0) < 1e-6
        objects = remote.ask_slave("EL5101", "objects")
        assert [objects[key] for key in left] == [b"\x00", b"\x01", b"\x01"]
        written = remote.ask_slave("EL5001", "settings_written")
        bus.close()
        opened(relay=True)
        assert remote.ask_slave("EL5001", "settings_written") == written == 4


@in_namespace
def test_a_frame_of_fixed_length_that_equals_the_configured_one_is_not_rewritten():
    with station() as remote:
        opened(frame=Frame(frame_bits=25, data_bits=24, kbaud=500))
        assert remote.ask_slave("EL5001", "settings_written") == 0


@in_namespace
def test_a_large_bus_is_untouched_and_of_twins_only_the_named_one_is_taken():
    with station([EK1100, EL5001, *[EL1008] * 5, EK1101, EL1088, EL5101, EL5001]) as remote:
        assert "has 11 devices" in refusal(soem_bus())
        assert remote.states() == [INIT] * 11
        assert "at positions 2, 11: set ethercat.el5001_position" in refusal(soem_bus(max_devices=11))
        wrong = soem_bus(max_devices=11, positions={"EL5001": 10})
        assert "el5001_position is 10, but the bus has no EL5001 there" in refusal(wrong)
        assert encoder_of(answer(opened(max_devices=11, positions={"EL5001": 11}))) == (0, ENCODER_COUNTS)
        assert remote.states() == [SAFE_OP] * 7 + [OP] * 4


@in_namespace
def test_a_card_that_is_down_is_brought_up_and_only_a_missing_link_is_blamed_on_the_cable():
    with station():
        subprocess.run(["ip", "link", "set", "dev", CARD, "down"], check=True)
        bus = opened()
        assert bus.card_was_down
        assert answer(bus)
        subprocess.run(["ip", "link", "set", "dev", "chain", "down"], check=True)
        wait_for(lambda: "is up but has no link: check the cable" in refusal(bus))


@in_namespace
def test_a_tool_holds_the_relay_closed_and_changes_no_setting():
    with station() as remote:
        with relay_closed(SoemBus(CARD, Station(relay=True)), TerminalsConfig(relay_channel=2)):
            frames = remote.get("frames")
            wait_for(lambda: remote.get("frames") > frames + 10)
            assert remote.get("outputs")["EL2008"] == b"\x02"
        assert remote.get("outputs")["EL2008"] == b"\x00"
        assert [remote.ask_slave(name, "settings_written") for name in ("EL5001", "EL5101")] == [0, 0]


@in_namespace
def test_the_coding_reaches_the_terminal():
    with station():
        assert (
            encoder_of(answer(opened(frame=Frame(coding="binary"))))[1]
            == ENCODER_COUNTS ^ ENCODER_COUNTS >> 1
        )


@in_namespace
def test_late_replies_do_not_break_the_start_up():
    with station() as remote:
        remote.set("late_every", 29)
        bus, sizes = soem_bus(relay=True), []
        for _ in range(5):
            with contextlib.suppress(BusError):
                bus.open()
                sizes.append([len(image) for image in answer(bus).values()])
        # A long stall of this computer may spoil two. With pysoem's own waits, most starts fail.
        assert sizes[:3] == [[0, 1, 10, 6, 0]] * 3


@in_namespace
def test_a_backlog_of_replies_is_never_taken_for_new():
    with station() as remote:
        bus = opened()
        remote.set("held", [])
        while len(remote.get("held")) < 20:
            assert bus.exchange({}) is None
        remote.release()
        for _ in range(150):
            before = remote.get("frames")
            inputs = bus.exchange({})
            assert inputs is None or frame_of(inputs) > before
        bus.close()
        assert answer(opened())


@in_namespace
def test_a_quarter_second_of_silence_leaves_no_backlog_and_most_scans_do_not_wait():
    with station() as remote:
        bus = opened()
        answer(bus)
        remote.set("held", [])
        assert [bus.exchange({}) for _ in range(25)] == [None] * 25
        assert remote.release() <= 11
        before = remote.get("frames")
        assert frame_of(answer(bus)) > before


@in_namespace
def test_every_output_is_sent_anew_and_one_of_the_wrong_length_is_refused():
    with station() as remote:
        bus = opened(relay=True)
        preset = struct.pack("<HI", 4, 123_456)
        answer(bus, {"EL2008": b"\x10", "EL5101": preset})
        assert remote.get("outputs") == {"EL2008": b"\x10", "EL5101": preset}
        answer(bus)
        outputs = remote.get("outputs")
        assert (outputs["EL2008"], outputs["EL5101"][:2]) == (b"\x00", b"\x00\x00")
        try:
            answer(bus, {"EL2008": b"\x01\x01"})
        except ValueError:
            return
        raise AssertionError("two bytes went into an image of one")


@in_namespace
def test_a_short_image_and_one_terminal_that_stays_behind_are_named():
    stubborn = dataclasses.replace(EL5101, pdo_bytes={**EL5101.pdo_bytes, 0x1603: 4})
    with station([EK1100, EL1088, stubborn, EL5001]) as remote:
        assert "The EL5101 maps 10 bytes in and 4 out" in refusal(SoemBus(CARD))
        # Now it declares the right length, and refuses it.
        remote.store("EL5101", (0x1603, 1), struct.pack("<I", 48))
        assert "The EL5101 does not reach SAFE-OP (state 0x12, code 0x001d)" in refusal(SoemBus(CARD))


@in_namespace
def test_silence_a_lost_terminal_and_a_power_cycle_never_return_old_bytes():
    with station() as remote:
        bus = opened(relay=True)
        answer(bus)
        remote.set("silent", True)
        assert bus.exchange({}) is None
        remote.set("silent", False)

        remote.unplug("EL5001", "EL2008")
        assert set(answer(bus)) == {"EK1100", "EL1088", "EL5101"}
        remote.unplug()
        assert "EL5001" in answer(bus)

        remote.power_cycle()
        assert answer(bus, until=lambda inputs: True) == {}
        bus.close()
        assert encoder_of(answer(opened(relay=True))) == (0, ENCODER_COUNTS)


@in_namespace
def test_a_terminal_whose_state_was_once_read_too_late_is_not_left_out():
    with station():
        bus = opened()
        answer(bus)
        bus._healthy_count = None
        with mock.patch.object(startup, "OP", None):
            assert answer(bus, until=lambda inputs: True) == {}
        assert "EL5001" in answer(bus, until=lambda inputs: True)


@in_namespace
def test_a_pulled_cable_is_silence_and_the_bus_goes_on_when_it_returns():
    with station():
        bus = opened()
        subprocess.run(["ip", "link", "set", "dev", CARD, "down"], check=True)
        assert [bus.exchange({}) for _ in range(5)] == [None] * 5
        subprocess.run(["ip", "link", "set", "dev", CARD, "up"], check=True)
        assert encoder_of(answer(bus)) == (0, ENCODER_COUNTS)


@in_namespace
def test_a_wrong_missing_or_old_terminal_is_named():
    with station([EK1100, EL1008, EL5101, EL5001]):
        assert "no EL1088, only EK1100, EL1008, EL5101, EL5001: fit one" in refusal(SoemBus(CARD))
    with station(STATION[:-1]) as remote:
        assert "remove ethercat.relay_channel" in refusal(soem_bus(relay=True))
        remote.store("EL5001", (0x8010, 0x0F), None)
        assert "Terminal 4 on the bus refuses setting 0x8010:0F" in refusal(SoemBus(CARD))
    with station([EK1100, EL1088, EL5101, dataclasses.replace(EL5001, revision=0x03F70000)]):
        assert "The EL5001 is too old" in refusal(SoemBus(CARD))


@in_namespace
def test_a_wrong_card_and_a_missing_permission_are_named():
    with station() as remote:
        message = refusal(SoemBus("eth7"))
        assert "no network card 'eth7': set ethercat.interface" in message
        assert CARD in message
        remote.set("silent", True)
        assert f"No EtherCAT terminal answers on {CARD}" in refusal(SoemBus(CARD))
        # A further user namespace has no rights over this network.
        code = f"from tests.drivers.ethercat.station import *; print(refusal(SoemBus({CARD!r})))"
        assert "CAP_NET_RAW" in subprocess.check_output(
            ["unshare", "-U", sys.executable, "-c", code], text=True
        )


@in_namespace
def test_a_second_master_is_refused_and_the_first_goes_on():
    with station():
        bus = opened()
        assert f"Another EtherCAT master uses {CARD}" in refusal(SoemBus(CARD))
        assert encoder_of(answer(bus)) == (0, ENCODER_COUNTS)


@in_namespace
def test_serial_terminals_are_set_up_only_where_allowed_tuned_by_channel_and_given_back():
    with station([*STATION[:-1], EL6002, EL6001]) as remote:
        delivered, kept = remote.ask_slave("EL6002", "objects"), []
        wiring = Station(bauds={5: {2: 115200}, 6: {1: 9600}})
        bus = SoemBus(CARD, wiring)
        patiently(bus.open)
        assert (bus.baud(5, 2), remote.ask_slave("EL6002", "settings_written")) == (None, 0)
        assert len(answer(bus)["serial terminal 5/2"]) == 24
        bus.close()
        assert bus.exchange({}) is None

        bus = SoemBus(CARD, wiring, kept.append, serial_only=True)
        patiently(bus.open)
        assert (bus.baud(5, 2), {held.position for held in kept}) == (115200, {5, 6})
        assert remote.ask_slave("EL5001", "settings_written") == 0
        bus.tune(5, 2, 57600)
        objects = remote.ask_slave("EL6002", "objects")
        assert (objects[0x8000, 0x11], objects[0x8010, 0x11]) == (b"\x06", b"\x09")
        bus.close()

        bus = SoemBus(CARD, wiring)
        patiently(bus.open)
        assert bus.baud(5, 2) == 57600
        patiently(lambda: bus.restore(kept[0]))
        objects = remote.ask_slave("EL6002", "objects")
        assert all(objects[key] == value for key, value in delivered.items() if key[0] >= 0x8000)
        bus.open = lambda: bus.restore(kept[0]._replace(position=6))
        assert "no longer has an EL6002 at position 6" in refusal(bus)


@in_namespace
def test_a_port_that_is_no_serial_channel_and_a_missing_coupler_are_named():
    with station([*STATION[:-1], EL6001]):
        assert "has an EL1088 there, and an EL6001 at position 5" in refusal(soem_bus(bauds={2: {1: 9600}}))
        assert "which has one channel" in refusal(soem_bus(bauds={5: {2: 9600}}))
    with station(STATION[1:]):
        assert "no EK1100 or EK1101 ahead of the EL5001" in refusal(soem_bus())


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pysoem", None)
    assert "pip install 'm3-deviator[ethercat]'" in refusal(SoemBus(CARD))
