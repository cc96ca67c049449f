"""Link faults and part of the fleet on the other two wirings: `python -m tests.mechanism.sweeps.wirings`.

test_wirings.py runs a sample. All is judged on the simulated machine, as on the computer's own ports.
"""

import random
import re
import sys
from collections import Counter

from simulator import FAULTS
from simulator.faults import LINK_FAULTS
from tests.mechanism.sweeps import fleet
from tests.mechanism.sweeps.expected_alarms import GRACE_S, RIDDEN_THROUGH, SOON_S, Expected, expected_of
from tests.mechanism.sweeps.fault_matrix import PHASES, judge_case
from tests.mechanism.sweeps.sweeping import at_dusk, command_line, run_chosen

LINKS = tuple(LINK_FAULTS)
MACHINES = 20

_OF_A_LINK = re.compile(r"boot|repl|stale_line|noise|cable|unplugged|over_|^bus\.|^power\.")
# These leave no way to a drive, so it stands at its fence with its power on. On CAN, the heartbeat ends that.
_CUT_OFF = {"terminals": "*.cable_pulled *.unplugged bus.silent serial_terminal.*", "canopen": ""}


def cases(link):
    for fault in (*filter(_OF_A_LINK.search, FAULTS), *LINK_FAULTS[link]):
        for phase in PHASES:
            # CAN has no cables to swap. On terminals a swap in no time can fall between a limit and its
            # speed, so that the matrix counts one speed as unfenced: test_wirings.py judges the run-on.
            if fault != "cables.swapped" or (link, phase) == ("terminals", "hold"):
                yield link, fault, phase


def _expected(fault, phase):
    """None for what the matrix expects on any wiring."""
    if fault == "can.frames_lost":
        return RIDDEN_THROUGH
    if fault == "can.doubled_node":  # POS's node is heard to start, and ABL's falls silent.
        return Expected("WrongDrive DriveRebooted DriveLinkLost", GRACE_S if phase == "hold" else SOON_S)
    if fault.endswith("boots_other_baud") and phase == "hold":  # Only on a port are other rates tried.
        return Expected("DriveLinkLost", GRACE_S)
    like = "bus.el5001_lost" if fault == "serial_terminal.lost" else "pos.cable_pulled"
    return None if fault in FAULTS else expected_of(like, phase)


def run_link_case(link, fault, phase):
    return judge_case(fault, phase, link, _expected(fault, phase), _CUT_OFF[link]).named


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
    return at_dusk(seed) | keys | {key: draw.random() < 0.5 for key in switches} | {"wiring.link": link}


def drawn_tour(link, seed, moves=fleet.MOVES_EACH, foci=True):
    return fleet.tour(
        f"varied({seed})", drawn_machine(link, seed), moves, foci and seed % 2 == 0, eventful=True
    )


def _run(case):
    link, fault, where = case
    if fault == "fleet":
        return drawn_tour(link, where)
    try:
        return "named" if run_link_case(*case) else "ridden through or never met"
    except BaseException as error:  # pytest.fail raises no Exception
        print("FAILED on {}: {} in {}:".format(*case), f"{error!r}"[:400], flush=True)
        return "failed"


def main():
    everything = [case for link in LINKS for case in cases(link)]
    everything += [(link, "fleet", seed) for link in LINKS for seed in range(MACHINES)]
    options = command_line(__doc__).parse_args()
    results = list(run_chosen(_run, everything, options, lambda case: "{} {} {}".format(*case)))
    met = True
    for link in LINKS:
        found = [result for case, result in results if case[0] == link]
        if tally := Counter(each for each in found if isinstance(each, str)):
            print(f"{link}: {tally.total()} cases:", ", ".join(f"{n} {what}" for what, n in tally.items()))
            met &= not tally["failed"]
        if tours := [each for each in found if isinstance(each, fleet.Tour)]:
            lines, within = fleet.report(tours)
            print(f"{link}:", "\n".join(lines))
            met &= within
    return not met


if __name__ == "__main__":
    sys.exit(main())
