"""Parameters, repeatability, and the machine's state across restarts."""

import contextlib
import copy
import json
import subprocess
import sys
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path

import pytest
from pytest import approx

from simulator import Machine, SimulatorError, load_parameters, restore, save, varied
from simulator.parameters import DriveBehaviour
from tests.simulator.bench import MachineBench

PROMISED = {
    "drive.speed_loop_rad_s": (15, 100), "drive.hall_noise_counts": (0.5, 3),
    "drive.hall_error_counts": (3, 20),
    "drive.current_noise_ma": (5, 30), "drive.latency_s": (0.001, 0.006), "drive.parse_s": (0.0002, 0.002),
    "drive.input_buffer_bytes": (16, 256), "stiction": (1.1, 1.8), "grease": (1, 3),
    "load_friction": (0.5, 1.9), "backlash": (0.1, 1.5), "rotation.gear_error_arcmin": (1, 6),
    "encoder.pitch_error_arcsec": (0, 50), "rotation.clutch_harmonic": (0, 0.15),
    "tilt.stop_stiffness_n_um": (20, 1000), "tilt.gear_ratio": (42.57, 43.43), "tilt.thermal_um_k": (0.2, 1),
    "shake.encoder_counts": (0, 3), "shake.scale_um": (0, 0.5), "tilt.switch_scatter_mm": (0.003, 0.03),
    "rotation.switch_scatter_deg": (0.003, 0.03), "switches.bounce_s": (0.001, 0.03),
    "switches.glitch_s": (0.001, 0.03),
}  # fmt: skip
STEADY_READINGS = {"drive.hall_noise_counts": 0, "shake.encoder_counts": 0, "shake.scale_um": 0}


def test_values_may_be_text_from_the_command_line():
    text = {"seed": "7", "stage_mm": "-.5", "wiring.relay": "True", "drive.limit_braking": "ahead"}
    typed = {"seed": 7, "stage_mm": -0.5, "wiring.relay": True, "drive.limit_braking": "ahead"}
    assert load_parameters(text) == load_parameters(typed) != load_parameters()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("rotation_dge", 1, "Did you mean rotation_deg"),
        ("baud", 9600, "Did you mean wiring.baud"),
        ("tilt", 1, "no key 'tilt'"),
        ("rotation_deg", "north", "rotation_deg: .* valid number, not 'north'"),
        ("rotation_deg", "nan", "rotation_deg: "),
        ("rotation_deg", 300, "hard stops at -4.5 and 274.5"),
        ("elevation_deg", "1e308", "elevation_deg: .* 90"),
        ("wiring.baud", 1234, "wiring.baud: .* 115200"),
        ("tilt.linkage_mm", "[1, 0]", "ascending"),
        ("version", 2, "version: "),
    ],
)
def test_a_bad_parameter_is_refused_with_its_cause(key, value, message):
    with pytest.raises(SimulatorError, match=message):
        load_parameters({key: value})


def test_a_refused_change_changes_nothing():
    machine = Machine(load_parameters())
    before = machine.truth()
    with pytest.raises(SimulatorError, match="encoder_wrap_deg cannot change on a running machine"):
        machine.update({"rotation_deg": 50, "encoder_wrap_deg": 10})
    assert machine.truth() == before


def test_varied_machines_span_the_promised_ranges_and_every_drive_behaviour():
    machines = [load_parameters(varied(seed)) for seed in range(200)]
    for key, (low, high) in PROMISED.items():
        values = list(map(attrgetter(key), machines))
        margin = (high - low) / 8
        assert low <= min(values) < low + margin, key
        assert high - margin < max(values) <= high, key
    fixed = [
        name for name in DriveBehaviour.model_fields if len({getattr(m.drive, name) for m in machines}) < 2
    ]
    assert fixed == []
    assert {m.tilt.low_stop_mm for m in machines} == {-36}


@pytest.mark.parametrize("seed", range(8))
def test_a_new_machine_rests_where_it_was_put(seed):
    stop_deg = varied(seed)["rotation.low_stop_deg"]
    machine = Machine(load_parameters(varied(seed) | {"rotation_deg": stop_deg, "stage_mm": -36}))
    machine.advance(3600)
    truth = machine.truth()
    assert (truth.rotation_deg, truth.stage_mm) == approx((stop_deg, -36), abs=1e-6)
    assert (truth.time_s, truth.hard_stop_hits, truth.limiter_slips, truth.powered_s) == (3600, 0, 0, 0)


def test_the_seed_draws_the_clutchs_phase():
    phases = [Machine(load_parameters({"seed": seed})).truth().clutch_deg for seed in range(20)]
    assert min(phases) < -15
    assert max(phases) > 15


def test_a_copy_and_a_twin_run_alike_however_time_is_cut():
    benches = [MachineBench(varied(3)), MachineBench(varied(3))]
    for bench in benches:
        bench.start("pos abl tilt", 2000)
        bench.run(0.0123)
    benches.append(copy.deepcopy(benches[0]))
    for bench, pieces in zip(benches, (1, 400, 625), strict=True):
        for _ in range(pieces):
            bench.machine.advance(1 / pieces)
    first, *others = [(bench.ask("pos", "GRC GRC POS"), bench.truth) for bench in benches]
    assert others == [first, first]


@pytest.mark.parametrize("dt_s", [-1, float("nan"), float("inf")])
def test_time_only_goes_forward(dt_s):
    with pytest.raises(SimulatorError, match="finite step"):
        Machine(load_parameters()).advance(dt_s)


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, simulator.control; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.fixture
def left(tmp_path):
    """A machine that has moved and been marked, saved in tmp_path."""
    bench = MachineBench({"seed": 5, "encoder_wrap_deg": 20.5, "elevation_deg": 10} | STEADY_READINGS)
    bench.start("pos tilt", 2000, "CORRIDOR777")
    bench.run(2)
    bench.send("pos tilt", "V0")
    bench.run(1)
    bench.send("pos tilt", "DI")
    bench.scale(4, 123456)
    bench.machine.inject("inhibit.active")
    bench.run(1)
    save(bench.machine, tmp_path)
    return bench


