"""Fault-free moves on varied machines, with the telescope slewing: `python -m tests.mechanism.long_run`."""

import random
from concurrent.futures import ProcessPoolExecutor

from controller.mechanism.api.commands import GoTo, Initialize, MoveTo
from simulator import varied
from tests.mechanism.bench import Bench

MACHINES, MOVES_EACH = 40, 5


def tour(seed, moves=MOVES_EACH):
    draw = random.Random(seed)
    bench = Bench({**varied(seed), "rotation_deg": draw.uniform(0, 270), "elevation_rate_deg_s": 2.0})

    def quiet(bench):
        assert set(bench.alarms) <= {"AwayFromFocus"}, (seed, bench.rig.core.alarms)

    bench.do(Initialize(), quiet)
    for _ in range(moves):
        focus = GoTo(draw.choice(list(bench.rig.core.settings.positions)))
        bench.do(draw.choice([focus, focus, MoveTo(draw.uniform(0, 270), draw.uniform(0, 45))]), quiet)
        bench.assert_holds()
        bench.run(10, quiet)
        bench.assert_holds()
    bench.assert_unharmed()
    return moves


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print(f"{sum(pool.map(tour, range(MACHINES)))} moves on {MACHINES} machines raised no alarm")
