"""What `m3 sim run` does: restore the machine, wire it, write a configuration for it, and keep it running."""

import asyncio
import contextlib
import copy
import shlex
import signal
from collections.abc import Mapping
from pathlib import Path

from controller.cli.common import say
from controller.settings.files.loading import load_settings
from controller.settings.files.storing import store_settings
from controller.settings.schema import Settings
from controller.simulation.rig import settings_for
from simulator import Machine, load_parameters, restore, save
from simulator.control import serve_control
from simulator.wires.bench import Wires, run_in_real_time, wired
from simulator.wires.station import StationOptions, encoder_of

CONFIG_FILE = "m3.toml"
_SAVE_EVERY_S = 2.0
_PLAIN_STATION = StationOptions()


async def serve_bench(
    folder: Path,
    overrides: Mapping[str, object],
    devices: Mapping[str, str],
    card: str | None,
    options: StationOptions = _PLAIN_STATION,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    machine = restore(load_parameters(), folder, overrides)
    # The socket comes first: it refuses a second bench, which would take the first one's wires.
    async with serve_control(machine, folder):
        with wired(machine, folder, devices, card, options) as wires:
            _write_configuration(machine, wires, options, folder / CONFIG_FILE)
            save(machine, folder)
            running = asyncio.create_task(run_in_real_time(machine, wires.ends))
            running.add_done_callback(lambda _: stop.set())
            with contextlib.suppress(OSError):  # Nobody need be reading.
                say(_welcome(folder, wires, devices, card))
            await _keep_saved(machine, folder, stop)
            running.cancel()
            save(machine, folder)
            with contextlib.suppress(asyncio.CancelledError):
                await running


async def _keep_saved(machine: Machine, folder: Path, stop: asyncio.Event) -> None:
    """After each move, so that a killed bench has not forgotten it. Returns once `stop` is set."""
    saved_powered_s = 0.0
    while not stop.is_set():
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _SAVE_EVERY_S)
        truth = machine.truth()
        if truth.powered_s != saved_powered_s and not truth.motors_powered:
            saved_powered_s = truth.powered_s
            with contextlib.suppress(OSError):  # The save at the end reports it.
                await asyncio.to_thread(save, copy.deepcopy(machine), folder)


def _write_configuration(machine: Machine, wires: Wires, options: StationOptions, path: Path) -> None:
    """An existing file keeps all but the wiring: its taught positions, for one."""
    values = settings_for(machine, load_settings(path if path.exists() else None, ())).model_dump()
    for drive, port in wires.ports.items():
        values["drives"][drive]["port"] = port
    if wires.interface:
        values["ethercat"]["interface"] = wires.interface
    if not options.left_by_plc:  # That frame is for the engineer to find.
        bits = encoder_of(machine, options).data_bits
        values["ethercat"] |= {
            "encoder_frame_bits": bits,
            "encoder_data_bits": bits,
            "encoder_status_bit": False,
        }
    store_settings(path, Settings.model_validate(values))


def _welcome(folder: Path, wires: Wires, devices: Mapping[str, str], card: str | None) -> str:
    config, state_dir = shlex.quote(str(folder / CONFIG_FILE)), shlex.quote(str(folder))
    places = {**wires.ports, **devices, "ethercat": card or wires.interface}
    lines = ["Ready: the simulated machine runs on its wires."]
    lines += [f"  {name:9} {place}" for name, place in places.items()]
    if devices or card:
        lines.append(f"Next: copy {config} to the controller, and enter its own ports and card there.")
    else:
        lines.append(f"Next, in this network namespace: m3 serve --config {config} --state-dir {state_dir}")
    return "\n".join([*lines, "Ctrl-C stops the bench."])
