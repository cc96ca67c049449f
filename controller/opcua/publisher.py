"""Shows the scan's status in the variables, and feeds their history."""

import math
from datetime import datetime

from asyncua import ua

from controller.model.nodes import Scalar
from controller.model.variables import VARIABLES
from controller.opcua.history.storage import History
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import STALE, node_id, stamped
from controller.runtime.link.messages import Status

REST_INTERVAL_S = 10.0
"""With the motors off, a measurement goes to the history no oftener than this: its last digit flickers."""

_SOURCED = [(variable, variable.source) for variable in VARIABLES.values() if variable.source]
# These hold for as long as the controller runs.
_NEVER_STALE = ("M3.Simulated", "M3.TimeScale")


class Publisher:
    def __init__(self, space: Space, history: History) -> None:
        self._space, self._history = space, history
        self._unrecorded: dict[str, ua.DataValue] = {}
        self._unknown: set[str] = set()
        self._recorded_at_s = -math.inf

    async def show(self, status: Status, time: datetime) -> None:
        snapshot = status.snapshot
        record_now = snapshot.pos.powered or snapshot.abl.powered or snapshot.tilt.powered
        for variable, source in _SOURCED:
            value = source(status)
            if isinstance(value, float) and not math.isfinite(value):
                value = None
            if await self._space.write(variable, value, time) and variable.historised:
                self._unrecorded[variable.path] = self._space.read_value(variable.path)
                new_quality = (value is None) != (variable.path in self._unknown)
                if new_quality:
                    self._unknown ^= {variable.path}
                record_now |= new_quality or variable.data_type is not Scalar.DOUBLE
        if record_now or abs(status.timestamp - self._recorded_at_s) >= REST_INTERVAL_S:
            self._recorded_at_s = status.timestamp
            self.record()

    async def show_stale(self, time: datetime) -> None:
        self.record()
        stale = stamped(ua.Variant(), time, STALE)
        for variable, _ in _SOURCED:
            if variable.path not in _NEVER_STALE:
                await self._space.write_value(variable.path, stale)
                self._history.record_value(node_id(variable.path), stale)

    def record(self) -> None:
        for path, value in self._unrecorded.items():
            self._history.record_value(node_id(path), value)
        self._unrecorded.clear()
