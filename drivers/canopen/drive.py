"""One CANopen drive, behind `drivers.protocols.Drive`.

    GREETING   stop it, until it answers
    SETUP      identify it, read the mark, write and read back each setting, map the PDOs
    SETTLING   PDOs flow; wait until the motor stands, and switch it off
    RUNNING    a position for each SYNC, a speed and a fence for each demand, and slow checks in turn

Whatever goes wrong leads back to GREETING.
"""

import math
import random
from enum import Enum, auto

from drivers.canopen import frames, objects, power
from drivers.canopen.contact import Contact, Refusal, mark_values, why_aborted
from drivers.canopen.demands import Demands
from drivers.canopen.frames import EMERGENCY, HEARTBEAT, NMT, SDO_REPLY, Frame, sdo_request
from drivers.canopen.limit_inputs import LimitInputs
from drivers.canopen.network import ANSWER_S, Network
from drivers.canopen.setup import STATUS, STATUS_PDO, Step, safety_values
from drivers.canopen.transfers import Transfers
from drivers.faulhaber.checks import FAULTS
from drivers.faulhaber.drive import BRAKING_TAIL_S, COAST_S, FIRST_SILENCE_S, RETRY_S, SILENCE_S
from drivers.faulhaber.odometer import Odometer
from drivers.faulhaber.setup import DriveConfig
from drivers.protocols import DriveDemand, DriveProblem, DriveStatus, Reading

_SAMPLE_DELAY_S = 0.002  # SYNC passes a USB adapter and the bus, and the drive's own cycle
_CHECK_S, _IDLE_CHECK_S = 0.025, 0.095  # more would crowd a bus of 250 kbit/s
_FIRST_TAIL_S = 0.5  # at first contact nothing is known of its speed and its ramp
_RESTARTED = "has restarted and lost its settings; check its supply"


