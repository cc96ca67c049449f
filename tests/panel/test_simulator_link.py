"""Only an engineer at a simulated machine's own panel gets through, even with a live simulator in reach."""

from unittest.mock import AsyncMock

import pytest

from controller.client import ClientError
from controller.panel.simulator_link import ALL_FAULTS, FAULT_GROUPS, SimulatorLink
from simulator import Machine, load_parameters
from simulator.control import serve_control


def link(state_dir, simulated=True, role="engineer"):
    said = {"M3.Simulated": simulated, "M3.Session.Role": role, "M3.Session.User": "ada"}
    return SimulatorLink(AsyncMock(**{"read_many.return_value": said}), state_dir)


@pytest.mark.parametrize(
    ("beside", "server_says", "refusal"),
    [
        (True, {"simulated": False}, "the real machine"),
        (True, {"simulated": None}, "the real machine"),
        (True, {"role": "operator"}, "Log in as engineer"),
        (True, {"role": None}, "Log in as engineer"),
        (False, {}, "only from the panel that m3 serve"),
    ],
)
async def test_nobody_else_sees_or_changes_it(tmp_path, beside, server_says, refusal):
    machine = Machine(load_parameters())
    machine.inject("tilt.jam")
    before, other = machine.truth(), link(tmp_path if beside else None, **server_says)
    async with serve_control(machine, tmp_path):
        for request in (other.look(), other.set(elevation_deg=5), other.inject("bus.silent"), other.clear()):
            with pytest.raises(ClientError, match=refusal):
                await request
        assert machine.truth() == before
        assert await link(tmp_path).look() == machine.scene()


async def test_a_simulator_that_is_gone_is_an_ordinary_error(tmp_path):
    with pytest.raises(ClientError, match="No simulator runs"):
        await link(tmp_path).look()


@pytest.mark.parametrize(
    ("twist_deg", "flank", "preloaded"), [(15, 1, True), (-15, -1, False), (0, 0, False)]
)
def test_the_scene_has_the_wheel_where_the_clutch_presses_it(twist_deg, flank, preloaded):
    keys = {"rotation.clutch_start_deg": twist_deg, "elevation_deg": 90, "rotation_deg": 135}
    scene = Machine(load_parameters(keys)).scene()
    assert (int(scene.place_in_backlash), scene.preloaded) == (flank, preloaded)
    assert scene.twist_deg == pytest.approx(twist_deg / 6)
    assert scene.clutch_curve_nm[16 + 8 * flank] == pytest.approx(scene.truth.clutch_nm, abs=1e-9)


def test_each_fault_is_in_one_group():
    assert sorted(name for names in FAULT_GROUPS.values() for name in names) == sorted(ALL_FAULTS)
