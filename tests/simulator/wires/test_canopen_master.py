"""The emulated CANopen drive under the `canopen` package's CiA 402 master, which shares no code with ours."""

import canopen
import pytest
from canopen.objectdictionary import ODRecord, ODVariable, datatypes
from pytest import approx

from tests.simulator.wires.can_adapter import machine_behind
from tests.simulator.wires.waiting import wait_for

U8, U16, U32 = datatypes.UNSIGNED8, datatypes.UNSIGNED16, datatypes.UNSIGNED32
I8, I16, I32 = datatypes.INTEGER8, datatypes.INTEGER16, datatypes.INTEGER32
TYPES = {
    0x1016: [U8, U32],
    0x1017: U16,
    0x1018: [U8, U32, U32, U32, U32],
    **{first + n: [U8, U32, U8] for first in (0x1400, 0x1800) for n in range(4)},
    **{first + n: [U8, U32, U32, U32, U32] for first in (0x1600, 0x1A00) for n in range(4)},
    0x2321: [U8, U16, U16],
    0x2338: [U8, U16, U16],
    0x257A: I32,
    0x257D: [U8, I32, I32],
    0x6040: U16,
    0x6041: U16,
    0x6060: I8,
    0x6061: I8,
    0x6063: I32,
    0x6064: I32,
    0x606C: I32,
    0x6078: I16,
    0x607A: I32,
    0x6084: U32,
    0x60FF: I32,
    0x6502: U32,
    0x6FFF: U32,
}


def dictionary():
    def variable(index, subindex, data_type):
        entry = ODVariable(f"{index:X}:{subindex}", index, subindex)
        entry.data_type = data_type
        return entry

    objects = canopen.ObjectDictionary()
    for index, types in TYPES.items():
        if isinstance(types, list):
            objects.add_object(record := ODRecord(f"{index:X}", index))
            for subindex, data_type in enumerate(types):
                record.add_member(variable(index, subindex, data_type))
        else:
            objects.add_object(variable(index, 0, types))
    return objects


@pytest.fixture
def tilt(tmp_path):
    with machine_behind(tmp_path / "can") as machine, canopen.Network() as network:
        network.NOTIFIER_CYCLE = 0.05
        network.connect(interface="slcan", channel=str(tmp_path / "can"), bitrate=250_000, sleep_after_open=0)
        node = network.add_node(canopen.BaseNode402(3, dictionary()))
        # The computer may be busy.
        node.sdo.RESPONSE_TIMEOUT = node.TIMEOUT_SWITCH_OP_MODE = node.TIMEOUT_SWITCH_STATE_SINGLE = 10
        node.TIMEOUT_SWITCH_STATE_FINAL = 30
        node.emulated = machine.drives["tilt"]
        yield node


def test_it_boots_maps_pdos_runs_to_its_limit_and_stops(tilt):
    tilt.nmt.state = "RESET"
    wait_for(lambda: tilt.nmt.state == "PRE-OPERATIONAL")
    assert [tilt.sdo[0x1018][n].raw for n in (1, 2, 4)] == [327, 3150, 451600103]
    with pytest.raises(canopen.SdoAbortedError, match="0x06020000"):
        tilt.sdo[0x6FFF].raw = 1

    tilt.pdo.read()
    for pdo, kind, entries in (
        (tilt.tpdo[2], 1, [(0x6063, 0), (0x6078, 0)]),
        (tilt.rpdo[3], 255, [(0x257D, 2), (0x60FF, 0)]),
    ):
        pdo.clear()
        for entry in entries:
            pdo.add_variable(*entry)
        pdo.trans_type = kind
        pdo.save()
    tilt.setup_402_state_machine()
    tilt.sdo[0x2338][2].raw = 1
    tilt.nmt.state = "OPERATIONAL"
    tilt.op_mode = "PROFILED VELOCITY"
    wait_for(lambda: tilt.state == "SWITCH ON DISABLED")
    tilt.state = "OPERATION ENABLED"

    def run_to(limit):
        tilt.rpdo[3][0].raw, tilt.rpdo[3][1].raw = limit, 600
        tilt.rpdo[3].transmit()

    def position():
        tilt.network.sync.transmit()
        return tilt.tpdo[2][0].raw

    run_to(20_000)
    wait_for(lambda: position() >= 20_000 and tilt.emulated.motor.rpm == 0)
    wait_for(lambda: position() == approx(tilt.emulated.position(tilt.emulated.stepped_s), abs=3))
    assert position() < 21_500
    run_to(10_000_000)
    wait_for(lambda: tilt.sdo[0x606C].raw == approx(600, abs=30))
    tilt.state = "QUICK STOP ACTIVE"
    wait_for(lambda: tilt.emulated.motor.rpm == 0)
    tilt.state = "SWITCH ON DISABLED"
    assert not tilt.emulated.powered


def test_a_lost_heartbeat_is_an_emergency_and_only_with_the_mask_a_fault(tilt):
    tilt.sdo[0x1016][1].raw = 127 << 16 | 50
    tilt.state = "OPERATION ENABLED"
    for mask, state in ((0, "OPERATION ENABLED"), (0x100, "FAULT")):
        tilt.emcy.reset()
        tilt.sdo[0x2321][2].raw = mask
        tilt.network.send_message(0x77F, [5])
        wait_for(lambda: 0x8130 in [emergency.code for emergency in tilt.emcy.log])
        assert tilt.state == state
    assert not tilt.emulated.powered
