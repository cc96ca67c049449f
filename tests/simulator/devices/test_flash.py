"""What the drives hold at the start, what wrong motor data do, and drives with one supply."""

import json

import pytest

from simulator import Machine, SimulatorError, load_parameters, restore, save
from tests.simulator.bench import MachineBench

# Each query of the manual's sections 7.2.1 to 7.2.3, with commands that change its answer.
BACKUP = {
    "GENCRES": ("ENCRES512", 512), "GKN": ("KN300", 300), "GRM": ("RM990", 990), "GSTW": ("STW3", 3),
    "GSTN": ("STN77", 77), "GMV": ("MV5", 5), "GMAV": ("MAV60", 60), "GPL": ("LL70", 70), "GNL": ("LL-7", -7),
    "GSP": ("SP9", 9), "GAC": ("AC8", 8), "GDEC": ("DEC6", 6), "GSR": ("SR3", 3), "GPOR": ("POR21", 21),
    "GI": ("I22", 22), "GPP": ("PP23", 23), "GPD": ("PD24", 24), "GCI": ("CI25", 25), "GPC": ("LPC26", 26),
    "GCC": ("LCC27", 27), "GDEV": ("DEV28", 28), "GCORRIDOR": ("CORRIDOR29", 29), "GNODEADR": ("NODEADR9", 9),
    "GDCE": ("DCE30", 30), "GPN": ("LPN31", 31), "GHOSP": ("HOSP-32", -32),
    "HOC": ("SHA1 SHN2 SHL4", 1 | 2 << 8 | 4 << 16),
    "IOC": ("HB5 HP1 HD4 SETTTL DIGOUT SO", 5 | 1 << 8 | 4 << 16 | 1 << 24 | 2 << 26),
    "CST": ("ANSW0 ENCSPEED HALLSPEED SOR1 ADR APL1 SIN0 NET1", 1 << 3 | 3 << 7 | 0b1011 << 12),
}  # fmt: skip
COMMANDS = " ".join(commands for commands, _ in BACKUP.values())


def backup(bench):
    return {query: bench.number("pos", query) for query in BACKUP}


def test_every_parameter_reads_back_as_saved_after_a_reset():
    bench = MachineBench({"drive.banner": False})
    assert bench.ask("pos", f"{COMMANDS} SAVE", 0.5) == b"EEPROM writing done\r\n"
    bench.ask("pos", "KN5 HB0 NODEADR4 RESET", 0.5)
    assert backup(bench) == {query: value for query, (_, value) in BACKUP.items()}
    assert (bench.truth.flash["pos"]["KN"], bench.truth.flash_writes) == (300, 1)


def test_the_keys_fill_the_flash_of_all_drives_and_of_one():
    bench = MachineBench({"flash.all": "POR40 KN9", "flash.pos": COMMANDS, "flash.tilt": "baud9600"})
    assert backup(bench) == {query: value for query, (_, value) in BACKUP.items()}
    assert (bench.number("abl", "GPOR"), bench.ask("tilt", "GKN"), bench.truth.flash_writes) == (40, b"", 0)
    bench.machine.port("tilt").baud = 9600
    assert bench.number("tilt", "GKN") == 9


@pytest.mark.parametrize("command", ["KN99999", "POLNUM3", "GKN", "SAVE", "RESET", "2KN5", "KN5,", "é"])
def test_a_key_takes_only_settings(command, tmp_path):
    save(Machine(load_parameters()), tmp_path)
    with pytest.raises(SimulatorError, match=r"^flash\.abl: a drive does not take"):
        restore(load_parameters(), tmp_path, {"flash.abl": f"POR9 {command}"})


def test_what_was_saved_outlives_a_restart_of_the_simulator_unless_the_keys_change(tmp_path):
    bench = MachineBench({"flash.pos": "KN9"})
    bench.ask("pos", "KN475 SAVE", 0.2)
    save(bench.machine, tmp_path)
    assert json.loads((tmp_path / "simulator.json").read_text())["drives"]["pos"]["flash"]["KN"] == 475
    for keys, stored in [({}, 475), ({"flash.pos": "KN9"}, 475), ({"flash.pos": "KN8"}, 8)]:
        assert restore(load_parameters(), tmp_path, keys).truth().flash["pos"]["KN"] == stored


def test_with_the_wrong_poles_a_motor_draws_its_limit_and_stands():
    bench = MachineBench({"flash.tilt": "POLNUM4"})
    bench.start("tilt", 1000, "LPC900")
    truth = bench.run(0.5)
    assert (truth.motor_rpm["tilt"], truth.motor_current_ma["tilt"]) == (0, 900)


@pytest.mark.parametrize(
    ("stored", "jammed", "limit_ma"),
    [("", True, 500), ("RM14200", True, 2000), ("", False, 2000), ("KN300", False, 500)],
)
def test_wrong_motor_data_make_the_thermal_model_act_too_late_or_too_soon(stored, jammed, limit_ma):
    bench = MachineBench({"flash.tilt": stored})
    if jammed:
        bench.machine.inject("tilt.jam")
    bench.start("tilt", 2000, "LPC2000 LCC500")
    bench.run(2)
    assert bench.number("tilt", "GCL") == limit_ma


@pytest.mark.parametrize("one_supply", [True, False])
def test_the_relay_silences_and_restarts_only_a_drive_with_one_supply(one_supply):
    bench = MachineBench(
        {"wiring.relay": True, "wiring.relay_watchdog_s": 9, "wiring.one_supply": one_supply}
    )

    def relay(closed):
        bench.machine.bus.exchange({"EL2008": bytes([closed])})
        for name in ("pos", "abl"):
            bench.ask(name, "", 0.5)  # for the banner

    assert (bench.ask("pos", "GSP") == b"") == one_supply
    relay(True)
    assert bench.number("pos", "HO900000 SP77 GSP") == 77
    relay(False)
    bench.machine.inject("abl.reboot")
    assert (bench.ask("pos", "GSP") == b"") == (bench.ask("abl", "GSP", 1) == b"") == one_supply
    relay(True)
    kept = (bench.number("pos", "GSP") == 77, bench.number("pos", "POS") > 3000)
    assert kept == (not one_supply, not one_supply)
