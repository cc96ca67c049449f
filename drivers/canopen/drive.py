"""One CANopen drive, between the core and the network: its phases, and what its frames mean."""

import math
import random
from enum import Enum, auto

from drivers.canopen import frames, objects, power
from drivers.canopen.checks import Checks
from drivers.canopen.contact import Contact, why_aborted
from drivers.canopen.demands import Demands
from drivers.canopen.frames import EMERGENCY, HEARTBEAT, NMT, SDO_REPLY, Frame, sdo_request
from drivers.canopen.limit_inputs import LimitInputs
from drivers.canopen.network import Network, Sampling
from drivers.canopen.output import ON, Output
from drivers.canopen.setup import STATUS, STATUS_PDO, Step, safety_values
from drivers.canopen.transfers import Transfers
from drivers.common import health
from drivers.common.config import DriveConfig
from drivers.common.health import FAULTS, GRANTED, RESTARTED, UNASKED, Health, Refusal
from drivers.common.odometer import Odometer
from drivers.protocols import DriveDemand, DriveProblem, DriveStatus, Reading

_CHECK_S, _IDLE_CHECK_S = 0.025, 0.095  # more would crowd a bus of 250 kbit/s


class Phase(Enum):
    """Whatever goes wrong leads back to `GREETING`."""

    GREETING = auto()
    """Stop it, until it answers."""
    SETUP = auto()
    """Identify it, read the mark, write and read back each setting, map the PDOs."""
    SETTLING = auto()
    """PDOs flow; wait until the motor stands, and switch it off."""
    RUNNING = auto()
    """A position for each SYNC, a speed and a fence for each demand, and slow checks in turn."""


GREETING, SETUP, SETTLING, RUNNING = Phase


