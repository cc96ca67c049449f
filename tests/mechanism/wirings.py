"""The link faults and a part of the fleet on the other two wirings: `python -m tests.mechanism.wirings`.

test_wirings.py runs a sample. All is judged on the simulated machine, as on the computer's own ports.
"""

import argparse
import random
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from simulator import FAULTS, varied
from simulator.faults import LINK_FAULTS
from tests.mechanism import fleet
from tests.mechanism.fault_matrix import PHASES, run_case

LINKS = tuple(LINK_FAULTS)
MACHINES = 20

_OF_A_LINK = re.compile(r"boot|repl|stale_line|noise|cable|unplugged|over_|^bus\.|^power\.")
_LOST = {"DriveLinkLost"}
_EXPECTED = {
    "serial_terminal.lost": {"BusLost"},
    "serial_terminal.stuck": _LOST,
    "can.bus_off": _LOST,
    "can.cable_pulled": _LOST,
    "can.doubled_node": {"DriveRebooted", *_LOST},
    "can.frames_lost": {None},
    "can.other_master": _LOST,
    "can.wrong_bit_rate": _LOST,
}
# These leave no way to a drive on a terminal, so it stands at its fence with its power on.
_CUT_OFF = ("bus.silent", "serial_terminal.lost", "serial_terminal.stuck")


def cases(link):
    for fault in (*filter(_OF_A_LINK.search, FAULTS), *LINK_FAULTS[link]):
        for phase in PHASES:
            # CAN has no cables to swap. On terminals a swap in no time can fall between a limit and its
            # speed, so that the matrix counts one speed as unfenced: test_wirings.py judges the run-on.
            if fault != "cables.swapped" or (link, phase) == ("terminals", "hold"):
                yield link, fault, phase


def run_link_case(link, fault, phase):
    cut_off = link == "terminals" and fault in _CUT_OFF
    return run_case(
        fault, phase, machine=(("wiring.link", link),), expected=_EXPECTED.get(fault), cut_off=cut_off
    )


def drawn_machine(link, seed):
    """One of the fleet, with all that is assumed of its link drawn too."""
    draw = random.Random(f"{link} {seed}")
    keys = {
        "serial_terminal.delay_s": draw.uniform(0.0002, 0.0005),
        "serial_terminal.init_s": draw.uniform(0.001, 0.05),
        "can.adapter_latency_s": draw.uniform(0.0002, 0.002),
    }
    switches = (
        *("serial_terminal.slow_handshake", "serial_terminal.errors_latch", "can.left_by_plc"),
        *("can.limits_must_be_ordered", "can.heartbeat_faults", "can.fault_brakes", "can.quick_stop_holds"),
        *("can.powered_when_switched_on", "can.maps_only_before_start", "can.adapter_tells_errors"),
    )
    return varied(seed) | keys | {key: draw.random() < 0.5 for key in switches} | {"wiring.link": link}


def drawn_tour(link, seed, **options):
    return fleet.tour(f"varied({seed})", drawn_machine(link, seed), **options)


def _report(case):
    try:
        return "named" if run_link_case(*case) else "ridden through"
    except BaseException as error:  # pytest.fail raises no Exception
        print("FAILED on {}: {} in {}:".format(*case), f"{error!r}"[:600], flush=True)
        return "failed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=MACHINES)
    parser.add_argument("--cases", default="", metavar="PATTERN", help="such as `canopen pos.*cruising`")
    parser.add_argument("--workers", type=int)
    options, met = parser.parse_args(), True
    with ProcessPoolExecutor(options.workers) as pool:
        for link in LINKS:
            chosen = [case for case in cases(link) if re.search(options.cases, " ".join(case))]
            tally = Counter(pool.map(_report, chosen))
            print(
                f"{link}: {len(chosen)} cases:",
                ", ".join(f"{n} {what}" for what, n in tally.items()),
                flush=True,
            )
            met &= not tally["failed"]
            if options.machines:
                lines, within = fleet.report(
                    list(pool.map(drawn_tour, [link] * options.machines, range(options.machines)))
                )
                print(f"{link}:", "\n".join(lines), flush=True)
                met &= within
    sys.exit(not met)
