"""The core: inputs and commands in, outputs out. It has no clock, file or socket.

One scan reads the devices, supervises them, takes the commands, steps the running one, and sets the demands.
"""

from collections.abc import Iterable
from typing import Self, assert_never

from controller.mechanism import planning
from controller.mechanism.admission import admit
from controller.mechanism.api import alarms, commands
from controller.mechanism.api.alarms import Alarm, AlarmList
from controller.mechanism.api.commands import Command, Refused, Reply
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.api.memory import Memory
from controller.mechanism.api.snapshot import Snapshot, State
from controller.mechanism.checkpoint import Checkpoint, Filters
from controller.mechanism.dispatch import Dispatch
from controller.mechanism.executive import Executive
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.persistence import Persistence
from controller.mechanism.references.reconfiguration import fixed_numbers, rebuilt, with_numbers
from controller.mechanism.references.restore import remember, restored
from controller.mechanism.references.verdicts import end_doubt
from controller.mechanism.reporting import describe
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.supervision import warnings
from controller.mechanism.supervision.faults import Supervision
from controller.settings.schema import Settings

_NOTHING_STORED = Memory()
_INHIBIT_INPUT = "the inhibit input is open"


class Deviator:
    def __init__(
        self, settings: Settings, stored: Memory = _NOTHING_STORED, next_command_id: int = 1
    ) -> None:
        self.settings = settings
        self._executive = Executive(restored(settings, stored), next_command_id)
        self._dispatch = Dispatch(self._executive)
        self._supervision = Supervision.starting(relay=settings.ethercat.relay_channel is not None)
        self._persistence = Persistence(stored.lock_reason)
        self._persistence.note(self._assembly)
        self._manual = False
        self._requested_focus = ""
        self._shown_faults: tuple[Alarm, ...] = ()

    @property
    def _assembly(self) -> Assembly:
        return self._executive.assembly

    @property
    def state(self) -> State:
        return self._executive.state

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return self._executive.alarms.active

    @property
    def _inhibit(self) -> str:
        if self._persistence.lock_reason:
            return f"locked ({self._persistence.lock_reason})"
        return _INHIBIT_INPUT if self._assembly.inhibit.active else ""

    def scan(self, inputs: Inputs, dt_s: float, commands: Iterable[Command] = ()) -> Outputs:
        executive = self._executive
        executive.book.advance(dt_s)
        self._shown_faults = executive.alarms.faults
        executive.assembly.read(inputs, dt_s)
        supervision = self._supervision
        found = supervision.check(executive.assembly, dt_s, manual=self._manual)
        for fault in found:
            executive.trip(fault)
        replies = tuple([self._answer(command, inputs) for command in commands]) if commands else ()
        if inhibit := self._inhibit:
            self._stop(f"Stopped, because motion is inhibited: {inhibit}.")
        executive.scan(dt_s)

        assembly, active = executive.assembly, executive.alarms
        faulted = self.state is State.FAULT
        resetting = executive.resetting or self._dispatch.recovery is not None
        motor_power = supervision.relay.scan(
            assembly, dt_s, faulted=faulted, at_rest=executive.at_rest, resetting=resetting and not found
        )
        if resetting and executive.at_rest:
            self._reset(found, dt_s)
        if at_rest := executive.at_rest:
            if assembly.target and assembly.tilt.referenced:
                self._requested_focus = assembly.target.name
            warnings.watch_hold(assembly, active)
            warnings.watch_speed(assembly, active)
            warnings.watch_witnesses(assembly, active)
        if supervision.restart:
            warnings.show(active, alarms.DRIVE_RESTARTED, supervision.restart)
        warnings.show(active, alarms.CONTACT_LOST, supervision.silence)
        warnings.watch_motor_data(assembly, active)
        warnings.watch_focus(assembly, active, idle=self.state is State.IDLE)
        warnings.show(active, alarms.INHIBITED, inhibit)
        warnings.show(active, alarms.STATE_NOT_STORED, inputs.storage_problem)

        memory = self._persistence.scan(assembly, at_rest=at_rest, storing=inputs.storing, dt_s=dt_s)
        for train in assembly.trains:
            train.write(self._persistence.may_start)
        pos, abl, tilt = assembly.motors
        ended = executive.book.take_ended()
        # A command that waits for the bus must not keep it from being opened again.
        quiet = at_rest or (
            self._persistence.clean and not assembly.sensors.bus_up and bool(supervision.silence)
        )
        return Outputs(pos.demand, abl.demand, tilt.demand, motor_power, quiet, replies, ended, memory)

    def _reset(self, found: list[Fault], dt_s: float) -> None:
        """With faults `found` in this scan a Reset fails at once. Else it waits for the relay's drives."""
        executive, dispatch = self._executive, self._dispatch
        if self.state is State.FAULT:
            if dispatch.patient(dt_s) if found else self._supervision.relay.drives_excused:
                return
            if not found:  # the end of the relay's excuse may bring one to light
                found = self._supervision.check(executive.assembly, 0.0, manual=self._manual)
            executive.finish_reset(found, everything=dispatch.recovery is not None)
        if dispatch.recovery:
            dispatch.start_recovery()

    def _stop(self, why: str) -> None:
        self._dispatch.cancel_recovery(why)
        self._executive.abort(why)

    def snapshot(self) -> Snapshot:
        return describe(
            self._executive,
            requested_focus=self._requested_focus,
            lock_reason=self._persistence.lock_reason,
            manual=self._manual,
        )

    # Commands

    def _answer(self, command: Command, inputs: Inputs) -> Reply:
        # One sample of the input is enough to refuse a start, though not to end a move.
        inhibit = self._inhibit or (_INHIBIT_INPUT if self._assembly.inhibit.signal else "")
        locked = bool(self._persistence.lock_reason)
        try:
            admit(
                command, self._executive, self._dispatch, locked=locked, inhibit=inhibit, manual=self._manual
            )
            return Reply(True, self._start(command, type(command).__name__, inputs), "")
        except Refused as refusal:
            return Reply(False, 0, str(refusal))

    def _start(self, command: Command, name: str, inputs: Inputs) -> int:
        executive, dispatch, assembly = self._executive, self._dispatch, self._assembly
        match command:
            case commands.Stop():
                self._stop("Stopped on request.")
                return executive.stop()
            case commands.GoTo() | commands.MoveTo() | commands.Recover():
                return self._move(command, name)
            case commands.Initialize(full):
                return dispatch.initialize(name, anew=assembly.trains if full else ())
            case commands.Calibrate():
                return dispatch.initialize(name, anew=(assembly.rotation,))
            case commands.Jog() | commands.StepTest():
                command_id, self._requested_focus = dispatch.jog(name, command), ""
                return command_id
            case commands.Reset():
                return executive.reset(self._shown_faults)
            case commands.Lock(reason):
                self._persistence.lock_reason = planning.reason_for("A lock", reason)
                return executive.at_once(name, f"Locked: {self._persistence.lock_reason}")
            case commands.Unlock():
                self._persistence.lock_reason = ""
                return executive.at_once(name, "Unlocked.")
            case commands.SetManual(on):
                self._manual = on
                return executive.at_once(name, f"Manual mode is {'on' if on else 'off'}.")
            case commands.Teach():
                position, settings = planning.taught(assembly, self.settings, command.name)
                self._configure(settings, inputs)
                return executive.at_once(name, f"Taught {position}.")
            case commands.Configure(settings):
                self._configure(settings, inputs)
                return executive.at_once(name, "The configuration is in force.")
            case commands.EndDoubt() | commands.TakeOutOfService() | commands.ReturnToService():
                return executive.at_once(name, self._repair(command, inputs))
            case _:
                assert_never(command)

    def _move(self, command: commands.GoTo | commands.MoveTo | commands.Recover, name: str) -> int:
        assembly, dispatch = self._assembly, self._dispatch
        if isinstance(command, commands.Recover):
            command_id = dispatch.recover(name, planning.recovery_goal(assembly))
        elif isinstance(command, commands.GoTo) and command.recover:
            command_id = dispatch.recover(name, planning.goal_of(assembly, command))
        else:
            command_id = dispatch.move(name, planning.goal_of(assembly, command))
        self._requested_focus = assembly.asked.name if assembly.asked else ""
        return command_id

    def _repair(
        self,
        command: commands.EndDoubt | commands.TakeOutOfService | commands.ReturnToService,
        inputs: Inputs,
    ) -> str:
        assembly = self._assembly
        if isinstance(command, commands.EndDoubt):
            train = planning.axis(assembly, command.axis)
            reason = planning.reason_for("The end of a doubt", command.reason)
            if train.blind:
                raise Refused(f"The {train.SENSOR} is out of service, so there is nothing to believe.")
            end_doubt(train)
            return f"The {train.SENSOR} is believed as it now reads: {reason}"
        part, out = planning.part(command.part), dict(assembly.out_of_service)
        if isinstance(command, commands.TakeOutOfService):
            out[part] = planning.reason_for("Taking a part out of service", command.reason)
            message = f"Out of service: {part} ({out[part]})."
        elif out.pop(part, None) is None:
            raise Refused(f"The {part} is not out of service.")
        else:
            message = f"In service again: {part}."
        self._configure(self.settings, inputs, out)
        return message

    def _configure(self, settings: Settings, inputs: Inputs, out: dict[str, str] | None = None) -> None:
        self.settings, old = settings, self._assembly
        self._executive.assembly = rebuilt(old, settings, old.out_of_service if out is None else out)
        self._assembly.read(inputs, 0.0)
        if self._assembly.tilt.blind != old.tilt.blind or self._assembly.rotation.blind != old.rotation.blind:
            for contact in self._supervision.contacts.values():
                contact.sensor_known = False
        self._executive.rest()

    def checkpoint(self) -> Checkpoint | None:
        """None unless at rest: only then is the whole state a few plain values."""
        executive, assembly = self._executive, self._assembly
        resting = executive.at_rest and not (executive.resetting or self._dispatch.recovery)
        if not (resting and all(motor.dormant for motor in assembly.motors)):
            return None
        memory = remember(assembly, clean=True, lock_reason=self._persistence.lock_reason)
        return Checkpoint(
            memory=memory._replace(scale_zero_counts=assembly.tilt.zero),
            next_command_id=executive.book.next_id,
            manual=self._manual,
            requested_focus=self._requested_focus,
            alarms=self.alarms,
            numbers=fixed_numbers(assembly.settings),
            spared=tuple(sorted(executive.all_culprits - executive.culprits)),
            filters=Filters.copied_from(executive, self._supervision),
        )

    @classmethod
    def from_checkpoint(cls, settings: Settings, checkpoint: Checkpoint) -> Self:
        fixed = with_numbers(settings, checkpoint.numbers)
        core = cls(fixed, checkpoint.memory, checkpoint.next_command_id)
        core.settings, core._manual = settings, checkpoint.manual
        core._requested_focus = checkpoint.requested_focus
        executive = core._executive
        checked = not checkpoint.stored.clean
        executive.assembly = restored(
            fixed, checkpoint.memory if checked else checkpoint.stored, in_force=checked
        )
        if checkpoint.filters:
            core._supervision = checkpoint.filters.copy_into(executive)
        executive.alarms = AlarmList(checkpoint.alarms)
        executive.culprits = executive.all_culprits - set(checkpoint.spared)
        executive.rest()
        core._persistence.note(executive.assembly)
        return core
