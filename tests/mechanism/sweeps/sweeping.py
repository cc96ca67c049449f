"""What the sweeps share: a judge of InPosition, a few events, and their command line."""

import argparse
import os
import random
import re
from collections import deque
from concurrent.futures import ProcessPoolExecutor

from controller.mechanism.api.commands import Outcome
from simulator import varied
from simulator.faults import DRIVES

REQUIRED_ARCSEC, REQUIRED_UM = 23.0, 5.6
TOP_DEG_S, TOP_MM_S = 2.8125, 1.5504
DOUBTS = ("RotationInDoubt", "TiltInDoubt")
# A displacement is believed from its second sample on.
NOTICE_SCANS = 3
NIGHT_K = 10.0


def error(truth, rotation_deg, stage_mm):
    """In requirements. The angle is a healthy encoder's, since only teaching takes out the pitch error."""
    return max(
        abs(truth.encoder_deg - rotation_deg) * 3600 / REQUIRED_ARCSEC,
        abs(truth.stage_mm - stage_mm) * 1000 / REQUIRED_UM,
    )


def floor_s(before, after):
    """What the way between two truths takes at the gearheads' top speed."""
    turn_deg, stroke_mm = after.rotation_deg - before.rotation_deg, after.stage_mm - before.stage_mm
    return max(abs(turn_deg) / TOP_DEG_S, abs(stroke_mm) / TOP_MM_S)


class Judge:
    """Watches each scan: how wrong "in position" is, and which alarms rise."""

    def __init__(self):
        self.worst = 0.0
        """The largest error that lasted longer than it takes to notice, in requirements."""
        self.alarms = {}
        """The first message of each, in the order that they rose."""
        self._recent = deque(maxlen=NOTICE_SCANS + 1)

    def __call__(self, bench):
        for name, message in bench.rig.core.alarms:
            self.alarms.setdefault(name, message)
        # At Cassegrain the mirror is out of the beam, and the requirement does not apply.
        if (
            bench.outputs.at_rest
            and (shown := bench.shown).in_position
            and shown.requested_focus != "cassegrain"
        ):
            self._recent.append(error(bench.truth, shown.rotation.target, shown.stage.target))
        else:
            self._recent.append(0.0)
        if len(self._recent) > NOTICE_SCANS:
            self.worst = max(self.worst, min(self._recent))


def doubts(bench):
    return [f"{name}: {message}" for name, message in bench.rig.core.alarms if name in DOUBTS]


def offer(bench, command, watch):
    """Send a command that may be refused or fail. Returns why it did, or nothing."""
    (reply,) = bench.step(command)
    watch(bench)
    if not reply.accepted:
        return reply.reason
    record = bench.wait(reply.command_id, watch)
    return "" if record.outcome is Outcome.DONE else record.message


def cut_power(bench, off_s=5.0):
    """The computer, the drives and the terminals all lose their supply, and come back."""
    for drive in DRIVES:
        bench.machine.inject(f"{drive}.reboot")
    bench.rig.stall(off_s)
    bench.machine.inject("bus.power_cycle")
    bench.rig.restart()


def skip(bench, seconds):
    """Let idle time pass for the machine and on the controller's clock, with no scan and no slew in it."""
    rate_deg_s = bench.machine.parameters.elevation_rate_deg_s
    if rate_deg_s:
        bench.machine.set("elevation_rate_deg_s", 0.0)
    bench.rig.stall(seconds)
    if rate_deg_s:
        bench.machine.set("elevation_rate_deg_s", rate_deg_s)


def at_dusk(seed):
    """A drawn machine that cools by a kelvin an hour, down to the temperature that was drawn for it."""
    machine = varied(seed)
    return machine | {
        "temperature_c": machine["temperature_c"] + NIGHT_K,
        "cooling_k_h": 1.0,
        "cooling_k": NIGHT_K,
    }


def command_line(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pattern", nargs="?", default="", help="only the cases whose name matches this")
    parser.add_argument("--sample", type=int, metavar="N", help="only N of them, drawn with a fixed seed")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    return parser


def run_chosen(run, cases, options, name=str):
    """Each chosen case with its result, in order, as they come."""
    chosen = [case for case in cases if re.search(options.pattern, name(case))]
    if not chosen:
        raise SystemExit(f"No case matches {options.pattern!r}. One is called {name(cases[0])!r}.")
    if options.sample:
        kept = random.Random(0).sample(range(len(chosen)), min(options.sample, len(chosen)))
        chosen = [chosen[index] for index in sorted(kept)]
    with ProcessPoolExecutor(options.processes) as pool:
        yield from zip(chosen, pool.map(run, chosen), strict=True)
    print(f"It took {sum(os.times()[:4]) / 60:.1f} minutes of one core.")
