"""What outlasts the server's process, and what only a new `m3 serve` begins anew."""

import contextlib
import shutil
import tomllib

import psutil
import pytest

from controller.client import AccessDenied, ClientError
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.settings.files.loading import load_settings
from controller.simulation.testbed import run_simulator
from tests.cli.running import m3, m3_json
from tests.runtime.waiting import wait_until

SPEED = "rotation.speed_deg_s"


def kill_server(running):
    def answers():
        with contextlib.suppress(ClientError):
            return running.client.read("M3.Version")

    (server,) = psutil.Process(running.process.pid).children()
    server.kill()
    wait_until(lambda: not server.is_running())
    wait_until(answers)


def draft_speed(running):
    return tomllib.loads(running.client.configuration("remote"))["rotation"]["speed_deg_s"]


@pytest.mark.long
def test_the_draft_an_edit_by_hand_and_the_need_for_logins_outlast_the_server(tmp_path):
    """One story, because each start costs seconds."""
    with run_simulator(tmp_path, "tilt.speed_mm_s=1.0", speed=1) as running:
        client, file = running.client, running.state_dir / "config.toml"
        client.edit_configuration({"server.history_max_mb": 7})
        client.apply_configuration()
        assert SPEED in client.edit_configuration({SPEED: -1.0})
        file.write_text(edited := file.read_text().replace("rotation_deg = 180.0", "rotation_deg = 181.0"))
        wait_until(lambda: "-1.0" in (running.state_dir / "draft.json").read_text())
        kill_server(running)
        assert draft_speed(running) == -1.0
        assert client.read("M3.Configuration.Edited") == (SPEED,)
        assert client.read("M3.Configuration.NeedsRestart") == ("server.history_max_mb",)

        assert "181.0" in m3("config", "save", M3_URL=running.url).stdout
        saved = load_settings(file)
        assert (saved.positions["nasmyth_b"].rotation_deg, saved.tilt.speed_mm_s) == (181.0, 1.0)
        assert [each["stored"] for each in m3_json("config", "history", M3_URL=running.url)] == [0, 0, 1]
        assert m3("config", "undo", M3_URL=running.url).exit_code == 0
        assert file.read_text() == edited
        assert client.read("M3.Configuration.Current.server.history_max_mb") == 500

        UserFile(running.state_dir).put("ada", Role.ENGINEER, "a long password")
        shutil.rmtree(running.state_dir / "security")
        kill_server(running)
        with pytest.raises(AccessDenied):
            client.lock("anybody")
        wait_until(lambda: "no user is left" in running.log.read_text())

    running.log.unlink()
    with run_simulator(tmp_path, speed=1) as running:
        running.client.lock("anybody")
        assert draft_speed(running) > 0
        wait_until(lambda: "There are no logins" in running.log.read_text())
        assert "the users are gone" in running.log.read_text()
