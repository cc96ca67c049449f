"""`m3 serve`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, OptionalConfig, Overrides, StateDir, fail, say
from controller.cli.values import factor, simulator_value, tcp_port

SIMULATOR_PREFIX = "simulator."
_SPEEDS = (0.01, 10_000.0)


def serve(
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Run on the simulated machine, and open no hardware.")
    ] = False,
    config: OptionalConfig = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", parser=factor, help="With --simulate: run N times as fast as real time."),
    ] = None,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    port: Annotated[
        int | None, typer.Option(parser=tcp_port, metavar="PORT", show_default="4840", help="For OPC UA.")
    ] = None,
    http_port: Annotated[
        int | None, typer.Option(parser=tcp_port, metavar="PORT", show_default="8080", help="For the panel.")
    ] = None,
    no_panel: Annotated[bool, typer.Option("--no-panel", help="Do not start the web panel.")] = False,
    overrides: Overrides = None,
    realtime: Annotated[
        bool,
        typer.Option(
            envvar="M3_REALTIME",
            help="On hardware, give the control loop a processor core and real-time priority.",
        ),
    ] = True,
) -> None:
    """Run the controller, until Ctrl-C. Nothing moves before `m3 init` or `m3 recover`."""
    keys = [override.strip() for override in overrides or ()]
    simulator_keys = [_for_the_simulator(key) for key in keys if key.startswith(SIMULATOR_PREFIX)]
    if not simulate and config is None:
        fail("Say what to control: --simulate, or --config FILE for the real machine.", Exit.USAGE)
    if not simulate and (speed is not None or simulator_keys):
        fail("--speed and --set simulator.KEY need --simulate: a real machine has neither.", Exit.USAGE)
    if speed is not None and not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        fail(f"--speed must be from {_SPEEDS[0]:g} to {_SPEEDS[1]:g}, not {speed:g}.", Exit.USAGE)

    if sys.stderr.isatty():  # The imports below take a while.
        say("Starting the controller...", err=True)
    from controller.runtime.process.lean import lean_imports

    with lean_imports():
        from controller.cli.local.serve_start import Options, run

    run(
        Options(
            config=config,
            overrides=[key for key in keys if not key.startswith(SIMULATOR_PREFIX)],
            simulator_keys=simulator_keys,
            speed=(speed or 1.0) if simulate else None,
            state_dir=Path(state_dir).expanduser().absolute(),
            port=port,
            http_port=http_port,
            panel=not no_panel,
            realtime=realtime and not simulate,
        )
    )


def _for_the_simulator(override: str) -> str:
    key, equals, value = override.removeprefix(SIMULATOR_PREFIX).partition("=")
    return key + equals + simulator_value(key.strip(), value)
