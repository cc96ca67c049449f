"""Whether ten times the clients, named positions or history cost more than ten times as much."""

import contextlib
import statistics
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import ua

from benchmark import load
from benchmark.figures import BenchmarkError, Figure, Findings, table
from benchmark.lockstep import NEAR_HOME_MM
from benchmark.processes import Controller, ask, scratch, serving
from controller.client import Client
from controller.opcua.history import records
from controller.opcua.history.database import Database, Record
from controller.opcua.history.records import series_of
from controller.opcua.nodes.values import node_id
from controller.settings.files.storing import store_settings
from controller.settings.schema import MAX_POSITIONS, Settings
from controller.settings.tables.machine import NamedPosition

Costs = dict[str, float]
"""Processor time in ms, by what it was spent on."""

_FACTOR = 10
_SERIES = ("M3.Rotation.Angle", "M3.Tilt.Angle", "M3.Tilt.Stage", "M3.Drives.Pos.Current")
_PAGE = 1000
_EACH_READ = f"Reading all of a variable, for each {_PAGE:,} values"
_FLAT = 2
"""A cost that should not grow at all may seem to grow by this factor, on a noisy computer."""
_TURNS = 7
_SAMPLE_PERIOD = timedelta(milliseconds=50)


def measure(quick: bool) -> Findings:
    watch_s = 1 if quick else 4
    cases: tuple[tuple[str, Callable[[tuple[int, int]], list[Costs]], int], ...] = (
        ("clients", lambda sizes: [_clients(n, watch_s) for n in sizes], 2 if quick else 5),
        ("named positions", lambda sizes: [_positions(n, watch_s) for n in sizes], MAX_POSITIONS // _FACTOR),
        ("stored values", lambda sizes: _history(sizes, watch_s), 4000 if quick else 20_000),
    )
    figures, rows = [], []
    for name, costs_at, size in cases:
        small, large = costs_at((size, _FACTOR * size))
        ratios = {what: large[what] / small[what] for what in small}
        title = f"From {size:,} to {_FACTOR * size:,} {name}: the cost that grows most"
        figures.append(Figure(title, max(ratios.values()), "×", _FACTOR))
        if _EACH_READ in ratios:
            figures.append(
                Figure("Of those, the cost of a value when all are read", ratios[_EACH_READ], "×", _FLAT)
            )
        rows += [
            (name, what, f"{small[what]:,.1f}", f"{large[what]:,.1f}", f"{ratio:.1f}×")
            for what, ratio in ratios.items()
        ]
    method = (
        "The processor time of `m3 serve --simulate`, at two sizes of each kind of work. A client watches "
        f"{load.VALUES} values every {load.INTERVAL_MS} ms. An overloaded server sends fewer, so its time "
        "is divided by the values that did arrive."
    )
    return Findings(figures, method, table(("Of", "Cost", "Small (ms)", "Large (ms)", "Growth"), rows))


def _serving(folder: Path, *options: str) -> contextlib.AbstractContextManager[Controller]:
    return serving(folder, "--simulate", "--no-panel", f"--set=simulator.stage_mm={NEAR_HOME_MM}", *options)


def _cost_ms(controller: Controller, work: Callable[[], object]) -> float:
    before_s = sum(map(controller.cpu_s, controller.processes))
    work()
    return 1000 * (sum(map(controller.cpu_s, controller.processes)) - before_s)


def _clients(count: int, watch_s: float) -> Costs:
    with (
        scratch() as folder,
        _serving(folder) as controller,
        Client(controller.url) as client,
        load.loaded(controller.url, folder, subscribers=count, browsers=0) as clients,
    ):
        client.initialize(wait=False)
        time.sleep(1)
        before, before_s = load.Tally(*ask(clients)), controller.cpu_s("server")
        time.sleep(watch_s)
        after, after_s = load.Tally(*ask(clients)), controller.cpu_s("server")
    values_each = (after.values - before.values) / count
    return {"Server, for 100 values to each client": 1000 * (after_s - before_s) * 100 / values_each}


def _positions(count: int, watch_s: float) -> Costs:
    positions = {f"place_{n}": NamedPosition(tilt_deg=45, rotation_deg=n) for n in range(count)}
    with scratch() as folder:
        store_settings(folder / "given.toml", Settings(positions=positions))
        with (
            _serving(folder, f"--config={folder / 'given.toml'}", "--speed=20") as controller,
            Client(controller.url) as client,
        ):
            costs = {"Start": 1000 * sum(map(controller.cpu_s, controller.processes))}
            client.initialize()
            # At rest and in position, the core compares the mirror's place with each name's.
            scans = client.status().scan_count
            rest_ms = _cost_ms(controller, lambda: time.sleep(watch_s))
            costs["100 scans at rest"] = 100 * rest_ms / (client.status().scan_count - scans)

            def reconfigure() -> None:
                client.edit_configuration({"positions.place_0.tilt_deg": 44.0})
                client.apply_configuration()
                client.save_configuration()

            return costs | {"Edit, apply and save": _cost_ms(controller, reconfigure)}


class _Archive:
    """A controller that starts with `count` values in its history."""

    def __init__(self, stack: contextlib.ExitStack, count: int) -> None:
        self.values_each = count // len(_SERIES)
        self._end = datetime.now(UTC) - timedelta(minutes=1)
        folder = stack.enter_context(scratch())
        times = [self._end - n * _SAMPLE_PERIOD for n in range(self.values_each, 0, -1)]
        _fill(folder / "history.sqlite", times)
        self._controller = stack.enter_context(_serving(folder))
        self.client = stack.enter_context(Client(self._controller.url))
        self.costs = {"Start": self.spent_ms()}

    def spent_ms(self) -> float:
        return 1000 * self._controller.cpu_s("server")

    def read_ms(self, wanted: int) -> float:
        before_ms, start = self.spent_ms(), self._end - wanted * _SAMPLE_PERIOD
        if (found := sum(1 for _ in self.client.history(_SERIES[0], start, self._end))) != wanted:
            raise BenchmarkError(f"The history gave {found} values instead of {wanted}.")
        return self.spent_ms() - before_ms


def _history(sizes: tuple[int, int], watch_s: float) -> list[Costs]:
    """Reading is all work and no overhead, so the two take turns: a computer's speed drifts by the minute."""
    with contextlib.ExitStack() as stack:
        archives = [_Archive(stack, size) for size in sizes]
        pages_ms = [[archive.read_ms(_PAGE) for archive in archives] for _ in range(_TURNS)]
        wholes_ms = [[archive.read_ms(archive.values_each) for archive in archives] for _ in range(_TURNS)]
        for archive in archives:
            archive.client.initialize(wait=False)
        before_ms = [archive.spent_ms() for archive in archives]
        time.sleep(watch_s)
        return [
            archive.costs
            | {
                f"Reading the newest {_PAGE:,} values": statistics.mean(turn[n] for turn in pages_ms),
                _EACH_READ: (statistics.mean(turn[n] for turn in wholes_ms) * _PAGE / archive.values_each),
                "A second of recording": (archive.spent_ms() - before_ms[n]) / watch_s,
            }
            for n, archive in enumerate(archives)
        ]


def _fill(path: Path, times: list[datetime]) -> None:
    series = [series_of(node_id(variable)) for variable in _SERIES]
    rows = []
    for n, moment in enumerate(times):
        value = ua.DataValue(ua.Variant(float(n)), SourceTimestamp=moment, ServerTimestamp=moment)
        body = records.encode_value(value)
        rows += [Record(name, records.to_us(moment), body) for name in series]
    with contextlib.closing(Database(path, 10**9, lambda: records.to_us(times[0]))) as database:
        database.append(rows, lost_until_us=0)
