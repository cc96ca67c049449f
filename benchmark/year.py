"""A made-up year of history, written as the server writes it, for plots to be tried on."""

import contextlib
import math
import random
from collections.abc import Iterator
from pathlib import Path

from asyncua import ua

from controller.health.figures import FIGURES, TILT_FRICTION
from controller.opcua.history.database import Database, Record
from controller.opcua.history.records import encode_value, from_us, series_of
from controller.opcua.nodes.values import node_id
from controller.settings.schema import Settings

DAY_S = 86_400
_MOVES_A_NIGHT, _MOVE_S = 10, 60
_AT_REST_S = 10  # as often as the server stores a flickering value
_SNAPSHOT_S = 0.05
_CURRENTS_MA = {"Pos": 160, "Abl": 140, "Tilt": 330}


def write_year(folder: Path, now_s: float, *, days: int = 365, full_days: int = 1) -> int:
    """The last `full_days` have as many records as a real night; the others have a few of each hour and move.

    A plot reads nothing but summaries of those others, as many as a real year has. It returns the count.
    """
    draw, settings, count = random.Random(0), Settings(), 0
    first_s = now_s - days * DAY_S
    database = Database(folder / "history.sqlite", 500_000_000, lambda: round(first_s * 1e6))
    with contextlib.closing(database):
        for day in range(days):
            values = _day(first_s + day * DAY_S, day / days, day >= days - full_days, draw, settings)
            records = [_record(*each) for each in values]
            database.append(records, 0)
            count += len(records)
    return count


def _day(
    start_s: float, age: float, full: bool, draw: random.Random, settings: Settings
) -> Iterator[tuple[str, float, float]]:
    """The tilt's screw runs dry in the course of the year."""
    for second in range(0, DAY_S, _AT_REST_S if full else 3600):
        air_c = 10 + 7 * math.cos(math.tau * (age - 0.6)) + 4 * math.sin(math.tau * second / DAY_S)
        for warmer_k, motor in enumerate(_CURRENTS_MA):
            yield f"M3.Drives.{motor}.Temperature", start_s + second, round(air_c + 2 * warmer_k)
            if full:
                yield f"M3.Drives.{motor}.Current", start_s + second, draw.randrange(10)
    steps = round(_MOVE_S / _SNAPSHOT_S) if full else 2
    rotation_deg = tilt_deg = 0.0
    for move in range(_MOVES_A_NIGHT):
        to_deg = (0.0, 0.0) if move == _MOVES_A_NIGHT - 1 else (90.0 * draw.randrange(4), 45.0)
        at_s = start_s + DAY_S / 2 + move * 3600 + draw.randrange(3000)
        for step in range(1, steps + 1):
            share, now_s = step / steps, at_s + _MOVE_S * step / steps
            yield "M3.Rotation.Angle", now_s, rotation_deg + share * (to_deg[0] - rotation_deg)
            yield "M3.Tilt.Angle", now_s, tilt_deg + share * (to_deg[1] - tilt_deg)
            for motor, current_ma in _CURRENTS_MA.items():
                yield f"M3.Drives.{motor}.Current", now_s, round(draw.gauss(current_ma, 15)) * (step < steps)
        rotation_deg, tilt_deg = to_deg
        for figure in FIGURES:
            if figure.event == "move" or draw.random() < 0.01:
                ideal, limit = figure.ideal(settings), figure.limit(settings) or 0.0
                share = draw.gauss(0.33 + 0.5 * age**4 * (figure is TILT_FRICTION), 0.03)
                yield figure.path, at_s + _MOVE_S, ideal + share * (limit - ideal)


def _record(path: str, time_s: float, value: float) -> Record:
    time = from_us(time_us := round(time_s * 1e6))
    data = ua.DataValue(ua.Variant(float(value)), SourceTimestamp=time, ServerTimestamp=time)
    return Record(series_of(node_id(path)), time_us, encode_value(data))
