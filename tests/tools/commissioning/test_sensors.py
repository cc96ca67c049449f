"""`m3 sensors` and `m3 zero` against a running controller."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.settings.files.loading import parse_settings
from controller.simulation.testbed import run_simulator


@pytest.mark.long
def test_the_sensors_are_shown_and_the_zero_is_set_at_a_known_place(tmp_path):
    machine = ("simulator.rotation_deg=90", "simulator.encoder_wrap_deg=50", "simulator.stage_mm=-35.5")
    with run_simulator(tmp_path, *machine, speed=3) as simulator:

        def m3(*arguments):
            return CliRunner().invoke(app, [*arguments, "--url", simulator.url], catch_exceptions=False)

        client = simulator.client
        client.edit_configuration({"rotation.encoder_zero_count": 5_000_000})
        client.apply_configuration()
        shown = json.loads(m3("sensors", "--json").stdout)
        assert (shown["tilt_low_switch"], shown["tilt_high_switch"], shown["stage_mm"]) == (True, False, None)
        assert abs(shown["rotation_deg"] - 90) > 100
        assert "not homed. Active switches: tilt low." in m3("sensors").stdout

        for place, words in (
            ("cassegrain", "The ports are"),
            ("nan", "no angle"),
            ("1,500", "could be"),
            ("-40", "outside the travel"),
        ):
            result = m3("zero", place, "--yes")
            assert (result.exit_code, words in result.stderr) == (2, True)
        assert "Give --yes" in m3("zero", "90").stderr
        assert parse_settings(client.configuration()).rotation.encoder_zero_count == 5_000_000

        # The mirror stands exactly at the port, so the encoder's own error there is taken out too.
        assert "was 5000000" in m3("zero", "FoldedFront", "--yes").stdout
        stored = parse_settings(client.configuration("local")).rotation
        simulator.set(rotation_deg=100)
        assert json.loads(m3("zero", "100,0°", "--yes", "--json").stdout)["was_deg"] == pytest.approx(
            100, abs=0.15
        )
        truth = simulator.truth()
        assert stored.encoder_zero_count != 5_000_000
        assert (client.status().rotation_deg, truth.powered_s) == (pytest.approx(100, abs=0.005), 0)
