"""The core: inputs and commands in, outputs out. It has no clock, file or socket.

One scan reads the devices, supervises them, takes the commands, steps the running one, and sets the demands.
"""

from collections.abc import Iterable
from typing import Self, assert_never

from controller.mechanism import planning
from controller.mechanism.api import alarms, commands
from controller.mechanism.api.alarms import Alarm, AlarmList
from controller.mechanism.api.commands import Command, Refused, Reply
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.api.memory import Checkpoint, Memory
from controller.mechanism.api.snapshot import Snapshot, State
from controller.mechanism.dispatch import Dispatch
from controller.mechanism.executive import Executive
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.persistence import Persistence
from controller.mechanism.references.reconfiguration import FIXED_KEYS, rebuilt, with_numbers
from controller.mechanism.references.restore import number, remember, restored
from controller.mechanism.references.verdicts import end_doubt
from controller.mechanism.reporting import describe
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.states import Mode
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
        self._supervision = Supervision(relay=settings.ethercat.relay_channel is not None)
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
        return self._executive.mode.state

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
        try:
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
                self._require_free_to_move(manual=False)
                return self._move(command, name)
            case commands.Initialize(full):
                self._require_free_to_move(manual=False)
                return dispatch.initialize(name, anew=assembly.trains if full else ())
            case commands.Calibrate():
                self._require_free_to_move(manual=self._manual)
                dispatch.require(State.IDLE)
                return dispatch.initialize(name, anew=(assembly.rotation,))
            case commands.Jog() | commands.StepTest():
                self._require_free_to_move(manual=True)
                command_id, self._requested_focus = dispatch.jog(name, command), ""
                return command_id
            case commands.Reset():
                return executive.reset(self._shown_faults)
            case commands.Lock(reason):
                self._persistence.lock_reason = planning.reason_for("A lock", reason)
                return executive.at_once(name, f"Locked: {self._persistence.lock_reason}")
            case commands.Unlock():
                if not self._persistence.lock_reason:
                    self._require_rest()  # with nothing to do, it would only hide the running command
                self._persistence.lock_reason = ""
                return executive.at_once(name, "Unlocked.")
            case commands.SetManual(on):
                self._require_rest()
                self._manual = on
                return executive.at_once(name, f"Manual mode is {'on' if on else 'off'}.")
            case commands.Teach():
                dispatch.require(State.IDLE)
                position, settings = planning.taught(assembly, self.settings, command.name)
                self._configure(settings, inputs)
                return executive.at_once(name, f"Taught {position}.")
            case commands.Configure(settings):
                self._require_rest()
                self._configure(settings, inputs)
                return executive.at_once(name, "The configuration is in force.")
            case commands.EndDoubt() | commands.TakeOutOfService() | commands.ReturnToService():
                self._require_rest()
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

    def _require_rest(self) -> None:
        if not self._executive.at_rest or self._dispatch.recovery:
            raise Refused("The mirror is moving. Wait, or stop it first.")

    def _require_free_to_move(self, *, manual: bool) -> None:
        if inhibit := self._inhibit or (_INHIBIT_INPUT if self._assembly.inhibit.signal else ""):
            raise Refused(f"Motion is inhibited: {inhibit}.")
        if manual != self._manual:
            raise Refused(
                "Switch manual mode on first." if manual else "Manual mode is on. Switch it off first."
            )

    def _configure(self, settings: Settings, inputs: Inputs, out: dict[str, str] | None = None) -> None:
        self.settings, old = settings, self._assembly
        self._executive.assembly = rebuilt(old, settings, old.out_of_service if out is None else out)
        self._assembly.read(inputs, 0.0)
        if self._assembly.tilt.blind != old.tilt.blind or self._assembly.rotation.blind != old.rotation.blind:
            for contact in self._supervision.contacts.values():
                contact.sensor_known = False
        self._executive.rest()

    # Checkpoints

    def _filters(self) -> dict[str, object]:
        filters = self._supervision.filters
        filters |= {"standing": self._executive.standing, "inhibit": self._assembly.inhibit}
        for train in self._assembly.trains:
            filters |= {f"{train.NAME}_{name}": part for name, part in train.filters.items()}
        return filters

    def checkpoint(self) -> Checkpoint | None:
        """None unless at rest: only then is the whole state a few plain values."""
        assembly = self._assembly
        executive = self._executive
        resting = executive.at_rest and not (executive.resetting or self._dispatch.recovery)
        if not (resting and all(motor.dormant for motor in assembly.motors)):
            return None
        numbers = {key: number(assembly.settings, key) for key in FIXED_KEYS}
        for name, part in self._filters().items():
            numbers |= {f"{name}/{field}": float(value) for field, value in vars(part).items()}
        for fault in executive.alarms.faults:
            spared = (train for train in assembly.trains if fault not in executive.faults_of(train))
            numbers |= {f"{fault.name}/spares_{train.NAME}": 1.0 for train in spared}
        memory = remember(assembly, clean=True, lock_reason=self._persistence.lock_reason)
        return Checkpoint(
            memory=memory._replace(scale_zero_counts=assembly.tilt.zero),
            stored=_NOTHING_STORED,
            next_command_id=self._executive.book.next_id,
            manual=self._manual,
            requested_focus=self._requested_focus,
            alarms=self.alarms,
            numbers=numbers,
        )

    @classmethod
    def from_checkpoint(cls, settings: Settings, checkpoint: Checkpoint) -> Self:
        memory, numbers = checkpoint.memory, checkpoint.numbers
        fixed = with_numbers(settings, numbers)
        core = cls(fixed, memory, checkpoint.next_command_id)
        core.settings, core._manual, core._requested_focus = (
            settings,
            checkpoint.manual,
            checkpoint.requested_focus,
        )
        executive = core._executive
        if checkpoint.stored.clean:
            executive.assembly = restored(fixed, checkpoint.stored)
        else:
            executive.assembly = restored(fixed, memory, in_force=True)
        assembly = executive.assembly
        for name, part in core._filters().items():
            for field, value in vars(part).items():
                setattr(part, field, type(value)(numbers.get(f"{name}/{field}", value)))
        executive.alarms = AlarmList(checkpoint.alarms)
        executive.culprits = {
            (fault.name, train.NAME)
            for fault in executive.alarms.faults
            for train in assembly.trains
            if f"{fault.name}/spares_{train.NAME}" not in numbers
        }
        resting = State.IDLE if assembly.referenced else State.UNINITIALIZED
        executive.mode = Mode(State.FAULT if executive.alarms.faults else resting)
        core._persistence.note(assembly)
        return core
