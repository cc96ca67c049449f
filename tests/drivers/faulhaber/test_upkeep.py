"""The slow talk with a drive while the controller is stopped."""

import contextlib
import termios

import pytest

from drivers.common.serial_port import PortError
from drivers.faulhaber.upkeep import conversation, flash, parameters
from simulator import Machine, load_parameters
from tests.drivers.clock import run_on_machine_time
from tests.drivers.faulhaber.bench import LineBench, Tap

LEFT_BY_A_PLC = "BAUD9600 KN475 HP0 HD4 HB5 SETTTL REFIN LL160000 LL-1000 APL1"


class Serial(Tap):
    """As much of pyserial as a conversation uses."""

    baudrate = Tap.baud

    def read(self, size=0):
        return super().read()

    reset_input_buffer = read

    def write(self, data):
        super().write(data)
        return len(data)


@pytest.fixture
def talk(monkeypatch):
    def start(keys=None, machine=None, node=None, tunable=True):
        machine = machine or Machine(load_parameters(keys or {}))
        run_on_machine_time(monkeypatch, machine, conversation, flash)
        port = Serial(machine.port("tilt"), machine)
        port.open()
        drive = conversation.Conversation(port, "/dev/m3-tilt", node, tunable=tunable)
        drive.tap, drive.machine, drive.emulated = port, machine, machine.drives["tilt"]
        return drive

    return start


def test_parameters_are_read_as_the_drive_has_them_with_queries_alone(talk):
    drive = talk({"flash.tilt": LEFT_BY_A_PLC})
    before = dict(drive.emulated.settings)
    assert drive.identify().baud == 9600
    found = parameters.read(drive)
    assert {name: found[name] for name in found if name in before} == {
        name: before[name] for name in found if name in before
    }
    shown = [parameters.shown(name, found[name]) for name in ("levels", "pin", "KN")]
    assert shown == ["SETTTL", "REFIN", "475"]
    assert drive.emulated.settings == before


def test_what_is_written_lasts_only_if_it_is_saved(talk):
    drive = talk({"flash.tilt": LEFT_BY_A_PLC, "wiring.shared_line": False}, node=3)
    drive.find()
    wanted = {"KN": 1116, "levels": 1, "LL-": -5, "NODEADR": 7, "BAUD": 115200}
    changes = parameters.write(drive, wanted | {"HB": 5})
    assert changes == {
        name: (old, wanted[name]) for name, old in zip(wanted, (475, 0, -1000, 3, 9600), strict=True)
    }
    assert [drive.emulated.settings[name] for name in ("KN", "PLC", "LL-", "NODEADR")] == [1116, 1, -5, 7]

    drive.tell("RESET")
    drive.node = 3
    flash.await_start(drive)
    assert (drive.baud, drive.number("GKN"), drive.emulated.flash_writes) == (9600, 475, 0)

    parameters.write(drive, {"KN": 1116})
    flash.save(drive)
    flash.restart(drive)
    assert (drive.number("GKN"), drive.emulated.flash_writes) == (1116, 1)


def test_a_drive_is_off_when_it_is_saved_and_one_that_stays_on_is_not_saved(talk):
    drive = talk()
    drive.tell("EN", "V100")
    drive.tap.drop = b"DI"
    with pytest.raises(PortError, match="does not switch its motor off"):
        flash.save(drive)
    assert drive.emulated.flash_writes == 0
    drive.tap.drops_left = 1
    flash.save(drive)
    assert (drive.emulated.flash["EN"], drive.emulated.flash["V"]) == (0, 0)


@pytest.mark.parametrize("baud", [115200, 9600, 38400])
def test_a_drive_that_was_saved_running_is_stopped_after_its_restart(talk, baud):
    drive = talk()
    drive.emulated.flash |= {"EN": 1, "V": 100, "BAUD": baud}
    flash.restart(drive)
    assert (drive.baud, drive.emulated.powered) == (baud, False)
    assert drive.machine.truth().powered_s < (4 if baud == 38400 else 0.3)


@pytest.mark.parametrize(
    ("lost", "wanted", "words"),
    [(b"KN", {"KN": 1000}, "did not take KN"), (b"BAUD", {"BAUD": 9600}, "no longer answers")],
)
def test_a_parameter_that_does_not_arrive_is_named(talk, lost, wanted, words):
    drive = talk()
    drive.tap.drop = lost
    with pytest.raises(PortError, match=words):
        parameters.write(drive, wanted)


def test_a_save_that_is_not_confirmed_is_an_error(talk):
    drive = talk()
    drive.tap.drop = b"SAVE"
    with pytest.raises(PortError, match="does not answer when told to store"):
        flash.save(drive)


def test_the_rate_behind_a_device_server_is_not_changed(talk):
    drive = talk(tunable=False)
    with pytest.raises(PortError, match="set in its device server"):
        parameters.write(drive, {"KN": 1000, "BAUD": 9600})
    assert drive.emulated.settings["KN"] != 1000


def test_an_answer_counts_only_when_it_comes_twice(talk):
    drive = talk({"flash.tilt": "KN475"})
    answers = iter([b"476\r\n", b"", b"475\r\n", b"475\r\n"])
    write = drive.tap.write

    def spoil(data):
        if data != b"GKN\r":
            return write(data)
        drive.tap.port.plant(next(answers, b""))
        return len(data)

    drive.tap.write = spoil
    assert drive.number("GKN") == 475
    with pytest.raises(PortError, match="no steady answer to GKN"):
        drive.number("GKN")


def test_a_drive_that_the_controller_has_set_up_is_told_from_one_that_shows_its_flash(talk):
    assert not flash.bears_mark(parameters.read(talk({"flash.tilt": "APL1 ANSW0 LL5000 LL-5000"})))
    bench = LineBench().ready()
    bench.machine.advance(0.1)
    assert flash.bears_mark(parameters.read(talk(machine=bench.machine)))


@pytest.mark.parametrize("error", [OSError(5, "I/O error"), termios.error(5, "I/O error")])
def test_a_port_that_fails_in_a_conversation_is_named(monkeypatch, error):
    monkeypatch.setattr(conversation, "open_serial", lambda *_: contextlib.nullcontext())
    with pytest.raises(PortError, match="m3-tilt failed"), conversation.conversation("m3-tilt", 9600, None):
        raise error
