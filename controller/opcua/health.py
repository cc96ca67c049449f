"""Stores the figures of wear in the history, and shows where they are heading."""

import json
from collections import deque
from datetime import datetime

from controller.health.figures import FIGURES, Figure
from controller.health.meter import Meter
from controller.health.outlook import KEPT_VALUES, Outlook, judge, warning_text
from controller.mechanism.api.alarms import PART_WEARING, Alarm
from controller.mechanism.api.snapshot import Snapshot
from controller.model.variables import VARIABLES
from controller.opcua.history.storage import History
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import data_value, node_id
from controller.opcua.stack.turns import in_turns
from controller.runtime.link.messages import Update
from controller.settings.schema import Settings


class Health:
    def __init__(self, space: Space, history: History, first: Snapshot, settings: Settings) -> None:
        self.alarms: tuple[Alarm, ...] = ()
        self._space, self._history, self._settings = space, history, settings
        self._meter = Meter(first)
        self._values = {figure: deque[float](maxlen=KEPT_VALUES) for figure in FIGURES}
        self._outlooks: dict[Figure, Outlook] = {}

    async def resume(self) -> None:
        for figure, values in self._values.items():
            values.extend(await self._history.newest_numbers(node_id(figure.path), KEPT_VALUES))
            await self._space.write(VARIABLES[figure.path], values[-1] if values else None)
        await self._judge(*FIGURES)

    async def show(self, update: Update, time: datetime) -> None:
        self._settings = update.settings or self._settings
        measured = self._meter.read(update.status.snapshot, self._settings)
        for figure, value in measured.items():
            self._values[figure].append(value)
            # Even if it is the same as the last: each move counts.
            data = data_value(VARIABLES[figure.path], value, time)
            await self._space.write_value(figure.path, data)
            self._history.record_value(node_id(figure.path), data)
        if changed := FIGURES if update.settings else measured:
            await self._judge(*changed)

    async def _judge(self, *figures: Figure) -> None:
        async for figure in in_turns(figures):
            self._outlooks[figure] = judge(figure, self._values[figure], self._settings)
        outlooks = self._outlooks.values()
        self.alarms = (PART_WEARING(detail=text),) if (text := warning_text(outlooks)) else ()
        details = [
            {"name": figure.name, "estimate": estimate, "limit": limit, "left": left, "warning": warning}
            for figure, limit, estimate, left, warning in outlooks
        ]
        await self._space.write(VARIABLES["M3.Health.Details"], json.dumps(details))
