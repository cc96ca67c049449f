"""Kills writers of a state file. Arguments: PATH KILLS. A small process, where forking is safe and cheap."""

import os
import random
import signal
import sys
from pathlib import Path

from controller.mechanism.api.memory import Memory
from controller.runtime.state.state_file import StateFile, decode


def kill_writers(path, kills):
    os.fsync = lambda _: (
        None
    )  # It guards against power cuts, not kills, and most kills would fall in its wait.
    file, rng, mid_write = StateFile(Path(path), simulated=False), random.Random(1), 0
    states = [Memory(clean=True, scale_counts=905_745), Memory(lock_reason="x" * 9000)]
    file.store(states[0])
    draft = Path(path + ".new")
    for _ in range(kills):
        draft.unlink(missing_ok=True)
        lifetime_s = rng.uniform(1e-6, 0.002)
        if (pid := os.fork()) == 0:
            try:
                file.store(states[0])
                # Without a handler, this ends it as SIGKILL would, and on time on a busy computer too.
                signal.setitimer(signal.ITIMER_REAL, lifetime_s)
                while True:
                    file.store(states[1])
                    file.store(states[0])
            finally:
                os._exit(1)
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGALRM
        mid_write += draft.exists()
        assert decode(file.path.read_bytes(), "real") in states
    assert mid_write, "no kill fell inside a write"


if __name__ == "__main__":
    kill_writers(sys.argv[1], int(sys.argv[2]))