class Phase(Enum):
    GREETING = auto()
    SETUP = auto()
    SETTLING = auto()
    RUNNING = auto()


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
        self.phase = GREETING
        self.awaited = self.powered = False
        self._safety = safety_values(config, heartbeat_ms)
        self._odometer = Odometer(resume, rng or random.Random())
        self._transfers, self._demands = Transfers(self.node), Demands(self.node)
        self._inputs = LimitInputs(config)
        self._contact = Contact(config, self.node, self._safety)
        self._demand = DriveDemand()
        self._state = power.DISABLED
        self._was_enabled = self._locked_out = self._answered = self._skipped = False
        self._problem: DriveProblem | None = None
        self._detail = self._identity = self._warning = ""
        self._mark = self._missed = self._checks = self._emergencies = 0
        self._current_ma, self._current_s, self._temperature_c, self._temperature_s = 0, 0.0, 0, 0.0
        self._silent_s = 0.0
        self._synced_s = self._phase_s = self._retry_s = -math.inf
        self._brake_until_s: float | None = None

    def read(self, now_s: float) -> DriveStatus:
        self._network.poll(now_s)
        odometer, running = self._odometer, self.phase is RUNNING
        return DriveStatus(
            running and self._problem is None,
            self._problem,
            self._detail,
            self._was_enabled,
            Reading(odometer.own_counts, running, now_s - odometer.sampled_s),
            odometer.speedometer.speed_rpm,
            Reading(abs(self._current_ma), running, now_s - self._current_s),
            Reading(self._temperature_c, running, now_s - self._temperature_s),
            self._mark,
            0,
            self._network.cycle_s,
            self._missed + self._transfers.repeats,
            self._identity,
            self._warning,
            self._inputs.cause(self._demands.rpm),
        )

    def write(self, demand: DriveDemand, now_s: float) -> None:
        self._demand = demand
        self._locked_out = demand.enable and (self._locked_out or self._problem is not None)
        if self.phase is RUNNING:
            self._network.send(self._follow(demand, now_s), now_s)
        elif self.phase is SETTLING:
            self._network.send(self._settle(now_s), now_s)

    # What to say

    @property
    def active(self) -> bool:
        settled = self._odometer.still and self._state is power.DISABLED and not self._demand.enable
        return self.phase is SETTLING or (self.phase is RUNNING and not settled)

    def _follow(self, demand: DriveDemand, now_s: float) -> list[Frame]:
        demands, waiting = self._demands, self._transfers.waiting
        wanted = demand.enable and not self._locked_out
        current_ma = demand.current_limit_ma or demands.current_limit_ma
        if wanted and not self.powered and self._state is power.DISABLED:
            self.powered, self._emergencies, demands.direction = True, 0, 0
            waiting += map(self._check, (objects.MARKS[0], *objects.CURRENT_LIMITS))
        elif not demand.enable or (not wanted and now_s >= (self._brake_until_s or now_s)):
            # Without power the motor coasts, so a stop that is the driver's own idea brakes first.
            self.powered = False
        if self._inputs.kept and self._inputs.lifted != (demand.unblocked and wanted):
            waiting += self._inputs.put_back() if self._inputs.lifted else self._inputs.lift()
        batch = self._speed(demand, now_s) if self.powered or demands.rpm else []
        controlword = power.controlword(self._state, demands.controlword, on=self.powered)
        if self.powered and self._was_enabled:
            controlword = demands.controlword  # What has dropped out by itself is not switched on again.
        elif controlword == power.ENABLE_OPERATION and (waiting or self._awaits_answer):
            controlword = demands.controlword
        return batch + demands.control(controlword, current_ma, now_s, repeat=self.active)

    def _speed(self, demand: DriveDemand, now_s: float) -> list[Frame]:
        demands, counts, max_rpm = self._demands, self._odometer.own_counts, self.config.max_rpm
        may_run = self.powered and self._state is power.ENABLED and not self._locked_out
        if not (may_run and demand.speed_rpm and demand.fence_counts > 0):
            return [demands.stop()]
        direction = 1 if demand.speed_rpm > 0 else -1
        if direction != demands.direction:
            self._transfers.waiting.append(Step(objects.LIMITS[direction]))
            return demands.arm(direction, counts, demand.fence_counts)
        if not demands.rpm and (self._transfers.waiting or self._awaits_answer):
            return demands.arm(direction, counts, demand.fence_counts)
        rpm = round(min(max(demand.speed_rpm, -max_rpm), max_rpm))
        self._odometer.expect(rpm, now_s)
        return [demands.run(rpm, counts, demand.fence_counts)]

    @property
    def _awaits_answer(self) -> bool:
        """To a transfer that must be confirmed before the motor starts. A routine check need not be."""
        asked = self._transfers.asked
        return asked is not None and not asked.routine

    def _settle(self, now_s: float) -> list[Frame]:
        demands, odometer = self._demands, self._odometer
        if odometer.still and self._state not in power.POWERED:
            self.phase = RUNNING
            if self._problem not in FAULTS:
                self._problem, self._detail = None, ""
            batch = demands.arm(1, odometer.own_counts, 1)
            demands.direction = 0
            return batch
        if now_s - self._phase_s > COAST_S:
            self._refuse(Refusal("keeps turning although it was told to stop; cut its power"), now_s)
            return []
        controlword = power.controlword(self._state, demands.controlword, on=False)
        if not odometer.still and self._state is not power.FAULT:
            controlword = power.QUICK_STOP
        return demands.control(controlword, demands.current_limit_ma, now_s, repeat=True)

    def ask(self, now_s: float, dt_s: float) -> list[Frame]:
        transfers, batch = self._transfers, []
        self._silent_s += dt_s if self.phase in (RUNNING, SETTLING) else 0.0
        silent_s = max(self._silent_s, transfers.unanswered_s)
        if silent_s > (SILENCE_S if self._identity else FIRST_SILENCE_S):
            self.lose(self._network.why_silent(self.node, silent_s), now_s)
        if self.phase is GREETING:
            if now_s < self._retry_s:
                return []
            if transfers.idle:
                transfers.waiting.append(Step(objects.CONTROLWORD, write=self._blind_stop(now_s)))
        elif transfers.idle:
            batch = self._plan(now_s)
        request = transfers.request(now_s, dt_s)
        if transfers.asked and transfers.asked_s == now_s:
            self._demands.watch(transfers.asked.entry)
        return request + batch

    def _blind_stop(self, now_s: float) -> int:
        if self._brake_until_s is None:
            self._brake_until_s = now_s + _FIRST_TAIL_S
        return power.QUICK_STOP if now_s < self._brake_until_s else power.DISABLE_VOLTAGE

    def _plan(self, now_s: float) -> list[Frame]:
        transfers = self._transfers
        if self.phase is SETUP:
            try:
                transfers.waiting += self._contact.next_steps(self._odometer, self._inputs)
            except Refusal as refusal:
                self._refuse(refusal, now_s)
                return []
            if self._mark not in (0, self._odometer.mark) and self._problem is DriveProblem.NO_LINK:
                self._report(DriveProblem.COUNT_LOST, _RESTARTED, now_s)  # Its boot-up frame went unheard.
            if transfers.waiting:
                return [(NMT, bytes((frames.ENTER_PRE_OPERATIONAL, self.node)))]
            self.phase, self._phase_s = SETTLING, now_s
            self._mark, self._warning = self._odometer.mark, self._contact.warning
            self._identity = self._contact.identity
        if self.phase is SETTLING and not self._odometer.speedometer.started:
            return [(NMT, bytes((frames.START, self.node)))]
        pause_s = _CHECK_S if self.active else _IDLE_CHECK_S
        if self.phase is RUNNING and now_s - transfers.asked_s >= pause_s:
            transfers.waiting.append(self._next_check())
        return []

    def _next_check(self) -> Step:
        """What the PDOs carry is checked only with the power on, when they are repeated."""
        fence = objects.LIMITS[self._demands.direction or 1]
        rare = (objects.TEMPERATURE_C, *objects.MARKS, *self._safety)
        often = [objects.FAULTS, objects.MARKS[0]]
        if self.powered:
            often[1:] = [fence, *objects.CURRENT_LIMITS, *[objects.ACTIVE_INPUTS] * self._inputs.kept]
        self._checks += 1
        round_, turn = divmod(self._checks, len(often) + 1)
        return self._check(often[turn - 1] if turn else rare[round_ % len(rare)])._replace(routine=True)

    def _check(self, entry: frames.Entry) -> Step:
        return Step(entry, expect=(self._safety | mark_values(self._odometer)).get(entry))

    def parting(self) -> list[Frame]:
        """A motor that still turns keeps its power, to brake with, until the heartbeat is missed."""
        if self.phase is GREETING:
            return []
        stop = power.DISABLE_VOLTAGE if self._odometer.still else power.QUICK_STOP
        return [sdo_request(self.node, objects.CONTROLWORD, stop)]

    # What the answers mean

    def synced(self, now_s: float) -> None:
        self._missed += self.awaited
        self.awaited, self._answered, self._synced_s = self._answered, False, now_s

    def take(self, function: int, data: bytes, now_s: float) -> None:
        try:
            if function == STATUS_PDO and self.phase in (RUNNING, SETTLING) and len(data) == STATUS.size:
                self._take_status(data, now_s)
            elif function == SDO_REPLY:
                self._contact.overhear(data)
                if answer := self._transfers.answer(data):
                    self._take_answer(*answer, now_s)
            elif function == EMERGENCY and self.phase is RUNNING:
                self._emergencies |= (faults := int.from_bytes(data[3:5], "little"))
                self._take_faults(faults, now_s)
            elif function == HEARTBEAT and data == frames.BOOT_UP and self.phase is not GREETING:
                raise Refusal(_RESTARTED, DriveProblem.COUNT_LOST)
        except Refusal as refusal:
            self._refuse(refusal, now_s)

    def _take_status(self, data: bytes, now_s: float) -> None:
        statusword, counts, current_ma = STATUS.unpack(data)
        odometer, placed = self._odometer, self.awaited
        self.awaited, self._answered, self._silent_s = False, True, 0.0
        self._take_state(power.state_of(statusword))
        if not odometer.reachable(counts, now_s, self.config.max_rpm):
            odometer.broken = True
            raise Refusal(
                "lost its count, which jumped further than the motor can turn", DriveProblem.COUNT_LOST
            )
        # A late answer is left out. On a link that is always slow, every other one has to do.
        self._skipped = now_s - self._synced_s > ANSWER_S and not self._skipped
        if placed and not self._skipped:
            self._current_ma, self._current_s = current_ma, min(self._synced_s + _SAMPLE_DELAY_S, now_s)
            odometer.record(counts, self._current_s, self._demands.rpm)

    def _take_state(self, state: power.State) -> None:
        dropped = self._state is power.ENABLED and state is not power.ENABLED
        self._state = state
        if not self.powered:
            self._was_enabled &= state in power.POWERED
        elif state is power.ENABLED:
            self._was_enabled = True
        elif dropped:
            self._transfers.waiting.appendleft(Step(objects.FAULTS))

    def _take_answer(self, step: Step, reply: frames.Reply, now_s: float) -> None:
        entry, value = step.entry, reply.value
        if reply.abort_code:
            raise Refusal(why_aborted(step, reply.abort_code))
        if self.phase is GREETING:
            self.phase, self._contact = SETUP, Contact(self.config, self.node, self._safety)
        elif step.write is not None:
            return
        elif entry == objects.FAULTS:
            self._take_faults(value, now_s)
        elif entry == objects.TEMPERATURE_C:
            self._temperature_c, self._temperature_s = value, now_s
        elif entry == objects.ACTIVE_INPUTS:
            self._inputs.see(value)
        elif step.expect is None and entry not in self._demands.values:
            self._contact.found[entry] = value
        elif not (self._demands.accepts(value) if step.expect is None else value == step.expect):
            self._take_mismatch(step, value)

    def _take_mismatch(self, step: Step, value: int) -> None:
        if step.tries_left:
            self._transfers.waiting.appendleft(step._replace(tries_left=step.tries_left - 1))
        elif step.entry in objects.MARKS and self.phase is RUNNING:
            raise Refusal(_RESTARTED, DriveProblem.COUNT_LOST)
        else:
            wanted = self._demands.values.get(step.entry, step.expect)
            raise Refusal(
                f"holds {value} in {step.entry} instead of {wanted}; check its type and its firmware"
            )

    def _take_faults(self, faults: int, now_s: float) -> None:
        if faults & objects.OVER_TEMPERATURE:
            self._report(DriveProblem.OVER_TEMPERATURE, "is too hot", now_s)
        elif faults & objects.OVER_VOLTAGE:
            self._report(DriveProblem.OVER_VOLTAGE, "reports over-voltage", now_s)
        elif self.powered and self._was_enabled and self._state is not power.ENABLED:
            if self._problem is None:
                self._report(*_why_off(faults | self._emergencies), now_s)
        elif self._problem in FAULTS or (self.phase is RUNNING and not self.powered):
            self._problem, self._detail = None, ""

    # When things go wrong

    def lose(self, cause: str, now_s: float) -> None:
        self._start_over(DriveProblem.NO_LINK, cause, now_s)

    def _refuse(self, refusal: Refusal, now_s: float) -> None:
        self._retry_s = now_s if self.phase is RUNNING else now_s + RETRY_S
        self._start_over(refusal.problem, str(refusal), now_s)

    def _report(self, problem: DriveProblem, cause: str, now_s: float) -> None:
        if rpm := max(abs(self._demands.rpm), abs(self._odometer.speedometer.speed_rpm)):
            self._brake_until_s = now_s + rpm / 60 / self.config.ramp_turns_s2 + BRAKING_TAIL_S
        self._problem, self._locked_out = problem, self._demand.enable
        self._detail = f"The {self.config.name} drive {cause}."

    def _start_over(self, problem: DriveProblem, cause: str, now_s: float) -> None:
        self._report(problem, cause, now_s)
        self.phase, self._silent_s = GREETING, 0.0
        self._demands.rpm = self._demands.direction = 0
        self.powered = self.awaited = self._answered = False
        self._transfers.clear()
        self._odometer.lose_track()


def _why_off(faults: int) -> tuple[DriveProblem, str]:
    if faults & objects.HEARTBEAT_LOST:
        return DriveProblem.NO_LINK, "missed the controller's heartbeat, and has stopped by itself"
    return DriveProblem.POWER_LOST, f"has switched itself off, with {faults:#06x} in {objects.FAULTS}"
