"""The encoder's zero, from a place whose angle is known."""

import asyncio
import math
from statistics import median_low
from typing import NamedTuple

from controller.client.asynchronous import AsyncClient
from controller.client.errors import ClientError, InvalidRequest, Refused
from controller.client.values import State
from controller.mechanism.parts.rotation import ENCODER_RANGE
from controller.settings.files.storing import render_settings
from controller.settings.schema import Settings
from controller.tools.commissioning.survey import OVERRUN_DEG
from controller.tools.procedure import settings_in_force
from controller.typed import EntryError, find_name, parse_number, quoted, split_number

_SAMPLES = 9
_SAMPLE_EVERY_S = 0.05
# The zero need only be good to 0.1°, since teaching does the rest. A mirror that moves this far is not still.
_MOST_SPREAD_DEG = 0.02


class Zero(NamedTuple):
    angle_deg: float
    zero_count: int
    was_deg: float
    was_count: int


async def find(client: AsyncClient, place: str) -> Zero:
    """It works in a fault too: a wrong zero may be its cause."""
    settings = await settings_in_force(client)
    rotation, angle_deg = settings.rotation, _angle_deg(settings, place)
    if (await client.status()).state in (State.MOVING, State.INITIALIZING, State.STOPPING):
        raise Refused("The mirror is moving. Wait, or stop it first.")
    offsets = []
    for _ in range(_SAMPLES):
        if (counts := await client.read("M3.Rotation.RawCounts")) is None:
            raise ClientError("The encoder gives no reading. `m3 alarms` says why.")
        offsets.append((counts - rotation.encoder_zero_count + ENCODER_RANGE // 2) % ENCODER_RANGE)
        await asyncio.sleep(_SAMPLE_EVERY_S)
    if (max(offsets) - min(offsets)) * rotation.count_deg > _MOST_SPREAD_DEG:
        raise Refused("The encoder's reading is not steady. Is the mirror still?")
    per_count_deg = rotation.encoder_direction * rotation.count_deg
    was_deg = (median_low(offsets) - ENCODER_RANGE // 2) * per_count_deg
    zero_count = (rotation.encoder_zero_count + round((was_deg - angle_deg) / per_count_deg)) % ENCODER_RANGE
    return Zero(angle_deg, zero_count, was_deg, rotation.encoder_zero_count)


async def enter(client: AsyncClient, zero: Zero) -> str:
    """Put it in force and store it. Returns where it was stored."""
    settings = await settings_in_force(client)
    rotation = settings.rotation.model_copy(update={"encoder_zero_count": zero.zero_count})
    await client.apply_configuration(render_settings(settings.model_copy(update={"rotation": rotation})))
    return (await client.save_configuration()).note


def _angle_deg(settings: Settings, place: str) -> float:
    ports = {
        name: each.rotation_deg for name, each in settings.positions.items() if each.rotation_deg is not None
    }
    try:
        name = find_name(place, ports)
        angle_deg = ports[name] if name else _number(place)
    except EntryError as error:
        raise InvalidRequest(str(error)) from None
    if math.isnan(angle_deg):
        raise InvalidRequest(f"{quoted(place)} is no port and no angle. The ports are: {', '.join(ports)}.")
    low_deg, high_deg = settings.rotation.min_deg, settings.rotation.max_deg
    if not low_deg - OVERRUN_DEG <= angle_deg <= high_deg + OVERRUN_DEG:
        raise InvalidRequest(f"{angle_deg:g}° is outside the travel, {low_deg:g}° to {high_deg:g}°.")
    return angle_deg


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return parse_number(text, "The angle", "°") if split_number(text) else math.nan