def test_the_machine_and_its_devices_memory_stay_as_they_were_left(left, tmp_path):
    again = MachineBench(machine=restore(load_parameters(STEADY_READINGS), tmp_path))
    again.run(1)
    for field in ("rotation_deg", "stage_mm", "clutch_deg", "clutch_offset_deg", "elevation_deg"):
        assert getattr(again.truth, field) == approx(getattr(left.truth, field), abs=1e-6)
    assert again.ask("pos", "POS GCORRIDOR") == left.ask("pos", "POS GCORRIDOR")
    assert (again.encoder()[1], again.scale()[1], again.inputs()) == (left.encoder()[1], 123456, 0)


def test_an_override_displaces_the_restored_machine(left, tmp_path):
    overrides = {"rotation_deg": "100", "stage_mm": 0, "elevation_deg": 80}
    again = MachineBench(machine=restore(load_parameters(STEADY_READINGS), tmp_path, overrides))
    assert (again.truth.rotation_deg, again.truth.stage_mm, again.truth.elevation_deg) == (100, 0, 80)
    assert again.scale()[1] - 123456 == approx(-left.truth.stage_mm * 10_000, abs=20)
    assert again.number("pos", "POS") == left.number("pos", "POS")


def test_a_rewired_machine_has_been_switched_off(left, tmp_path):
    again = MachineBench(machine=restore(load_parameters(STEADY_READINGS), tmp_path, {"wiring.baud": 9600}))
    assert again.truth.rotation_deg == left.truth.rotation_deg
    assert (again.number("pos", "GCORRIDOR"), again.scale()[1]) == (20, 0)


def test_a_machine_saved_in_motion_comes_back_at_rest(tmp_path):
    bench = MachineBench()
    bench.start("tilt", 3000)
    stage_mm = bench.run(1).stage_mm
    save(bench.machine, tmp_path)
    assert MachineBench(machine=restore(load_parameters(), tmp_path)).run(1).stage_mm == approx(
        stage_mm, abs=1e-4
    )


def test_format_2_keeps_the_pitch_error_and_the_temperature(tmp_path):
    machine = Machine(load_parameters({"encoder.pitch_error_arcsec": 17, "rotation_deg": 130}))
    machine.set("temperature_c", -4)
    save(machine, tmp_path)
    assert json.loads((tmp_path / "simulator.json").read_text())["version"] == 2
    again = restore(load_parameters(), tmp_path)
    assert (again.parameters.encoder.pitch_error_arcsec, again.truth().temperature_c) == (17, -4)
    assert again.truth().encoder_deg == machine.truth().encoder_deg


def test_format_1_resumes_in_place_and_with_no_pitch_error():
    folder = Path(__file__).parents[1] / "compatibility/stored/0.1.0"
    stored = json.loads((folder / "simulator.json").read_text())
    machine = restore(load_parameters(), folder)
    machine.advance(1)
    assert (stored["version"], machine.parameters.encoder.pitch_error_arcsec) == (1, 0)
    assert machine.truth().rotation_deg == approx(stored["rotation_deg"], abs=2 / 3600)
    assert machine.truth().stage_mm == approx(stored["stage_mm"], abs=1e-4)
    assert machine.drives["tilt"].settings["CORRIDOR"] == stored["drives"]["tilt"]["settings"]["CORRIDOR"]


def test_an_empty_folder_gives_a_new_machine(tmp_path):
    truth = restore(load_parameters(), tmp_path / "new", {"elevation_deg": 45}).truth()
    assert truth == Machine(load_parameters()).truth()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:100], "Delete it"),
        (lambda text: "[]", "Delete it"),
        (lambda text: text.replace('"MODE": 0', '"MODE": 99'), "MODE of the pos drive"),
        (lambda text: json.dumps(json.loads(text) | {"drives": {}}), "pos drive is missing"),
        (lambda text: json.dumps(json.loads(text) | {"version": 3}), "newer release"),
    ],
)
def test_an_unusable_state_file_is_refused_and_kept(left, tmp_path, spoil, message):
    path = tmp_path / "simulator.json"
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(SimulatorError, match=message):
        restore(load_parameters(), tmp_path)
    assert path.read_text() == spoilt


def test_no_value_that_a_running_machine_accepts_breaks_its_arithmetic():
    moving = MachineBench()
    moving.start("pos tilt", 2000)
    moving.run(0.3)
    values = moving.machine.parameters.model_dump()
    keys = [f"{part}.{key}" for part in ("drive", "rotation", "tilt", "tilt_motor") for key in values[part]]
    for key in [*keys, "load_friction", "motor_friction", "backlash"]:
        for value in (0, 1e-6, 100, 1e7, -1e7):
            bench = copy.deepcopy(moving)
            with contextlib.suppress(SimulatorError):
                bench.machine.set(key, value)
            bench.ask("tilt", "POS GRC GRU", 0.1)
            json.dumps(asdict(bench.truth), allow_nan=False)


def test_an_endless_value_or_file_is_refused_with_its_limit(tmp_path):
    with pytest.raises(SimulatorError, match="at most 4000"):
        load_parameters({"seed": "{" + "a." * 3000 + "a = 1}"})
    (tmp_path / "simulator.json").write_text(" " * 1_000_001)
    with pytest.raises(SimulatorError, match="limit of 1 MB"):
        restore(load_parameters(), tmp_path)
