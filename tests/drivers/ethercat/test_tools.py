"""The terminals outside a scan: a survey, and serial channels as blocking ports."""

import pytest

from drivers.ethercat import BusError, TerminalsConfig, serial_session, survey
from drivers.ethercat.serial_session import SerialSession, TerminalPort
from simulator import Machine, load_parameters
from tests.drivers.clock import run_on_machine_time

ABL = (5, 2)


class TunableBus:
    def __init__(self, machine, baud=115200):
        self.machine, self.exchange, self.tunings = machine, machine.bus.exchange, []
        self.baud = lambda *_: baud
        machine.bus.open()

    def tune(self, position, channel, baud):
        self.tunings.append(baud)
        self.machine.bus.serial[0].channels[channel - 1].baud = baud


@pytest.fixture
def machine(monkeypatch):
    machine = Machine(load_parameters({"wiring.link": "terminals", "wiring.relay": True}))
    run_on_machine_time(monkeypatch, machine, serial_session, survey)
    return machine


def ask(port, query):
    port.reset_input_buffer()
    port.write(query)
    return b"".join(port.read() for _ in range(60))


def test_a_survey_reads_the_sensors_and_leaves_the_count_and_the_relay(machine):
    machine.bus.count = 123_456_789
    status, frames, round_trips_s = survey.survey(machine.bus, TerminalsConfig(relay_channel=1))
    assert (status.encoder_counts.valid, status.scale_counts.valid, len(round_trips_s)) == (
        True,
        True,
        frames,
    )
    assert (machine.bus.count, machine.bus.is_open) == (123_456_789, False)
    assert not machine.bus.passes_motor_power(machine.time_s)


def test_a_survey_names_what_is_wrong(machine):
    machine.inject("encoder.error_bit")
    assert "data error" in survey.survey(machine.bus, TerminalsConfig()).status.detail
    machine.inject("bus.el5101_lost")
    with pytest.raises(BusError, match="return no frame in time"):
        survey.survey(machine.bus, TerminalsConfig())


def test_a_channel_is_a_port_whose_rate_is_written_only_when_it_changes(machine):
    bus = TunableBus(machine)
    with TerminalPort(SerialSession(bus, [ABL]), ABL) as port:
        port.write(b"GTYP\r" * 3)
        machine.advance(0.05)
        assert ask(port, b"GSER\r") == b"451600102\r\n"
        machine.drives["abl"].settings["BAUD"] = 57600
        assert ask(port, b"GSER\r") == b""
        port.baudrate = port.baudrate = 57600
        assert (ask(port, b"GSER\r"), bus.tunings) == (b"451600102\r\n", [57600])
        machine.inject("bus.silent")
        with pytest.raises(OSError, match="is silent"):
            port.write(b"V0\r")


def test_the_relay_is_not_held_for_a_holder_that_has_fallen_silent(machine):
    session = SerialSession(TunableBus(machine), [ABL])
    with TerminalPort(session, ABL) as port:
        session.exchange({"EL2008": b"\x01"})
        closed = []
        for _ in range(20):
            machine.advance(0.1)
            port.read()
            closed.append(machine.bus.passes_motor_power(machine.time_s))
    assert (closed[0], closed[-1]) == (True, False)


def test_a_channel_that_does_not_suit_a_drive_is_refused(machine):
    with pytest.raises(BusError, match="5/2 is not set up for a drive yet"):
        TerminalPort(SerialSession(TunableBus(machine, baud=None), [ABL]), ABL)
