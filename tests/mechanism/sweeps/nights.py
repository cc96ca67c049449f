"""Ten-hour nights on ten drawn machines, with nobody there: `python -m tests.mechanism.sweeps.nights`.

The telescope slews, the air cools by 10 K, the focus changes 40 times, and the mishaps below strike at
random. The only one to act is a scheduler. It sends `GoTo` with `recover`, and sends it again while
InPosition is false.

Lost are the time from each drop of InPosition to its return, and what a change of focus takes beyond its
travel at top speed and 6 s. A night needs a person if InPosition stays false for ten minutes, or in a
doubt.

Two things save computing time. Every move, slew and mishap is scanned in full, with some seconds after it,
but of each other minute only the last 0.3 s: the rest passes for the machine and on the controller's clock,
with no scan. So shake gets fewer chances to end InPosition than in a real night. And the ports are 30°
apart, not 90°, unless `--real-ports` is given.
"""

import functools
import random
import sys
from collections import Counter
from dataclasses import dataclass, field

from controller.mechanism.api.alarms import ALARMS
from controller.mechanism.api.commands import GoTo
from simulator.faults import DRIVES
from tests.mechanism.bench import Bench
from tests.mechanism.sweeps.sweeping import (
    Judge,
    at_dusk,
    command_line,
    doubts,
    floor_s,
    offer,
    run_chosen,
    skip,
)

MACHINES, HOURS = 10, 10.0
PORTS = ("nasmyth_a", "folded_front", "nasmyth_b", "folded_rear")
TO_CASSEGRAIN = 0.1  # of the changes of focus
SLEW_DEG_S, TRACKING_DEG_S = 2.0, 0.003
MINUTE_S, LOOK_S = 60.0, 0.3
OVER_FLOOR_S, RETRY_S, PATIENCE_S = 6.0, 2.0, 600.0
AFTERMATH_S = 4.0
# A busy computer, all night.
LATE_SAMPLES = {"sampling.jitter_s": 0.002, "sampling.stall_s": 0.03, "sampling.stall_every_s": 30.0}
EACH_HOUR = {
    "change_focus": 4.0,
    "slew": 2.0,
    "glitch_a_switch": 1.0,
    "garble_a_sample": 1.0,
    "restart_a_drive": 0.3,
    "lose_the_bus": 0.4,
    "lose_the_bus_in_a_move": 0.1,
}


@dataclass
class Log:
    changes: int = 0
    drops: int = 0
    lost_s: Counter = field(default_factory=Counter)
    """By the event before the loss."""
    homings: int = 0
    worst: float = 0.0
    """While InPosition, in requirements."""
    harm: int = 0
    alarms: tuple[str, ...] = ()
    """Those that ask to be acknowledged."""
    needs_person: str = ""


class _NeedsPerson(Exception):
    pass


