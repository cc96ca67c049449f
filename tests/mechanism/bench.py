"""A rig with the verbs that the core's tests need. Everything runs on the virtual clock."""

import copy
import functools

import pytest

from controller.mechanism.api.commands import Initialize, MoveTo, Outcome
from controller.settings.files.loading import load_settings
from controller.simulation.rig import make_rig

COUNT_DEG = 360 / 786_432
CASSEGRAIN_MM, PORTS_MM = -34.0, 42.54
# 5″: what a machine rougher than the typical one must still reach.
ROUGH_COUNTS = 3
# Close to the switch, so that homing is short.
NEAR_HOME = {"stage_mm": -34.0}


class Bench:
    def __init__(self, machine=None, settings=()):
        self.rig = make_rig({**NEAR_HOME, **(machine or {})}, load_settings(None, list(settings)))
        self.machine = self.rig.machine
        self.start_deg = self.truth.encoder_deg
        """As the encoder's gear renders it. Initialize returns here."""
        self.ended = {}
        self.outputs = None

    @property
    def truth(self):
        return self.machine.truth()

    @property
    def shown(self):
        return self.rig.core.snapshot()

    @property
    def alarms(self):
        return [alarm.name for alarm in self.rig.core.alarms]

    @property
    def assembly(self):
        """The inside of the core, for tests of one of its parts."""
        return self.rig.core._assembly

    def falsify(self, device, **fields):
        """From now on the core is told this, whatever the drive or the `sensors` report."""
        scan = self.rig.core.scan
        self.rig.core.scan = lambda inputs, *rest: scan(
            inputs._replace(**{device: getattr(inputs, device)._replace(**fields)}), *rest
        )

    def stop_falsifying(self):
        del self.rig.core.scan

    def step(self, *commands):
        self.outputs = self.rig.step(commands)
        for record in self.outputs.ended:
            assert record.id not in self.ended, "a command has exactly one outcome"
            self.ended[record.id] = record
        return self.outputs.replies

    def send(self, command):
        (reply,) = self.step(command)
        assert reply.accepted, reply.reason
        return reply.command_id

    def refusal(self, command):
        (reply,) = self.step(command)
        assert not reply.accepted
        assert reply.command_id == 0
        return reply.reason

    def run(self, seconds, watch=None):
        for _ in range(round(seconds * 100)):
            self.step()
            if watch:
                watch(self)

    def until(self, condition, limit_s=400, watch=None):
        for _ in range(round(limit_s * 100)):
            if condition(self):
                return
            self.step()
            if watch:
                watch(self)
        pytest.fail(f"still waiting after {limit_s} s: {self.shown.phase}, {self.rig.core.alarms}")

    def wait(self, command_id, watch=None):
        self.until(lambda bench: command_id in bench.ended, limit_s=900, watch=watch)
        return self.ended[command_id]

    def attempt(self, command, watch=None):
        return self.wait(self.send(command), watch)

    def do(self, command, watch=None):
        record = self.attempt(command, watch)
        assert record.outcome is Outcome.DONE, (record, self.rig.core.alarms)
        return record

    def assert_unharmed(self):
        truth = self.truth
        assert (truth.limiter_slips, truth.hard_stop_hits, truth.unfenced_commands) == (0, 0, 0)

    def assert_at_rest(self):
        truth = self.truth
        assert not truth.motors_powered
        assert all(abs(rpm) < 1 for rpm in truth.motor_rpm.values())

    def assert_holds(self, rotation_deg=None, stage_mm=None, preload=0.97, counts=1):
        """Judged by the machine. The stage's tolerance covers the settle window, the scale and the homing."""
        truth = self.truth
        self.assert_at_rest()
        assert truth.clutch_nm >= preload * truth.clutch_peak_nm
        if rotation_deg is not None:
            assert abs(round(truth.encoder_deg / COUNT_DEG) - round(rotation_deg / COUNT_DEG)) <= counts
        if stage_mm is not None:
            assert truth.stage_mm == pytest.approx(stage_mm, abs=0.0035)
        assert self.shown.in_position


@functools.cache
def _prepared(machine, settings, move):
    bench = Bench(dict(machine), settings)
    bench.do(Initialize())
    if move:
        bench.do(MoveTo(*move))
    return bench


def initialized(machine=None, settings=(), at=None):
    """A copy of a bench that has been initialized, and moved to `at` (rotation, tilt), once for all tests."""
    return copy.deepcopy(_prepared(tuple(sorted((machine or {}).items())), tuple(settings), at))
