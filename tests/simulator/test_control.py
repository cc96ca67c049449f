"""`m3 sim`, through the control socket."""

import asyncio
import json
import socket

import pytest
from typer.testing import CliRunner

from controller.cli.local.sim import app
from simulator import Machine, SimulatorError, load_parameters
from simulator.control import SOCKET_NAME, ControlClient, serve_control
from simulator.faults import ALL_FAULTS


@pytest.fixture
def machine():
    return Machine(load_parameters())


async def m3_sim(state_dir, *arguments):
    return await asyncio.to_thread(CliRunner().invoke, app, arguments, env={"M3_STATE_DIR": str(state_dir)})


async def test_the_commands_reach_the_machine_even_in_a_deep_folder(machine, tmp_path):
    folder = tmp_path / ("deep" * 40)
    async with serve_control(machine, folder):
        assert (await m3_sim(folder, "set", "stage_mm=42.54", "simulator.rotation_deg=90")).exit_code == 0
        truth = json.loads((await m3_sim(folder, "truth", "--json")).stdout)
        assert (truth["tilt_deg"], truth["rotation_deg"], truth["motors_powered"]) == (45, 90, False)
        assert ["tilt_deg", "45"] in map(str.split, (await m3_sim(folder, "truth")).stdout.splitlines())
        await m3_sim(folder, "fault", "tilt.jam", "bus.silent")
        assert (await m3_sim(folder, "clear", "tilt.jam")).stdout == "Faults in force: bus.silent.\n"
        await m3_sim(folder, "clear")
        assert machine.truth().faults == ()
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("set", "stage_mm"), "KEY=VALUE"),
        (("set", "stage_mm=0", "rotation_deg=inf"), "rotation_deg"),
        (("set", "encoder_wrap_deg=5"), "at the start"),
        (("set", "x" * 70000 + "=1"), "longer than"),
        (("fault", "tilt.jam", "tilt.jma"), "Did you mean tilt.jam"),
        (("fault",), "--list"),
        (("clear", "nothing"), "no fault 'nothing'"),
    ],
)
async def test_bad_usage_exits_with_2_and_changes_nothing(machine, tmp_path, arguments, message):
    before = machine.truth()
    async with serve_control(machine, tmp_path):
        result = await m3_sim(tmp_path, *arguments)
    assert (result.exit_code, machine.truth()) == (2, before)
    assert message in result.stderr


async def test_without_a_simulator_only_the_list_works(tmp_path):
    result = await m3_sim(tmp_path, "truth")
    assert result.exit_code == 3
    assert "No simulator runs in" in result.stderr
    listed = (await m3_sim(tmp_path, "fault", "--list")).stdout
    assert sorted(line.split()[0] for line in listed.splitlines() if line[:1] == " ") == sorted(ALL_FAULTS)


async def test_a_dead_simulators_socket_is_replaced_and_a_live_one_is_not(machine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(SOCKET_NAME)
    async with serve_control(machine, tmp_path):
        with pytest.raises(SimulatorError, match="already runs"):
            async with serve_control(machine, tmp_path):
                pass
        assert (await asyncio.to_thread(ControlClient(tmp_path).truth))["rotation_deg"] == 20


async def test_nonsense_and_an_idle_client_do_not_disturb_it(machine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    async with serve_control(machine, tmp_path):
        _, idle = await asyncio.open_unix_connection(SOCKET_NAME)
        reader, writer = await asyncio.open_unix_connection(SOCKET_NAME)
        writer.write(b"\xff{\n")
        assert "not one of" in json.loads(await reader.readline())["error"]
    for client in (idle, writer):
        client.close()
        await client.wait_closed()
