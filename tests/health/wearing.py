"""A bench whose snapshots go to a meter, as they do in the server."""

import itertools
from collections import defaultdict

from controller.health.figures import FIGURES
from controller.health.meter import Meter
from controller.health.outlook import judge
from controller.mechanism.api.commands import MoveTo, Outcome

_SCANS_PER_SNAPSHOT = 5


class Watched:
    def __init__(self, bench):
        self.bench = bench
        self.values = defaultdict(list)
        self._meter = Meter(bench.shown)
        self._scans = itertools.count()

    def attempt(self, command):
        """Whether it was done."""
        record = self.bench.attempt(command, self._now_and_then)
        self.look()
        return record.outcome is Outcome.DONE

    def to_and_fro(self, *places):
        """Moves between these places, each a rotation and a tilt, until one fails."""
        for place in itertools.cycle(places):
            if not self.attempt(MoveTo(*place)):
                return
            yield

    @property
    def outlooks(self):
        return [judge(figure, self.values[figure], self.bench.rig.core.settings) for figure in FIGURES]

    @property
    def warnings(self):
        return [outlook.figure for outlook in self.outlooks if outlook.warning]

    def _now_and_then(self, _bench):
        if next(self._scans) % _SCANS_PER_SNAPSHOT == 0:
            self.look()

    def look(self, _bench=None):
        for figure, value in self._meter.read(self.bench.shown, self.bench.rig.core.settings).items():
            self.values[figure].append(value)
