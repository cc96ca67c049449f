"""Tables of the axes, switches, drives, links and scan timing."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from controller.panel.tags import Tag, card

Format = Callable[[Any], str]


def _either(true: str, false: str) -> Format:
    return lambda value: true if value else false


def _milliseconds(value_s: float) -> str:
    return f"{value_s * 1000:.2f} ms"


def _arcseconds(value_deg: float) -> str:
    return f"{value_deg * 3600:z.1f}″"


def _micrometres(value_mm: float) -> str:
    return f"{value_mm * 1000:z.2f} µm"


class _Table(NamedTuple):
    title: str
    columns: dict[str, str]
    """The heading, and the object whose variables fill the column."""
    rows: tuple[tuple[str, str, Format | tuple[Format, ...]], ...]
    """The caption, the variable, and its format: one for all columns, or one for each."""


_TABLES = (
    _Table(
        "Axes and switches",
        {"Rotation": "M3.Rotation", "Tilt": "M3.Tilt"},
        (
            ("Angle", "Angle", "{:z.4f}°".format),
            ("Target", "Target", "{:z.4f}°".format),
            ("Phase", "Phase", str),
            ("Referenced", "Referenced", _either("yes", "no")),
            ("Free of faults", "Available", _either("yes", "▲ NO")),
            ("Low switch", "LowSwitch", _either("▲ ACTIVE", "clear")),
            ("High switch", "HighSwitch", _either("▲ ACTIVE", "clear")),
            ("Sensor count", "RawCounts", str),
            ("Sensor noise", "Noise", (_arcseconds, _micrometres)),
            ("Residual", "Residual", (_arcseconds, _micrometres)),
            ("Disagreement", "Disagreement", (_arcseconds, _micrometres)),
            ("Uncertainty", "Uncertainty", (_arcseconds, _micrometres)),
            ("Wild samples", "WildSamples", str),
        ),
    ),
    _Table(
        "Drives and their links",
        {"POS": "M3.Drives.Pos", "ABL": "M3.Drives.Abl", "Tilt": "M3.Drives.Tilt"},
        (
            ("Link", "Ready", _either("ready", "▲ DOWN")),
            ("Power", "Powered", _either("ON", "off")),
            ("State", "AxisState", str),
            ("Current limit", "CurrentLimit", "{:.0f} mA".format),
            ("Friction", "Friction", "{:.0f} mA".format),
            ("Response", "Response", lambda value_s: f"{value_s * 1000:.0f} ms"),
            ("Temperature", "Temperature", "{:.0f} °C".format),
            ("Link cycle", "CycleTime", _milliseconds),
            ("Link errors", "LinkErrors", str),
        ),
    ),
    _Table(
        "Bus and scan timing",
        {"": "M3"},
        (
            ("EtherCAT", "Bus.Up", _either("up", "▲ DOWN")),
            ("EtherCAT errors", "Bus.Errors", str),
            ("Scans", "Scan.Count", str),
            ("Missed scans", "Scan.Missed", str),
            ("Work, median", "Scan.WorkMedian", _milliseconds),
            ("Work, longest", "Scan.WorkMax", _milliseconds),
            ("Late, median", "Scan.LateMedian", _milliseconds),
            ("Late, worst ever", "Scan.WorstLate", _milliseconds),
        ),
    ),
    _Table(
        "Zeros, as last measured",
        {"": "M3"},
        (
            ("Clutch, standard error", "Clutch.ZeroError", "±{:.3f}°".format),
            ("Homing, standard error", "Homing.ZeroError", "±{:.2f} µm".format),
            ("Homing, shift", "Homing.Shift", "{:+z.2f} µm".format),
        ),
    ),
)


class Readings:
    def __init__(self) -> None:
        self._cells: dict[str, tuple[Tag, Format]] = {}
        for table in _TABLES:
            with card(table.title), Tag("table"):
                self._build(table)
        self.paths = tuple(self._cells)

    def _build(self, table: _Table) -> None:
        if len(table.columns) > 1:
            with Tag("tr"):
                for heading in ("", *table.columns):
                    Tag("th", text=heading, scope="col")
        for caption, variable, formats in table.rows:
            by_column = formats if isinstance(formats, tuple) else (formats,) * len(table.columns)
            with Tag("tr"):
                Tag("th", text=caption, scope="row")
                for owner, formatted in zip(table.columns.values(), by_column, strict=True):
                    self._cells[f"{owner}.{variable}"] = Tag("td"), formatted

    def show(self, values: Mapping[str, Any]) -> None:
        for path, (cell, formatted) in self._cells.items():
            cell.show("unknown" if values[path] is None else formatted(values[path]))
