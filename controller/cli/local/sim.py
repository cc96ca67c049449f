"""`m3 sim`: look into the running simulator, change it, and break it.

The simulator is imported late, so that the controller of a real machine holds none of it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, Json, StateDir, fail, print_json, say

if TYPE_CHECKING:
    from simulator.control import ControlClient

app = typer.Typer(help="Reach into the simulated machine.", no_args_is_help=True)


@app.command()
def truth(state_dir: StateDir = DEFAULT_STATE_DIR, json: Json = False) -> None:
    """Show what the simulated machine really does, whatever the controller believes."""
    _ask(state_dir, lambda sim: sim.truth(), json, _table)


@app.command("set")
def set_values(
    assignments: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="Such as `elevation_deg=30`.")
    ],
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """Change the running machine. Setting `rotation_deg` or `stage_mm` displaces it."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            fail(f"{assignment!r} has no value. Write KEY=VALUE, such as elevation_deg=30.", Exit.USAGE)
        values[key.strip().removeprefix("simulator.")] = value.strip()
    done = "\n".join(f"{key} = {value}" for key, value in values.items())
    _ask(state_dir, lambda sim: sim.set(values), json, lambda _: done)


@app.command()
def fault(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME...", help="Such as `pos.reboot`.")
    ] = None,
    list_all: Annotated[bool, typer.Option("--list", help="Name every fault; needs no simulator.")] = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """Inject faults. Most last until `m3 sim clear`."""
    if list_all:
        _list_faults(json)
    elif names:
        done = f"Injected {', '.join(names)}."
        _ask(state_dir, lambda sim: sim.fault(*names), json, lambda now: f"{done} {_in_force(now)}")
    else:
        fail("Name a fault; `m3 sim fault --list` shows them all.", Exit.USAGE)


@app.command()
def clear(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="All faults, if left out.")] = None,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """End a fault. What it did, such as a slip or a lost count, stays done."""
    _ask(state_dir, lambda sim: sim.clear(name), json, _in_force)


def _ask(
    state_dir: Path,
    request: Callable[["ControlClient"], dict[str, Any]],
    json: bool,
    describe: Callable[[dict[str, Any]], str],
) -> None:
    from simulator.control import ControlClient
    from simulator.errors import NotRunningError, SimulatorError

    try:
        now = request(ControlClient(state_dir))
    except SimulatorError as error:
        fail(error, Exit.NO_SERVER if isinstance(error, NotRunningError) else Exit.USAGE)
    if json:
        print_json(now)
    else:
        say(describe(now))


def _list_faults(json: bool) -> None:
    from simulator.faults import ALL_FAULTS, ONE_SHOT_FAULTS

    if json:
        print_json(ALL_FAULTS)
        return
    width = max(map(len, ALL_FAULTS))
    for name, description in ALL_FAULTS.items():
        say(f"{name:{width}}  {'once ' if name in ONE_SHOT_FAULTS else 'lasts'}  {description}")


def _in_force(now: dict[str, Any]) -> str:
    return f"Faults in force: {_shown(now['faults'])}."


def _table(now: dict[str, Any]) -> str:
    width = max(map(len, now))
    return "\n".join(f"{key:{width}}  {_shown(value)}" for key, value in now.items() if key != "flash")


def _shown(value: object) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:z.5f}".rstrip("0").rstrip(".")
        case dict():
            return ", ".join(f"{name} {number:z.0f}" for name, number in value.items())
        case list():
            return ", ".join(value) or "none"
    return str(value)
