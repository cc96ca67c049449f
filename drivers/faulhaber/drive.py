"""One drive, between the core and its line: its status, and what its answers mean. It knows no port."""

import random
from collections.abc import Callable

from drivers.common.config import DriveConfig
from drivers.common.health import COUNT_JUMPED, FAULTS, KEEPS_TURNING, RETRY_S, Health, Refusal
from drivers.common.odometer import Odometer
from drivers.faulhaber import checks, setup, wire
from drivers.faulhaber.agenda import Agenda
from drivers.faulhaber.blocking import Blocking, noted_mask
from drivers.faulhaber.contact import RUNNING, SETUP, Contact
from drivers.faulhaber.output import Output
from drivers.faulhaber.setup import Step
from drivers.protocols import DriveDemand, DriveProblem, DriveStatus, Reading

_NOTHING = Step("")
_SHIFT_TRIES = 3


class Wakeup:
    """How a drive tells its line that a demand cannot wait."""

    __slots__ = ("listener", "pending")

    def __init__(self) -> None:
        self.pending = False
        self.listener: Callable[[], None] | None = None
        """Set only while a task serves the line, so that a line in lock-step can be copied."""

    def request(self) -> None:
        self.pending = True
        if self.listener:
            self.listener()


class FaulhaberDrive:
    """`read` and `write` are for the core, and touch memory only. The other public names are for `Line`."""

    __slots__ = (
        "_asked", "_blocking", "_gauges", "_health", "_odometer", "_shifts_ignored", "_skipped_position",
        "agenda", "config", "contact", "output", "wakeup",
    )  # fmt: skip

    def __init__(
        self, config: DriveConfig, resume: tuple[int, int] | None = None, rng: random.Random | None = None
    ) -> None:
        self.config, self.wakeup = config, Wakeup()
        self._health, self._blocking = Health(config.name), Blocking(config)
        self._odometer = Odometer(resume, rng or random.Random())
        self.contact, self.output = Contact(config), Output(config, self._health)
        self.agenda = Agenda(config, self.contact, self._health, self.output, self._odometer, self._blocking)
        self._asked = _NOTHING
        self._gauges = {"GRC": (0, 0.0), "TEM": (0, 0.0)}
        self._skipped_position, self._shifts_ignored = False, 0

    def read(self, now_s: float) -> DriveStatus:
        odometer, contact, health = self._odometer, self.contact, self._health
        running = contact.phase is RUNNING
        current_ma, current_s = self._gauges["GRC"]
        temperature_c, temperature_s = self._gauges["TEM"]
        return DriveStatus(
            running and health.problem is None,
            health.problem,
            health.detail,
            self.output.power.seen_on,
            Reading(odometer.own_counts + odometer.origin_counts, running, now_s - odometer.sampled_s),
            odometer.speedometer.speed_rpm,
            Reading(abs(current_ma), running, now_s - current_s),
            Reading(temperature_c, running, now_s - temperature_s),
            contact.mark,
            odometer.origin_counts,
            self.agenda.cycle_s,
            contact.link_errors,
            contact.identity,
            contact.warning,
            self._blocking.cause,
        )

    def write(self, demand: DriveDemand, now_s: float) -> None:
        if self.agenda.notice_demand(self.output.take(demand, now_s), now_s):
            self.wakeup.request()

    # What to say

    @property
    def powered(self) -> bool:
        return self.output.power.told_on

    def stop_commands(self, now_s: float) -> tuple[str, ...]:
        if commands := self.output.stop_commands(now_s):
            self._blocking.cause = ""
        return commands

    def request(self, now_s: float) -> tuple[str, ...]:
        """The next set commands, and last a query."""
        step = self.agenda.next(now_s)
        if step.query == "CST":
            step = self.output.with_power(step)
        self._asked = step
        return (*step.sets, *step.once, step.query)

    # What the answers mean. Each `_take…` tells whether its reply is believed, or raises `Refusal`.

    def greeted(self, drive_type: str, now_s: float) -> None:
        self.contact.begin(drive_type, now_s)
        self.agenda.identify()

    def answer(self, reply: str, sampled_s: float, prompt: bool, now_s: float) -> bool:
        """False if the reply is not believed, and the line has to get back in step."""
        step, value = self._asked, wire.number(reply)
        query = step.query
        try:
            if query == "GSER":
                believed = self.contact.take_serial_number(step, reply)
            elif value is None:
                return False
            elif query == "POS":
                believed = self._take_position(step, value, sampled_s, prompt)
            elif query in checks.PLAUSIBLE:
                if value not in checks.PLAUSIBLE[query]:
                    return False
                self._gauges[query], believed = (value, sampled_s), True
            else:
                believed = self._take_check(step, value)
            if not believed:
                self._asked = step._replace(last_try=True)
                return False
            if self.contact.phase is SETUP and not self.agenda.steps:
                self._finish_setup(now_s)
            self.agenda.schedule(now_s)
        except Refusal as refusal:
            self._refuse(refusal, now_s)
        self._asked, self.contact.silence_s = _NOTHING, 0.0
        return True

    def _finish_setup(self, now_s: float) -> None:
        if self.output.power.parked:
            self.contact.phase = RUNNING
            self._health.set_up()
        elif self.contact.is_overdue(self.agenda.cycle_s, now_s):
            raise Refusal(KEEPS_TURNING)

    def _take_position(self, step: Step, own_counts: int, sampled_s: float, prompt: bool) -> bool:
        odometer = self._odometer
        if self.contact.phase is RUNNING and not odometer.reachable(
            own_counts, sampled_s, odometer.likely_rpm
        ):
            if not step.last_try:
                return False
            if not odometer.reachable(own_counts, sampled_s, self.config.max_rpm):
                odometer.broken = True
                raise Refusal(COUNT_JUMPED, DriveProblem.COUNT_LOST)
        if odometer.shifting:
            self._settle_shift(own_counts)
        elif not prompt and not self._skipped_position:
            # Nobody knows when a delayed answer was sampled. On a link that is always slow, it has to do.
            self._skipped_position = True
            self.agenda.steps.appendleft(Step("POS"))
            return True
        self._skipped_position = False
        odometer.record(own_counts, sampled_s, self.output.sent_rpm)
        return True

    def _settle_shift(self, own_counts: int) -> None:
        if self._odometer.settle_shift(own_counts):
            self._shifts_ignored = 0
            return
        self._shifts_ignored += 1
        if self._shifts_ignored >= _SHIFT_TRIES:
            raise Refusal("does not shift its origin (HO), so the fence cannot be armed")
        self.agenda.drop()
        self.agenda.steps.append(setup.setting("HOSP", "GHOSP", self._odometer.homing_tag()))

    def _take_check(self, step: Step, value: int) -> bool:
        if step.query == "OST":
            return self._take_operating_state(step, value)
        if self.contact.phase is SETUP and step.query in checks.MARK_QUERIES and not step.sets:
            return self._take_mark(step, value)
        if step.expect is not None:
            return self._take_setting(step, checks.relevant_bits(step, value))
        if step.query != "IOC":
            return self.contact.take_motor_value(step, value)
        self._blocking.keep(value)
        self.agenda.steps.appendleft(
            Step("IOC", expect=value)
        )  # it will be written back, so it must be right
        return True

    def _take_operating_state(self, step: Step, word: int) -> bool:
        health, fault = self._health, checks.fault(word)
        known = health.problem if health.problem in FAULTS else None
        if (fault is not known or word & setup.RUNNING_BY_ITSELF) and not step.last_try:
            return False
        if word & setup.RUNNING_BY_ITSELF:
            raise Refusal("runs a stored program or a homing sequence; remove it from the drive")
        if fault:
            health.report(fault, FAULTS[fault])
        elif known:
            health.clear()
        if self._blocking.kept:
            self._blocking.see(word, self.output.sent_rpm)
        return True

    def _take_mark(self, step: Step, tag: int) -> bool:
        odometer, noted = self._odometer, 0
        if step.query == "GCORRIDOR":
            noted = self._blocking.left_lifted = noted_mask(tag)
        if tag != step.expect and not step.last_try and (noted or not odometer.broken):
            return False
        odometer.broken |= tag != step.expect and not noted
        if step.query == checks.MARK_QUERIES[-1]:
            self.agenda.set_up()
            self.contact.mark = odometer.mark
        return True

    def _take_setting(self, step: Step, value: int) -> bool:
        if value == step.expect:
            if step.query == "CST":
                self.output.confirm(on=bool(value & setup.ENABLED))
            return True
        if step.query == "GCORRIDOR" and not step.sets and self._blocking.is_own_note(value):
            return True
        if step.last_try:
            raise checks.mismatch(step, value, running=self.contact.phase is RUNNING)
        return False

    # When things go wrong

    def missed(self, asked_s: float, longest_s: float, now_s: float) -> None:
        """There was no answer, or none to believe."""
        if self.contact.miss(asked_s, longest_s, self.agenda.cycle_s, now_s):
            self.lose("does not answer; check its power, its cable, and its baud rate and node", now_s)
        elif self._asked.query:
            self.agenda.repeat(self._asked)
        self._asked = _NOTHING

    def lose(self, cause: str, now_s: float) -> None:
        self._health.report(DriveProblem.NO_LINK, cause)
        self._start_over(now_s)

    def _refuse(self, refusal: Refusal, now_s: float) -> None:
        # A drive's own fault explains why it does not obey, unless it is another drive that answers.
        if self._health.problem not in FAULTS or refusal.problem is DriveProblem.WRONG_DRIVE:
            self._health.report(refusal.problem, str(refusal))
        self._start_over(now_s)

    def _start_over(self, now_s: float) -> None:
        self.agenda.due_s = now_s if self.contact.phase is RUNNING else now_s + RETRY_S
        self.agenda.drop()
        self.contact.end()
        self._odometer.lose_track()
        self._asked = _NOTHING
