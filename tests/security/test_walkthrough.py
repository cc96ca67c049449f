"""The manual's way from an open controller to a login, with the real commands on a running one."""

import os
import subprocess
import time

import pytest

from controller.simulation.testbed import M3, run_simulator
from tests.security.site import PASSWORD


@pytest.mark.long
def test_a_local_user_gets_a_trusted_encrypted_login_without_a_restart(tmp_path):
    with run_simulator(tmp_path, speed=1) as sim:
        env = os.environ | {
            "M3_URL": sim.url,
            "M3_STATE_DIR": str(sim.state_dir),
            "M3_CLIENT_DIR": str(tmp_path / "client"),
            "M3_PASSWORD": PASSWORD,
        }

        def m3(line):
            command = [*M3, *line.split()]
            done = subprocess.run(
                command, env=env, input=PASSWORD, capture_output=True, text=True, timeout=120
            )
            return done.returncode, done.stdout + done.stderr

        assert m3("user add ada --role engineer")[0] == 0
        assert m3("init --no-wait")[0] == 1
        status, message = m3("init --no-wait --user ada")
        assert status != 0 and "m3 cert trust" in message
        assert sim.truth().powered_s == 0
        assert m3("cert trust --mine")[0] == 0
        assert m3("init --no-wait --user ada")[0] == 0
        deadline = time.monotonic() + 60
        while sim.truth().powered_s == 0:
            assert time.monotonic() < deadline, "no motor was ever powered"
            time.sleep(0.05)
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in data for data in written)
