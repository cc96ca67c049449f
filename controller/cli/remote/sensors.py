"""`m3 sensors` and `m3 zero`: what the sensors read before any setting, and the encoder's zero."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import Yes, confirm, print_json, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import reporting_failure

if TYPE_CHECKING:
    from controller.client import AsyncClient

_PATHS = {
    "encoder_counts": "M3.Rotation.RawCounts",
    "rotation_deg": "M3.Rotation.Angle",
    "scale_counts": "M3.Tilt.RawCounts",
    "stage_mm": "M3.Tilt.Stage",
    **{
        f"{axis}_{end}_switch": f"M3.{axis.title()}.{end.title()}Switch"
        for axis in ("rotation", "tilt")
        for end in ("low", "high")
    },
}
_WATCH_EVERY_S = 0.2


@client_command
def sensors(
    connection: Connection,
    watch: Annotated[
        bool, typer.Option("--watch", help="Print a line at each change, until Ctrl-C.")
    ] = False,
) -> None:
    """Show the raw counts of the rotation's encoder and the tilt's scale, and the limit switches."""

    async def work(client: "AsyncClient") -> None:
        import asyncio

        shown = None
        while shown is None or watch:
            values = dict(zip(_PATHS, (await client.read_many(_PATHS.values())).values(), strict=True))
            if values != shown:
                print_json(values) if connection.json else say(_line(values))
            shown = values
            await asyncio.sleep(_WATCH_EVERY_S * watch)

    try:
        connection.run(work)
    except KeyboardInterrupt:
        if not watch:
            raise


def _line(values: dict[str, Any]) -> str:
    def reading(counts: int | None, position: float | None, unit: str) -> str:
        if counts is None:
            return "no reading"
        return f"{counts} counts" + (", not homed" if position is None else f", {position:.4f}{unit}")

    switches = {
        key.removesuffix("_switch").replace("_", " "): on for key, on in values.items() if "switch" in key
    }
    active = ", ".join(name for name, on in switches.items() if on) or "none"
    return (
        f"Encoder: {reading(values['encoder_counts'], values['rotation_deg'], '°')}. "
        f"Scale: {reading(values['scale_counts'], values['stage_mm'], ' mm')}. "
        f"Active switches: {'no reading' if None in switches.values() else active}."
    )


@client_command
def zero(
    connection: Connection,
    place: Annotated[
        str, typer.Argument(metavar="FOCUS|DEG", help="The focus that the mirror faces now, or its angle.")
    ],
    yes: Yes = False,
) -> None:
    """Set and store the encoder's zero, from where the mirror stands. It moves nothing."""

    async def work(client: "AsyncClient") -> None:
        from controller.tools.commissioning import encoder_zero

        with reporting_failure(connection):
            found = await encoder_zero.find(client, place)
            change = (
                f"The mirror reads {found.was_deg:.3f}°, and will read {found.angle_deg:.3f}°. "
                "Every position that was taught moves by the difference."
            )
            if not yes:
                await client.close()  # Nothing keeps the session alive while a person thinks.
                confirm(change, "Go on?")
            note = await encoder_zero.enter(client, found)
        if connection.json:
            print_json(found._asdict())
        else:
            say(f"The mirror now reads {found.angle_deg:.3f}°. {note}")
            say(f"rotation.encoder_zero_count was {found.was_count}, and is {found.zero_count}.")

    connection.run(work)
