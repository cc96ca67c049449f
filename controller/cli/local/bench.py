"""`m3 sim run`: the simulated machine on real wires."""

from typing import Annotated

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, StateDir, fail
from controller.cli.values import simulator_value


def run(
    state_dir: StateDir = DEFAULT_STATE_DIR,
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change the machine, as in `stage_mm=-34`."),
    ] = None,
    serial: Annotated[
        list[str] | None,
        typer.Option(metavar="DRIVE=PORT", help="Serve a drive on a real port, as in `pos=/dev/ttyS0`."),
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="CARD", help="Serve the terminals on this network card.")
    ] = None,
    terminals: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The bus, in order, as in `EK1101,20xEL1008,EL1088,EL5101,EL5001`."
        ),
    ] = None,
    left_by_plc: Annotated[
        bool,
        typer.Option(
            "--left-by-plc", help="Start with the terminals set up as another controller left them."
        ),
    ] = False,
    card_down: Annotated[
        bool, typer.Option("--card-down", help="Leave the controller's network card down, as after a boot.")
    ] = False,
) -> None:
    """Run the simulated machine in real time, behind serial ports and a network card.

    It writes `m3.toml` to the state folder, for `m3 serve --config`. Run it as root, or inside `unshare -rn`.
    """
    import asyncio

    from controller.cli.local.bench_start import serve_bench
    from controller.settings.errors import SettingsError
    from simulator.errors import SimulatorError
    from simulator.faults import DRIVES
    from simulator.wires.station import StationOptions, parse_devices

    overrides = {
        key.removeprefix("simulator."): simulator_value(key, value)
        for key, value in _pairs(keys, "stage_mm=-34")
    }
    devices = dict(_pairs(serial, "pos=/dev/ttyS0"))
    for drive in devices.keys() - DRIVES:
        fail(f"There is no drive {drive!r}: --serial takes {', '.join(DRIVES)}.", Exit.USAGE)
    if card_down and interface:
        fail("--card-down is for the bench's own card: leave out --interface.", Exit.USAGE)
    try:
        options = StationOptions(
            () if terminals is None else parse_devices(terminals), left_by_plc, card_down
        )
        asyncio.run(serve_bench(state_dir.resolve(), overrides, devices, interface, options))
    except (SimulatorError, SettingsError) as error:
        fail(error, Exit.USAGE)
    except OSError as error:
        fail(f"The bench failed: {error}. Check the state folder's permissions and free space.")


def _pairs(assignments: list[str] | None, example: str) -> list[tuple[str, str]]:
    pairs = []
    for assignment in assignments or ():
        key, _, value = assignment.partition("=")
        if not value.strip():
            fail(f"{assignment!r} has no value: write it like {example}.", Exit.USAGE)
        pairs.append((key.strip(), value.strip()))
    return pairs
