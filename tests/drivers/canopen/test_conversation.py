"""The slow talk with the CANopen drives while the controller is stopped."""

import pytest

from drivers.canopen import conversation, objects
from drivers.common.serial_port import PortError
from simulator import Machine, load_parameters
from tests.drivers.clock import run_on_machine_time


@pytest.fixture
def machine(monkeypatch):
    machine = Machine(load_parameters({"wiring.link": "canopen", "flash.tilt": "KN475 HB5 HD4"}))
    run_on_machine_time(monkeypatch, machine, conversation)
    return machine


def talk(machine, *faults):
    for fault in faults:
        machine.inject(fault)
    machine.advance(1)
    return conversation.conversation(machine.can, 250)


def test_it_reads_who_is_there_and_changes_nothing(machine):
    before = dict(machine.can.nodes["tilt"].profile.values)
    with talk(machine) as bus:
        assert [bus.answers(node) for node in (3, 4)] == [True, False]
        assert bus.identify(3) == "451600103"
        found = bus.parameters(3)
    assert (found["KN"], found["negative"], found["positive"]) == (475, 1, 4)
    assert machine.can.nodes["tilt"].profile.values == before
    with pytest.raises(OSError, match="not open"):
        machine.can.receive()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("pos.cable_pulled", "Node 1 does not answer"),
        ("can.doubled_node", "451600101 and 451600102"),
        ("can.other_master", "another master"),
    ],
)
def test_a_drive_that_cannot_be_identified_is_named_with_the_cause(machine, fault, words):
    with pytest.raises(PortError, match=words), talk(machine, fault) as bus:
        bus.identify(1)


def test_another_makers_node_a_missing_object_and_a_lost_drive_are_named(machine):
    with talk(machine) as bus:
        profile = machine.can.nodes["tilt"].profile
        profile.values[0x1018, 1] = 2
        with pytest.raises(PortError, match="of vendor 2, and no Faulhaber drive"):
            bus.identify(3)
        del profile.objects[0x2338, 2]
        with pytest.raises(PortError, match="refuses to tell 0x2338:02"):
            bus.parameters(3)
        machine.inject("tilt.cable_pulled")
        with pytest.raises(PortError, match="does not answer for 0x607F"):
            bus.read(3, objects.TOP_RPM)


def test_a_silent_bus_is_explained(machine):
    with talk(machine, "can.cable_pulled") as bus:
        assert not bus.answers(1)
        assert "no node acknowledges" in bus.why_silent()


def test_an_adapter_that_never_opens_is_given_up(machine):
    def under_way():
        raise BlockingIOError

    machine.can.open = under_way
    with pytest.raises(PortError, match="did not open in 15 s"), talk(machine):
        raise AssertionError("the block ran")
