"""The emulated Faulhaber drive and its line, byte for byte."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.simulator.bench import MachineBench, ideal_bench

# Logged from a real drive (a 3242 BX4 CS; github.com/doctormord/Monochromator_GCA_2051), once it is set
# up alike. Its type and serial number are its own.
REAL_SETUP = "ANSW0 HB5 HP0 HD5 REFIN DEV2900 KN227 RM3600 HO-4125702 EN"
REAL_REPLIES = {
    "VER": "Version 3150.12B", "CST": 17408, "GMOD": "c", "GENCRES": 2048, "GKN": 227, "GRM": 3600,
    "IOC": 302317573, "HOC": 0, "GHOSP": 100, "SWS": 0, "GPL": 1800000000, "GNL": -1800000000, "GSTW": 1,
    "GSTN": 1000, "GDEV": 2900, "GCORRIDOR": 20, "GPP": 64, "GPD": 4, "POS": -4125702, "TPOS": -4125702,
    "OST": 1280, "TEM": 30,
}  # fmt: skip
NO_LAG = {"drive.speed_loop_rad_s": 10_000}  # so that the motor shows the ramp itself


def test_it_answers_as_the_real_drive_did():
    bench = ideal_bench({"wiring.baud": 9600})
    assert bench.ask("pos", REAL_SETUP, 0.2) == b""
    replies = {query: bench.ask("pos", query, 0.05) for query in REAL_REPLIES}
    assert replies == {query: f"{reply}\r\n".encode() for query, reply in REAL_REPLIES.items()}


@pytest.mark.parametrize(
    ("mode", "command", "reply"),
    [
        (0, "V100", b""),
        (1, "NONSENSE", b""),
        (2, "V100", b"OK\r\n"),
        (6, "v+100", b"OK\r\n"),
        (2, "GSP", b"30000\r\n"),
        (2, "LCP100", b"Unknown command\r\n"),
        (2, "GES", b"Unknown command\r\n"),
        (2, "LPC12001", b"Invalid parameter\r\n"),
        (2, "V", b"Invalid parameter\r\n"),
        (2, "IXRMOD", b"Command not available\r\n"),
        (2, "HOSP3000.000000 GHOSP", b"OK\r\n3000\r\n"),
        (2, "1GSP 7GSP", b"30000\r\n"),
        (3, "V100", b"v,100: OK\r\n"),
        (0, "SAVE", b"EEPROM writing done\r\n"),
        (1, "NV100 NP2000 EN V500", b"v\r\np\r\n"),
        (0, "NV100 EN V500", b""),
    ],
)
def test_the_answer_mode_decides_what_is_said(mode, command, reply):
    assert MachineBench({"drive.answer_mode": mode}).ask("pos", command, 0.2) == reply


@pytest.mark.parametrize(
    ("key", "value", "commands", "default_reply", "reply"),
    [
        ("answ_acknowledged", False, "ANSW2", b"OK\r\n", b""),
        ("clamps_arguments", True, "LPC100 LPC99999 GPC", b"100\r\n", b"12000\r\n"),
        ("limit_zero", "upper", "LL5 LL0 GPL", b"5\r\n", b"0\r\n"),
        ("limit_zero", "lower", "LL-5 LL0 GNL", b"-5\r\n", b"0\r\n"),
        ("target_survives_disable", False, "V50 DI GV", b"50\r\n", b"0\r\n"),
        ("reports_ramped_target", True, "V50 GV", b"50\r\n", b"0\r\n"),
        ("banner", False, "RESET", b"FAULHABER MCBL3006S-RS\r\n", b""),
    ],
)
def test_an_unconfirmed_reply_has_a_switch(key, value, commands, default_reply, reply):
    assert MachineBench().ask("pos", commands, 0.5) == default_reply
    assert MachineBench({f"drive.{key}": value}).ask("pos", commands, 0.5) == reply


@pytest.mark.parametrize(
    ("key", "commands", "default_rpm", "rpm"),
    [
        ("brakes_when_disabled", "DI", 2530, 0),
        ("reverses_with_dec", "V-3000 AC10 DEC100", 2400, 2940),
        ("zero_ramp_freezes", "DEC0 V0", 0, 3000),
    ],
)
def test_an_unconfirmed_way_of_slowing_down_has_a_switch(key, commands, default_rpm, rpm):
    for flipped, expected_rpm in ((False, default_rpm), (True, rpm)):
        bench = ideal_bench()
        bench.machine.set(f"drive.{key}", getattr(bench.machine.parameters.drive, key) != flipped)
        bench.start("pos abl", 3000)
        bench.run(1)
        bench.send("pos abl", commands)
        assert bench.run(0.1).motor_rpm["abl"] == approx(expected_rpm, abs=70)


@pytest.mark.parametrize("baud", [9600, 115200])
def test_bytes_take_their_wire_time(baud):
    bench = ideal_bench({"wiring.baud": baud})
    port, byte_s = bench.machine.port("pos"), 10 / baud
    assert bench.ask("pos", "GSP", 4 * byte_s + 0.002 + 0.5 * byte_s) == b""
    bench.run(3 * byte_s)
    assert port.read() == b"300"
    bench.run(4 * byte_s)
    assert port.read() == b"00\r\n"


def test_the_position_is_that_of_the_moment_of_the_query():
    bench = MachineBench()
    bench.start("tilt", 3000)
    bench.run(2)
    first = int(bench.ask("tilt", "POS", 0.0113))
    assert bench.number("tilt", "POS") - first == approx(0.0113 * 150_000, abs=10)


def test_the_wrong_baud_rate_gives_silence_or_garbage_and_baud_changes_after_its_reply():
    bench = MachineBench({"drive.answer_mode": 2})
    assert bench.ask("pos", "BAUD9600") == b"OK\r\n"
    assert bench.ask("pos", "GSP") == b""
    bench.machine.port("pos").baud = 9600
    assert bench.ask("pos", "GSP") == b"30000\r\n"
    assert min(bench.ask("pos", "RESET", 0.5)) > 127


def test_on_a_shared_line_only_addressed_queries_are_understood():
    bench = MachineBench({"wiring.shared_line": True})
    assert bench.machine.port("pos") is bench.machine.port("tilt")
    assert [bench.number("pos", f"{node}GNODEADR") for node in (1, 2, 3)] == [1, 2, 3]
    assert min(bench.ask("pos", "GNODEADR")) > 127
    assert bench.ask("pos", "ANSW2 SP7 3SP9 2GSP") == b"OK\r\n7\r\n"


def test_settings_outlive_a_reboot_only_if_saved():
    bench = MachineBench({"drive.banner": False})
    bench.ask("pos", "SP100 EN V9 SAVE CORRIDOR77 HO900000", 0.2)
    bench.machine.inject("pos.reboot")
    assert bench.ask("pos", "GSP", 0.4) == b""
    assert bench.ask("pos", "GSP GCORRIDOR GV") == b"100\r\n20\r\n0\r\n"
    assert 0 <= bench.number("pos", "POS") < 3000
    assert (bench.truth.flash_writes, bench.truth.motors_powered) == (1, True)


def test_ramps_and_the_speed_cap_shape_the_speed():
    bench = ideal_bench(NO_LAG)
    bench.send("tilt", "AC10 DEC20 SP900 EN V4000")
    assert bench.run(1).motor_rpm["tilt"] == approx(600, abs=6)
    assert bench.run(1).motor_rpm["tilt"] == approx(900, abs=1)
    bench.send("tilt", "V0")
    assert bench.run(0.5).motor_rpm["tilt"] == approx(300, abs=8)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("braking", "overrun"), [("ahead", 0), ("crossing", 3000 * 50**2 / (2 * 293))])
def test_a_range_limit_stops_the_motor_and_leaves_the_way_back_open(braking, overrun, way):
    bench = ideal_bench(NO_LAG | {"drive.limit_braking": braking})
    bench.start("tilt", 3000 * way, "HO LL120000 LL-120000 APL1")
    assert bench.run(3).motor_rpm["tilt"] == approx(0, abs=0.01)
    assert way * bench.number("tilt", "POS") - 120000 == approx(overrun, abs=750 if overrun else 5)
    bench.send("tilt", f"V{-100 * way}")
    assert bench.run(0.5).motor_rpm["tilt"] == approx(-100 * way, abs=1)


@pytest.mark.parametrize(
    ("drive", "commands", "count"),
    [
        ("pos", "V5 EN V0", 0),
        ("pos", "LL100 EN V5 V6", 2),
        ("pos", "LL119000 APL1 EN V5", 0),
        ("pos", "LL121000 APL1 EN V5", 1),
        ("pos", "LL100 APL1 EN V-5", 1),
        ("tilt", "LL-128000 APL1 EN V-5", 0),
        ("tilt", "LL-130000 APL1 EN V-5", 1),
    ],
)
def test_speeds_sent_without_a_fence_close_ahead_are_counted(drive, commands, count):
    bench = MachineBench()
    bench.ask(drive, f"HO {commands}")
    assert bench.truth.unfenced_commands == count


def test_a_stall_is_limited_to_the_peak_current_then_to_the_continuous_one_and_only_signalled():
    bench = MachineBench()
    bench.machine.inject("tilt.current_limit")
    bench.start("tilt", 500, "LPC2000 LCC1000 DEV100 DCE100")
    bench.run(0.5)
    assert bench.ask("tilt", "GRC GCL OST") == b"2000\r\n2000\r\n%d\r\n" % (1280 | 1 << 4)
    assert bench.run(4).motors_powered
    assert bench.ask("tilt", "GRC GCL OST") == b"1000\r\n1000\r\n%d\r\n" % (1280 | 1 << 4 | 1 << 5 | 1 << 17)


@pytest.mark.parametrize("latches", [False, True])
def test_a_past_current_limit_shows_once_if_the_status_latches(latches):
    bench = MachineBench({"drive.status_latches": latches})
    bench.send("pos", "LPC200 EN V500")
    bench.run(0.5)
    assert [bench.number("pos", "OST") for _ in range(2)] == [1280 | latches << 4, 1280]


def test_position_mode_reaches_its_target_and_a_speed_ends_it():
    bench = ideal_bench()
    bench.send("tilt", "SP2000 AC100 DEC100 HO EN LR30000 M")
    bench.run(2)
    assert bench.number("tilt", "POS") == approx(30000, abs=1)
    assert bench.number("tilt", "CST") & 1 << 11
    assert not bench.number("tilt", "V0 CST") & 1 << 11


def test_the_count_goes_on_from_zero_past_its_range():
    bench = MachineBench()
    bench.start("tilt", 600, "HO1799990000")
    bench.run(1)
    assert 0 < bench.number("tilt", "POS") < 30000


def test_a_closed_or_flooded_port_raises():
    port = MachineBench().machine.port("pos")
    with pytest.raises(OSError, match="faster than"):
        port.write(b"POS\r" * 2000)
    port.close()
    with pytest.raises(OSError, match="not open"):
        port.read()


WORDS = [b"V", b"LL", b"HO", b"EN", b"M", b"LR", b"DEC", b"LCC", b"APL1", b"-", b"0", b"99999", b"\r", b"\n"]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.binary(max_size=8) | st.sampled_from(WORDS), max_size=40))
def test_it_still_answers_after_any_bytes(chunks):
    bench = MachineBench()
    for chunk in [*chunks, b"\r"]:
        bench.machine.port("pos").write(chunk)
        bench.run(0.003)
    assert bench.ask("pos", "GTYP", 0.1).endswith(b"MCBL3006S-RS\r\n")


@pytest.mark.parametrize("switched_on", [True, False])
def test_what_a_reboot_keeps_of_speed_and_count_has_switches(switched_on):
    bench = ideal_bench({"drive.saves_speed": switched_on, "drive.boots_at_rotor_angle": switched_on})
    bench.ask("pos", "V9 SAVE RESET", 0.5)
    assert bench.number("pos", "GV") == 9 * switched_on
    assert (bench.number("pos", "POS") > 0) == switched_on
