"""Commands, faults, stalls and restarts in any order, against the invariants of the fault matrix."""

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from controller.mechanism.api.commands import (
    Calibrate,
    GoTo,
    Initialize,
    Jog,
    Lock,
    MoveTo,
    Reset,
    SetManual,
    Stop,
    Teach,
    Unlock,
)
from simulator import FAULTS
from tests.mechanism.bench import initialized
from tests.mechanism.sweeps.fault_matrix import START, Witness, come_to_rest, recover

# Left to the matrix: these do harm by their nature, or falsify a sensor below what a second one can show.
HARMFUL = (
    "limiter_slip",
    "jam",
    "obstacle",
    "pushed",
    "switch_dead",
    "no_stop",
    "frozen",
    "reversed",
    "wrong_scale",
    "jump",
)

MOVES = st.builds(MoveTo, st.none() | st.floats(15, 30), st.none() | st.floats(-1, 3))
COMMANDS = st.one_of(
    MOVES,
    MOVES,
    st.builds(MoveTo, st.floats(), st.floats(max_value=0)),
    st.builds(Jog, st.sampled_from(["pos", "abl", "tilt", "rotation"]), st.floats(-0.4, 0.4)),
    st.builds(SetManual, st.booleans()),
    st.builds(Initialize, st.booleans()),
    st.sampled_from(
        [Stop(), Reset(), Calibrate(), GoTo("cassegrain"), Lock("test"), Unlock(), Teach("here")]
    ),
)


class RandomUse(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.bench, self.witness, self.accepted = initialized(at=START), Witness(), set()

    @rule(commands=st.lists(COMMANDS, min_size=1, max_size=3), then_s=st.sampled_from([0, 0.02, 0.4, 1.5, 4]))
    def command(self, commands, then_s):
        self.accepted |= {reply.command_id for reply in self.bench.step(*commands) if reply.accepted}
        self.bench.run(then_s, self.witness)

    @rule(move=MOVES, then_s=st.sampled_from([0.3, 2.5]))
    def move(self, move, then_s):
        self.command([move], then_s)

    @rule(fault=st.sampled_from([fault for fault in FAULTS if not fault.endswith(HARMFUL)]))
    def fault(self, fault):
        self.bench.machine.inject(fault)
        self.bench.run(0.6, self.witness)

    @rule()
    def mend(self):
        self.bench.machine.clear()
        self.bench.run(1.0, self.witness)
        self.command([Reset()], 0.1)

    @rule(stall_s=st.sampled_from([0.1, 0.2, 1.0]))
    def stall(self, stall_s):
        self.bench.rig.stall(stall_s)
        self.bench.step()

    @rule()
    def restart(self):
        self.accepted &= set(self.bench.ended)  # the rest died with the process
        self.bench.rig.restart()
        self.command([Initialize()], 0.5)

    @invariant()
    def nothing_is_harmed(self):
        self.bench.assert_unharmed()

    def teardown(self):
        bench = self.bench
        bench.send(Stop())
        come_to_rest(bench, self.witness, 0.1)
        assert self.accepted <= set(bench.ended)
        bench.do(Unlock())
        bench.do(SetManual(False))
        recover(bench)
        bench.assert_unharmed()


TestRandomUse = pytest.mark.long(RandomUse.TestCase)
TestRandomUse.settings = settings(
    max_examples=20,
    stateful_step_count=14,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
