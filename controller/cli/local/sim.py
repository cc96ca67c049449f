"""`m3 sim`: look into the running simulator, change it, and break it.

The simulator is imported late, so that the controller of a real machine holds none of it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, Json, StateDir, fail, print_json, say
from controller.cli.help import Commands
from controller.cli.values import simulator_value
from controller.typed import find_name, quoted, suggestion

if TYPE_CHECKING:
    from simulator.control import ControlClient

app = Commands("Look into the simulated machine, change it, or break it.")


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
        values[key.strip().removeprefix("simulator.")] = simulator_value(key.strip(), value.strip())
    done = "\n".join(f"{key} = {value}" for key, value in values.items())
    _ask(state_dir, lambda sim: sim.set(values), json, lambda _: done)


@app.command()
def fault(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME...", help="Such as `rotation.jam`."),
    ] = None,
    list_all: Annotated[
        bool, typer.Option("--list", help="List every fault, by part. Needs no simulator.")
    ] = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """Inject faults. Most last until `m3 sim clear`."""
    if list_all:
        _list_faults(json)
        return
    if not names:
        fail("Name a fault; `m3 sim fault --list` shows them all.", Exit.USAGE)
    faults = [_known_fault(name) for name in names]
    done = f"Injected {', '.join(faults)}."
    _ask(state_dir, lambda sim: sim.fault(*faults), json, lambda now: f"{done} {_in_force(now)}")


@app.command()
def clear(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="All faults, if left out.")] = None,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """End a fault. What it did, such as a slip or a lost count, stays done."""
    known = name and _known_fault(name)
    _ask(state_dir, lambda sim: sim.clear(known), json, _in_force)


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


def _known_fault(name: str) -> str:
    from simulator.faults import ALL_FAULTS

    if (known := find_name(name, ALL_FAULTS)) is None:
        offer = suggestion(name, ALL_FAULTS)
        fail(f"There is no fault {quoted(name)}.{offer} `m3 sim fault --list` names them all.", Exit.USAGE)
    return known


def _list_faults(json: bool) -> None:
    from simulator.faults import ALL_FAULTS, FAULT_GROUPS, ONE_SHOT_FAULTS

    if json:
        print_json(ALL_FAULTS)
        return
    for title, names in FAULT_GROUPS.items():
        say(f"{title}:", color="cyan")
        width = max(map(len, names))
        for name in names:
            say(f"  {name:{width}}  {'once ' if name in ONE_SHOT_FAULTS else 'lasts'}  {ALL_FAULTS[name]}")
        say()
    say("`m3 sim fault NAME` injects one. `m3 sim clear` ends those that last.")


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