class Night:
    def __init__(self, seed, real_ports):
        ports = (
            [] if real_ports else [f"positions.{name}.rotation_deg={30 * n}" for n, name in enumerate(PORTS)]
        )
        self.bench = Bench(at_dusk(seed) | LATE_SAMPLES, ports)
        self.machine, self.draw = self.bench.machine, random.Random(f"night {seed}")
        self.log, self.judge, self.focus = Log(), Judge(), PORTS[0]

    def get_there(self):
        """What the scheduler does. Returns the time that it took."""
        bench, start_s, why = self.bench, self.machine.time_s, None
        while why is None or not bench.shown.in_position:
            if doubts(bench) or self.machine.time_s - start_s > PATIENCE_S:
                raise _NeedsPerson(" ".join(doubts(bench)) or why or f"{bench.rig.core.alarms}")
            if why is not None:
                bench.run(RETRY_S, self.judge)
            why = offer(bench, GoTo(self.focus, recover=True), self.judge)
        if bench.shown.focus != self.focus:
            raise _NeedsPerson(f"It is in position at {bench.shown.focus!r}, not at {self.focus}.")
        return self.machine.time_s - start_s

    def observe(self, seconds, cause):
        end_s = self.machine.time_s + seconds
        while self.machine.time_s < end_s:
            self.bench.step()
            self.judge(self.bench)
            if not self.bench.shown.in_position:
                self.log.drops += 1
                self.log.lost_s[cause] += self.get_there()

    def track_until(self, time_s):
        while (left_s := min(time_s - self.machine.time_s, MINUTE_S) - LOOK_S) > 0:
            skip(self.bench, left_s)
            way = 1 if self.machine.time_s % 7200 < 3600 else -1
            elevation_deg = self.machine.elevation_deg + way * TRACKING_DEG_S * left_s
            self.machine.set("elevation_deg", min(max(elevation_deg, 0.0), 90.0))
            self.observe(LOOK_S, "drift")

    def suffer(self, fault, seconds):
        """It ends after that time, whatever the scheduler is then waiting for."""
        self.machine.inject(fault)
        dropped_scans = 0
        for _ in range(round(seconds * 100)):
            self.bench.step()
            self.judge(self.bench)
            dropped_scans += self.bench.outputs.at_rest and not self.bench.shown.in_position
        self.machine.clear(fault)
        return dropped_scans / 100

    def suffer_at_rest(self, fault, seconds, cause):
        if lost_s := self.suffer(fault, seconds):
            self.log.lost_s[cause] += lost_s
            self.log.drops += self.bench.shown.in_position  # one that lasts is counted below
        self.observe(AFTERMATH_S, cause)

    def start_slewing(self):
        self.machine.set("elevation_rate_deg_s", self.draw.choice((1, -1)) * SLEW_DEG_S)

    def change_focus(self, bus_lost_s=0.0):
        others = [port for port in PORTS if port != self.focus]
        if self.focus in PORTS and self.draw.random() < TO_CASSEGRAIN:
            others = ["cassegrain"]
        self.focus, before = self.draw.choice(others), self.bench.truth
        self.start_slewing()
        if bus_lost_s:
            self.bench.step(GoTo(self.focus, recover=True))
            self.bench.run(self.draw.uniform(0.5, 8.0), self.judge)
            self.suffer("bus.silent", bus_lost_s)
        self.get_there()
        self.machine.set("elevation_rate_deg_s", 0.0)
        after = self.bench.truth
        self.log.changes += 1
        late_s = after.time_s - before.time_s - floor_s(before, after) - OVER_FLOOR_S
        self.log.lost_s["bus" if bus_lost_s else "slow changes"] += max(late_s, 0.0)

    def slew(self):
        self.start_slewing()
        self.observe(self.draw.uniform(5, 20), "slew")
        self.machine.set("elevation_rate_deg_s", 0.0)

    def glitch_a_switch(self):
        axis, end = self.draw.choice(("rotation", "tilt")), self.draw.choice(("low", "high"))
        self.suffer_at_rest(f"{axis}.{end}_switch_stuck", self.draw.uniform(0.01, 0.03), "glitch")

    def garble_a_sample(self):
        faults = ["encoder.wild_sample", "scale.wild_sample", *(f"{drive}.reply_late" for drive in DRIVES)]
        self.machine.inject(self.draw.choice(faults))
        self.observe(AFTERMATH_S, "glitch")

    def restart_a_drive(self):
        self.machine.inject(f"{self.draw.choice(DRIVES)}.reboot")
        self.observe(AFTERMATH_S, "drive")

    def lose_the_bus(self):
        self.suffer_at_rest("bus.silent", self.draw.uniform(0.1, 2.0), "bus")

    def lose_the_bus_in_a_move(self):
        self.change_focus(bus_lost_s=self.draw.uniform(0.1, 2.0))


def night(seed, hours=HOURS, busy=1.0, real_ports=False):
    """`busy` packs that many times the events into each hour. The start before dusk is not counted."""
    it = Night(seed, real_ports)
    try:
        it.get_there()
        homings, dusk_s = it.bench.shown.counters.homings, it.machine.time_s
        events = [name for name, rate in EACH_HOUR.items() for _ in range(round(rate * hours * busy))]
        for time_s, name in sorted((dusk_s + it.draw.uniform(0, hours * 3600), name) for name in events):
            it.track_until(time_s)
            getattr(it, name)()
        it.track_until(dusk_s + hours * 3600)
        it.log.homings = it.bench.shown.counters.homings - homings
    except _NeedsPerson as why:
        it.log.needs_person = f"after {it.machine.time_s / 3600:.1f} h: {why}"
    log, truth = it.log, it.bench.truth
    log.worst, log.harm = it.judge.worst, truth.limiter_slips + truth.hard_stop_hits + truth.unfenced_commands
    log.alarms = tuple(name for name in it.judge.alarms if ALARMS[name].needs_person)
    return log


def is_good(log):
    return not (log.needs_person or log.harm or log.worst > 1)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--hours", type=float, default=HOURS)
    parser.add_argument("--real-ports", action="store_true")
    options, logs = parser.parse_args(), []
    run = functools.partial(night, hours=options.hours, real_ports=options.real_ports)
    print("machine     changes  drops  homings  min lost  worst error  harm  alarms to acknowledge")
    for seed, log in run_chosen(run, range(MACHINES), options, "varied({})".format):
        logs.append(log)
        figures = f"{log.changes:8}{log.drops:7}{log.homings:9}{log.lost_s.total() / 60:10.1f}"
        figures += f"{log.worst:13.2f}{log.harm:6}"
        print(
            f"varied({seed})  {figures} ",
            *log.alarms,
            log.needs_person and f"NEEDS A PERSON {log.needs_person}",
            flush=True,
        )
    lost_s = sum((log.lost_s for log in logs), Counter())
    causes = ", ".join(f"{cause} {s / 60 / len(logs):.2f}" for cause, s in lost_s.most_common())
    print(
        f"Minutes lost a night: {lost_s.total() / 60 / len(logs):.1f} ({causes}). Errors are in requirements."
    )
    print(f"{sum(bool(log.needs_person) for log in logs)} of {len(logs)} nights needed a person.")
    return not all(map(is_good, logs))


if __name__ == "__main__":
    sys.exit(main())
