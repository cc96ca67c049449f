"""From devices as a PLC left them to a change of focus and back, by the manual's commands, as the service."""

import json
import re

import pytest

from controller.settings.files.loading import load_settings
from controller.settings.files.storing import store_settings
from tests.deploy.service import CONFIG, STATE_DIR, installed
from tests.simulator.wires.namespace import ROOT, as_root_in_namespace

AS_LEFT = (
    "--left-by-plc",
    "--card-down",
    "--terminals=EK1101,EL1088,EL5101,EL5001,EL2008",
    "--set=flash.all=BAUD9600 KN1 RM320000 POR255 HB5 HP0 HD4",
    "--set=drive.switches_wired=true",
    "--set=wiring.relay=true",
    "--set=wiring.one_supply=true",
    "--set=wiring.scale_direction=-1",
    "--set=scale.um_per_count=0.05",
    "--set=encoder_wrap_deg=137",
    "--set=rotation_deg=2",
    "--set=stage_mm=-33.5",
)
# Only to save time: brisk jogs, and a port that is near.
BRISK = (
    "rotation.jog_speed_deg_s=0.5",
    "tilt.jog_speed_mm_s=0.19",
    "positions.nasmyth_a.tilt_deg=3",
)
PLACE = ("--config", CONFIG, "--state-dir", STATE_DIR)


def enter(*keys):
    """As with an editor, which leaves the file its owner."""
    edited = CONFIG.with_name("edited.toml")
    store_settings(edited, load_settings(CONFIG, keys))
    CONFIG.write_bytes(edited.read_bytes())
    edited.unlink()


def wiring_of_the_bench():
    """What an engineer reads off the cables."""
    bench = load_settings(CONFIG)
    keys = [f"drives.{motor}.port={drive.port}" for motor, drive in bench.drives]
    keys += [f"drives.{motor}.node=" for motor, _ in bench.drives]  # These drives are of the RS variant.
    return [*keys, f"ethercat.interface={bench.ethercat.interface}", "ethercat.relay_channel=1"]


def succeeds(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def checks(result):
    assert result.stdout, result.stderr
    return {each["name"]: each for each in json.loads(result.stdout)["checks"]}


def failed(found):
    return {name for name, each in found.items() if each["result"] in ("failed", "wrong")}


@pytest.mark.long
@pytest.mark.timeout(900)
@as_root_in_namespace
def test_the_first_day_and_the_way_back(tmp_path):
    with installed(tmp_path, *AS_LEFT) as site:

        def lasting():
            return site.machine.truth()["flash"], [each["settings"] for each in site.terminals()]

        as_found, wiring = lasting(), wiring_of_the_bench()
        CONFIG.write_bytes((ROOT / "config/mercator.toml").read_bytes())
        # The scale's direction is left for commissioning to find.
        gains = (f"drives.{motor}.proportional_gain=10" for motor in ("pos", "abl", "tilt"))
        enter(*wiring, *BRISK, *gains, "tilt.scale_direction=1")

        found = checks(site.sudo_m3("doctor", "--config", CONFIG, "--json"))
        assert failed(found) == {"drive pos", "drive abl", "drive tilt"}
        assert lasting() == as_found
        offered = re.findall(r'(ethercat\.\w+) = "?(\w+)', found["encoder frame"]["detail"])
        enter(*(f"{key}={value}" for key, value in offered))
        succeeds(site.sudo_m3("drives", "store", "--yes", *PLACE))
        assert failed(checks(site.sudo_m3("doctor", "--config", CONFIG, "--json"))) <= {"encoder"}

        with site.service():
            assert "Active switches: none" in succeeds(site.m3("sensors"))
            found = checks(site.m3("commission", "--yes", "--json"))
            assert failed(found) == {"encoder zero", "tilt directions"}, found
            # Nobody watched, so it offers two cures. The engineer has seen the mirror go the right way.
            cures = found["tilt directions"]["enter"] | found["tilt directions"]["or_enter"]
            enter(f"tilt.scale_direction={cures['tilt.scale_direction']}")
            succeeds(site.m3("config", "apply", CONFIG))
            succeeds(site.m3("zero", site.machine.truth()["rotation_deg"], "--yes"))
            succeeds(site.m3("init"))
            succeeds(site.m3("goto", "nasmyth_a"))
            truth = site.machine.truth()
            assert (truth["rotation_deg"], truth["tilt_deg"]) == pytest.approx((0, 3), abs=0.02)
            assert truth["preload_nm"] > 7
            assert json.loads(succeeds(site.m3("status", "--json")))["in_position"]
        harm = ("limiter_slips", "hard_stop_hits", "unfenced_commands")
        assert [site.machine.truth()[key] for key in harm] == [0, 0, 0]
        assert all(now != then for now, then in zip(lasting(), as_found, strict=True))

        succeeds(site.sudo_m3("drives", "restore", "--flash", "--yes", *PLACE))
        succeeds(site.sudo_m3("terminals", "restore", *PLACE))
        assert lasting() == as_found
        assert {path.owner() for path in STATE_DIR.rglob("*")} == {"m3"}
