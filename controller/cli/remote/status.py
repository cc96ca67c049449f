"""The commands that show the state: `m3 status`, `m3 watch` and `m3 alarms`."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, console, fail, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import send

if TYPE_CHECKING:
    from controller.client import Alarm, AsyncClient, Status

Show = Callable[["Status | str"], None]
"""Takes a status, or the reason why there is none."""

_COLORS = {"fault": "red", "warning": "yellow"}
_RETRY_S = 0.5


@client_command
def status(connection: Connection) -> None:
    """Show where the mirror is and what it is doing."""
    now = connection.run(lambda m3: m3.status())
    if connection.json:
        print_json(_as_json(now))
    else:
        say(_report(now))


@client_command
def watch(connection: Connection) -> None:
    """Keep showing the status, until Ctrl-C.

    Ctrl-C does not stop the mirror. Into a file or a pipe, it writes a line for each change.
    """

    async def work(client: "AsyncClient") -> None:
        import asyncio

        from controller.client import NoServer

        live = sys.stdout.isatty() and not connection.json
        with _live_view() if live else contextlib.nullcontext(_line_view(connection.json)) as show:
            while True:
                try:
                    async for now in client.watch(0.1 if live else 0.25):
                        show(now)
                except NoServer as error:
                    show(f"{error} Trying again.")
                    await asyncio.sleep(_RETRY_S)

    with contextlib.suppress(KeyboardInterrupt):
        connection.run(work)


@client_command
def alarms(
    connection: Connection,
    name: Annotated[
        str, typer.Argument(metavar="NAME", show_default="all", help="The alarm to acknowledge.")
    ] = "",
    acknowledge: Annotated[bool, typer.Option("--acknowledge", help="Mark alarms as seen.")] = False,
    comment: Annotated[str, typer.Option(metavar="TEXT", help="Kept with the acknowledgement.")] = "",
) -> None:
    """List the alarms with their remedies, or acknowledge them."""
    if acknowledge:
        send(connection, lambda m3: m3.acknowledge(name, comment))
        return
    if name or comment:
        fail("A name and a comment go with --acknowledge.", Exit.USAGE)
    found = connection.run(lambda m3: m3.alarms())
    if connection.json:
        print_json([asdict(alarm) | {"since": alarm.since.isoformat()} for alarm in found])
        return
    for alarm in found:
        say(_heading(alarm), color=_COLORS[alarm.severity] if alarm.active else None)
        say(f"  {alarm.message}\n  {alarm.remedy}")
    if not found:
        say("No alarms.")


def _heading(alarm: "Alarm") -> str:
    notes = (
        "active" if alarm.active else "cleared",
        *(["acknowledged" if alarm.acknowledged else "not acknowledged"] if alarm.needs_person else []),
        f"since {alarm.since.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC",
    )
    return f"{alarm.name} ({alarm.severity if alarm.needs_person else 'notice'}): {', '.join(notes)}"


def _as_json(now: "Status") -> dict[str, object]:
    fields = asdict(now)
    scan = {"count": fields.pop("scan_count"), "missed": fields.pop("scan_missed")}
    return fields | {"alarms": [alarm.name for alarm in now.alarms], "scan": scan}


def _report(now: "Status") -> str:
    return "\n".join(f"{label:<10}{text}" for label, text in _rows(now))


def _rows(now: "Status") -> Iterator[tuple[str, str]]:
    yield "State", _state(now) + _next_step(now)
    yield "Focus", _focus(now)
    if any(alarm.severity == "fault" for alarm in now.alarms):
        yield "Reachable", ", ".join(now.reachable_foci) or "no position"
    if now.out_of_service:
        yield "Without", f"{', '.join(now.out_of_service)} (out of service)"
    yield "Rotation", _degrees(now.rotation_deg)
    yield "Tilt", _degrees(now.tilt_deg) + ("" if now.stage_mm is None else f", stage {now.stage_mm:z.4f} mm")
    if now.command:
        yield "Command", f"{now.command.name} {_command(now)}"
    if now.inhibited:
        yield "Locked", now.lock_reason or "by the inhibit input"
    if now.manual:
        yield "Mode", "manual"
    for alarm in now.alarms:
        yield alarm.severity.title() if alarm.needs_person else "Notice", f"{alarm.name}: {alarm.message}"
        yield "", alarm.remedy
    yield "Positions", ", ".join(now.positions)
    if now.simulated:
        yield "Machine", f"simulated, at {now.time_scale:g} times real time"


def _state(now: "Status") -> str:
    return now.state if now.phase in ("idle", now.state, "") else f"{now.state} ({now.phase})"


def _next_step(now: "Status") -> str:
    if now.state in ("uninitialized", "fault") and now.recovery_focus:
        return f": `m3 recover` goes to {now.recovery_focus}"
    return {"uninitialized": ": run `m3 init`", "fault": ": run `m3 recover`"}.get(now.state, "")


def _focus(now: "Status") -> str:
    if now.state == "moving" and now.requested_focus:
        return f"none, going to {now.requested_focus}"
    place = (now.focus or "none") + (", in position" if now.in_position else "")
    doubted = [axis for axis, doubt in (("rotation", now.rotation_doubt), ("tilt", now.tilt_doubt)) if doubt]
    if doubted:
        return f"{place}, with the {' and the '.join(doubted)} IN DOUBT"
    return f"{place}, not in position" if now.focus and not now.in_position else place


def _command(now: "Status") -> str:
    if (command := now.command) is None:
        return ""
    if command.outcome == "running":
        return f"running: {command.progress * 100:.0f} %, {command.remaining_s:.0f} s left"
    return f"{command.outcome}: {command.message}".removesuffix(": ")


def _degrees(angle_deg: float | None) -> str:
    return "unknown" if angle_deg is None else f"{angle_deg:z.4f}°"


@contextlib.contextmanager
def _live_view() -> Iterator[Show]:
    from rich.live import Live

    with Live(console=console(), auto_refresh=False) as live:
        yield lambda now: live.update(printable(now if isinstance(now, str) else _report(now)), refresh=True)


def _line_view(as_json: bool) -> Show:
    last: object = None

    def show(now: "Status | str") -> None:
        nonlocal last
        # The scan's count always changes, and is no news.
        news = now if isinstance(now, str) else _as_json(now) | {"scan": None} if as_json else _line(now)
        if news == last:
            return
        last, time = news, datetime.now(UTC)
        if isinstance(now, str):
            say(now, err=True)
        elif as_json:
            print_json({"time": time.isoformat()} | _as_json(now))
        else:
            say(f"{time:%H:%M:%S}  {news}")

    return show


def _line(now: "Status") -> str:
    parts = (_state(now), f"focus {_focus(now)}", f"rotation {_degrees(now.rotation_deg)}")
    return "  ".join((*parts, f"tilt {_degrees(now.tilt_deg)}", *(alarm.name for alarm in now.alarms)))