class CanopenDrive:
    """`read` and `write` are for the core. The other public names are for `Network`."""

    def __init__(
        self,
        config: DriveConfig,
        network: Network,
        heartbeat_ms: int,
        resume: tuple[int, int] | None = None,
        rng: random.Random | None = None,
    ) -> None:
        assert config.node
        self.config, self.node, self._network = config, config.node, network
        network.nodes[self.node] = self
        self.sampling, self._health = Sampling(), Health(config.name)
        self._safety = safety_values(config, heartbeat_ms)
        self._odometer = odometer = Odometer(resume, rng or random.Random())
        self._transfers, self._demands = Transfers(self.node), Demands(self.node)
        self._inputs = inputs = LimitInputs(config)
        self._contact = Contact(config, self.node, self._safety)
        self._checks = Checks(self._safety, self._demands, inputs, odometer)
        self._output = Output(config, self._demands, self._transfers, self._checks, inputs, odometer)
        self._phase = GREETING
        self._settling_s = self._retry_s = -math.inf
        self._mark, self._identity, self._warning = 0, "", ""  # of the last contact that succeeded
        self._current, self._temperature = (0, 0.0), (0, 0.0)  # each with its time

    def read(self, now_s: float) -> DriveStatus:
        self._network.poll(now_s)
        odometer, running = self._odometer, self._phase is RUNNING
        (current_ma, current_s), (temperature_c, temperature_s) = self._current, self._temperature
        return DriveStatus(
            running and self._health.problem is None,
            self._health.problem,
            self._health.detail,
            self._output.power.seen_on,
            Reading(odometer.own_counts, running, now_s - odometer.sampled_s),
            odometer.speedometer.speed_rpm,
            Reading(abs(current_ma), running, now_s - current_s),
            Reading(temperature_c, running, now_s - temperature_s),
            self._mark,
            0,
            self._network.cycle_s,
            self.sampling.missed + self._transfers.repeats,
            self._identity,
            self._warning,
            self._inputs.cause(self._demands.rpm),
        )

    def write(self, demand: DriveDemand, now_s: float) -> None:
        self._health.ask(demand.enable)
        if self._phase is RUNNING:
            self._network.send(self._output.follow(demand, self._health.permit is GRANTED, now_s), now_s)
        elif self._phase is SETTLING:
            self._network.send(self._settle(now_s), now_s)

    # What to say

    @property
    def powered(self) -> bool:
        return self._output.power.told_on

    @property
    def active(self) -> bool:
        settled = self._output.at_rest and self._health.permit is UNASKED
        return self._phase is SETTLING or (self._phase is RUNNING and not settled)

    def _settle(self, now_s: float) -> list[Frame]:
        if self._odometer.still and self._output.state not in power.POWERED:
            self._phase = RUNNING
            self._health.set_up()
            return self._output.close_fence()
        if now_s - self._settling_s > health.COAST_S:
            self._refuse(Refusal(health.KEEPS_TURNING), now_s)
            return []
        return self._output.settle(now_s)

    def ask(self, now_s: float, dt_s: float) -> list[Frame]:
        transfers, batch = self._transfers, []
        self.sampling.silent_s += dt_s if self._phase in (RUNNING, SETTLING) else 0.0
        silent_s = max(self.sampling.silent_s, transfers.unanswered_s)
        if silent_s > (health.SILENCE_S if self._identity else health.FIRST_SILENCE_S):
            self.lose(self._network.why_silent(self.node, silent_s), now_s)
        if self._phase is GREETING:
            if now_s < self._retry_s:
                return []
            if transfers.idle:
                transfers.waiting.append(Step(objects.CONTROLWORD, write=self._output.blind_stop(now_s)))
        elif transfers.idle:
            batch = self._plan(now_s)
        request = transfers.request(now_s, dt_s)
        if transfers.asked and transfers.asked_s == now_s:
            self._demands.watch(transfers.asked.entry)
        return request + batch

    def _plan(self, now_s: float) -> list[Frame]:
        transfers = self._transfers
        if self._phase is SETUP:
            try:
                self._go_on_setting_up(now_s)
            except Refusal as refusal:
                self._refuse(refusal, now_s)
        if self._phase is SETUP:
            return [(NMT, bytes((frames.ENTER_PRE_OPERATIONAL, self.node)))]
        if self._phase is SETTLING and not self._odometer.speedometer.started:
            return [(NMT, bytes((frames.START, self.node)))]
        pause_s = _CHECK_S if self.active else _IDLE_CHECK_S
        if self._phase is RUNNING and now_s - transfers.asked_s >= pause_s:
            transfers.waiting.append(self._checks.next(powered=self.powered))
        return []

    def _go_on_setting_up(self, now_s: float) -> None:
        contact, odometer = self._contact, self._odometer
        self._transfers.waiting += contact.next_steps(odometer, self._inputs)
        if self._mark not in (0, odometer.mark) and self._health.problem is DriveProblem.NO_LINK:
            self._report(DriveProblem.COUNT_LOST, RESTARTED, now_s)  # Its boot-up frame went unheard.
        if self._transfers.idle:
            self._phase, self._settling_s = SETTLING, now_s
            self._mark, self._identity, self._warning = odometer.mark, contact.identity, contact.warning

    def parting(self) -> list[Frame]:
        """A motor that still turns keeps its power, to brake with, until the heartbeat is missed."""
        if self._phase is GREETING:
            return []
        stop = power.DISABLE_VOLTAGE if self._odometer.still else power.QUICK_STOP
        return [sdo_request(self.node, objects.CONTROLWORD, stop)]

    # What the answers mean

    def take(self, function: int, data: bytes, now_s: float) -> None:
        try:
            if function == STATUS_PDO and self._phase in (RUNNING, SETTLING) and len(data) == STATUS.size:
                self._take_status(data, now_s)
            elif function == SDO_REPLY:
                self._contact.overhear(data)
                if answer := self._transfers.answer(data):
                    self._take_answer(*answer, now_s)
            elif function == EMERGENCY and self._phase is RUNNING:
                self._output.emergencies |= (faults := int.from_bytes(data[3:5], "little"))
                self._take_faults(faults, now_s)
            elif function == HEARTBEAT and data == frames.BOOT_UP and self._phase is not GREETING:
                raise Refusal(RESTARTED, DriveProblem.COUNT_LOST)
        except Refusal as refusal:
            self._refuse(refusal, now_s)

    def _take_status(self, data: bytes, now_s: float) -> None:
        statusword, counts, current_ma = STATUS.unpack(data)
        odometer, sampled_s = self._odometer, self.sampling.answer(now_s)
        self._output.see(power.state_of(statusword))
        if not odometer.reachable(counts, now_s, self.config.max_rpm):
            odometer.broken = True
            raise Refusal(health.COUNT_JUMPED, DriveProblem.COUNT_LOST)
        if sampled_s is not None:
            self._current = current_ma, sampled_s
            odometer.record(counts, sampled_s, self._demands.rpm)

    def _take_answer(self, step: Step, reply: frames.Reply, now_s: float) -> None:
        entry, value = step.entry, reply.value
        if reply.abort_code:
            raise Refusal(why_aborted(step, reply.abort_code))
        if self._phase is GREETING:
            self._phase, self._contact = SETUP, Contact(self.config, self.node, self._safety)
        elif step.write is not None:
            return
        elif entry == objects.FAULTS:
            self._take_faults(value, now_s)
        elif entry == objects.TEMPERATURE_C:
            self._temperature = value, now_s
        elif entry == objects.ACTIVE_INPUTS:
            self._inputs.see(value)
        elif step.expect is None and entry not in self._demands.values:
            self._contact.found[entry] = value
        elif again := self._checks.judge(step, value, running=self._phase is RUNNING):
            self._transfers.waiting.appendleft(again)

    def _take_faults(self, faults: int, now_s: float) -> None:
        output, problem = self._output, self._health.problem
        if fault := _own_fault(faults):
            if fault is not problem:  # or each poll would put the switch-off back
                self._report(fault, FAULTS[fault], now_s)
        elif output.power is ON and output.state is not power.ENABLED:
            if problem is None:
                self._report(*_why_off(faults | output.emergencies), now_s)
        elif problem in FAULTS or (self._phase is RUNNING and not self.powered):
            self._health.clear()

    # When things go wrong

    def lose(self, cause: str, now_s: float) -> None:
        self._start_over(DriveProblem.NO_LINK, cause, now_s)

    def _refuse(self, refusal: Refusal, now_s: float) -> None:
        self._retry_s = now_s if self._phase is RUNNING else now_s + health.RETRY_S
        self._start_over(refusal.problem, str(refusal), now_s)

    def _report(self, problem: DriveProblem, cause: str, now_s: float) -> None:
        self._output.allow_for_braking(now_s)
        self._health.report(problem, cause)

    def _start_over(self, problem: DriveProblem, cause: str, now_s: float) -> None:
        self._report(problem, cause, now_s)
        self._phase = GREETING
        self._output.let_go()
        self.sampling.forget()
        self._transfers.clear()
        self._odometer.lose_track()


def _own_fault(faults: int) -> DriveProblem | None:
    if faults & objects.OVER_TEMPERATURE:
        return DriveProblem.OVER_TEMPERATURE
    return DriveProblem.OVER_VOLTAGE if faults & objects.OVER_VOLTAGE else None


def _why_off(faults: int) -> tuple[DriveProblem, str]:
    if faults & objects.HEARTBEAT_LOST:
        return DriveProblem.NO_LINK, "missed the controller's heartbeat, and has stopped by itself"
    return DriveProblem.POWER_LOST, f"has switched itself off, with {faults:#06x} in {objects.FAULTS}"
