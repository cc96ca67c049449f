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
from controller.mechanism.executive import Executive
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.persistence import Persistence
from controller.mechanism.references.reconfiguration import FIXED_KEYS, rebuilt, with_numbers
from controller.mechanism.references.restore import number, remember
from controller.mechanism.reporting import describe
from controller.mechanism.sequences.initialization import Initialization
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.speed_steps import SpeedSteps
from controller.mechanism.states import Mode
from controller.mechanism.supervision import warnings
from controller.mechanism.supervision.faults import Supervision
from controller.settings.schema import Settings

_NOTHING_STORED = Memory()


class Deviator:
    def __init__(
        self, settings: Settings, stored: Memory = _NOTHING_STORED, next_command_id: int = 1
    ) -> None:
        self.settings = settings
        self._executive = Executive(Assembly(settings), next_command_id)
        self._assembly.counters = stored.counters
        self._supervision = Supervision(relay=settings.ethercat.relay_channel is not None)
        self._persistence = Persistence(stored)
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
        return "the inhibit input is open" if self._assembly.sensors.switches.inhibit else ""

    def scan(self, inputs: Inputs, dt_s: float, commands: Iterable[Command] = ()) -> Outputs:
        executive = self._executive
        executive.book.advance(dt_s)
        self._shown_faults = executive.alarms.faults
        executive.assembly.read(inputs, dt_s)
        found = []
        for fault in self._supervision.check(executive.assembly, dt_s):
            executive.trip(fault)
            found.append(fault)
        replies = tuple([self._answer(command, inputs) for command in commands]) if commands else ()
        if inhibit := self._inhibit:
            executive.abort(f"Stopped, because motion is inhibited: {inhibit}.")
        executive.scan(dt_s)

        assembly, active, at_rest = executive.assembly, executive.alarms, executive.at_rest
        faulted = self.state is State.FAULT
        resetting = faulted and executive.resetting
        motor_power = self._supervision.relay.scan(
            assembly, dt_s, faulted=faulted, at_rest=at_rest, resetting=resetting and not found
        )
        if resetting:
            executive.finish_reset(self._supervision, found)
        if at_rest:
            if assembly.target:
                self._requested_focus = assembly.target.name
            warnings.watch_hold(assembly, active)
            warnings.watch_speed(assembly, active)
        warnings.watch_motor_data(assembly, active)
        warnings.watch_focus(assembly, active, idle=self.state is State.IDLE)
        warnings.show(active, alarms.INHIBITED, inhibit)
        warnings.show(active, alarms.STATE_NOT_STORED, inputs.storage_problem)

        memory = self._persistence.scan(assembly, at_rest=at_rest, storing=inputs.storing, dt_s=dt_s)
        for train in assembly.trains:
            train.write(self._persistence.may_start)
        pos, abl, tilt = assembly.motors
        ended = executive.book.take_ended()
        return Outputs(pos.demand, abl.demand, tilt.demand, motor_power, at_rest, replies, ended, memory)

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
        executive, assembly = self._executive, self._assembly
        match command:
            case commands.Stop():
                return executive.stop()
            case commands.GoTo() | commands.MoveTo():
                self._require_free_to_move(State.IDLE, State.MOVING, manual=False)
                move = planning.plan_move(assembly, command)
                self._requested_focus = move.name
                return executive.begin(name, move)
            case commands.Initialize(full):
                self._require_free_to_move(State.UNINITIALIZED, State.IDLE, manual=False)
                return executive.begin(
                    name, Initialization(assembly, self._persistence, home=full, calibrate=full)
                )
            case commands.Calibrate():
                self._require_free_to_move(State.IDLE, manual=self._manual)
                return executive.begin(
                    name, Initialization(assembly, self._persistence, home=False, calibrate=True)
                )
            case commands.Jog() | commands.StepTest():
                self._require_free_to_move(State.UNINITIALIZED, State.IDLE, manual=True)
                if not assembly.answering:
                    raise Refused("The drives and sensors are not all answering yet. Try again in a moment.")
                jog = (
                    Jogging(assembly, command)
                    if isinstance(command, commands.Jog)
                    else SpeedSteps(assembly, command)
                )
                self._requested_focus = ""
                return executive.begin(name, jog)
            case commands.Reset():
                return executive.reset(self._shown_faults)
            case commands.Lock(reason):
                self._persistence.lock_reason = planning.lock_reason(reason)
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
                self._require(State.IDLE)
                position, settings = planning.taught(assembly, self.settings, command.name)
                self._configure(settings, inputs)
                return executive.at_once(name, f"Taught {position}.")
            case commands.Configure(settings):
                self._require_rest()
                self._configure(settings, inputs)
                return executive.at_once(name, "The configuration is in force.")
            case _:
                assert_never(command)

    def _require(self, *allowed: State) -> None:
        if self.state is State.FAULT:
            name, message = self._executive.alarms.faults[0]
            raise Refused(f"There is a fault, {name}: {message} {alarms.ALARMS[name].remedy}")
        if self.state not in allowed:
            raise Refused(_BUSY_REASONS[self.state])

    def _require_rest(self) -> None:
        if not self._executive.at_rest:
            raise Refused("The mirror is moving. Wait, or stop it first.")

    def _require_free_to_move(self, *allowed: State, manual: bool) -> None:
        if self._inhibit:
            raise Refused(f"Motion is inhibited: {self._inhibit}.")
        if manual != self._manual:
            raise Refused(
                "Switch manual mode on first." if manual else "Manual mode is on. Switch it off first."
            )
        self._require(*allowed)

    def _configure(self, settings: Settings, inputs: Inputs) -> None:
        self.settings = settings
        self._executive.assembly = assembly = rebuilt(self._assembly, settings)
        assembly.read(inputs, 0.0)
        if self.state is not State.FAULT:
            self._executive.mode.rest(referenced=assembly.referenced)

    # Checkpoints

    def _filters(self) -> dict[str, object]:
        supervision = self._supervision
        filters: dict[str, object] = {"clutch": supervision.clutch, "relay": supervision.relay}
        filters |= supervision.watches
        for train in self._assembly.trains:
            filters |= {f"{train.NAME}_{name}": part for name, part in train.filters.items()}
        return filters

    def checkpoint(self) -> Checkpoint | None:
        """None unless at rest: only then is the whole state a few plain values."""
        assembly = self._assembly
        resting = self._executive.at_rest and not self._executive.resetting
        if not (resting and all(motor.dormant for motor in assembly.motors)):
            return None
        numbers = {key: number(assembly.settings, key) for key in FIXED_KEYS}
        for name, part in self._filters().items():
            numbers |= {f"{name}/{field}": float(value) for field, value in vars(part).items()}
        return Checkpoint(
            memory=remember(assembly, clean=True, lock_reason=self._persistence.lock_reason),
            stored=self._persistence.stored,
            next_command_id=self._executive.book.next_id,
            manual=self._manual,
            requested_focus=self._requested_focus,
            alarms=self.alarms,
            numbers=numbers,
        )

    @classmethod
    def from_checkpoint(cls, settings: Settings, checkpoint: Checkpoint) -> Self:
        memory, numbers = checkpoint.memory, checkpoint.numbers
        core = cls(with_numbers(settings, numbers), memory, checkpoint.next_command_id)
        core.settings, core._manual, core._requested_focus = (
            settings,
            checkpoint.manual,
            checkpoint.requested_focus,
        )
        executive, assembly = core._executive, core._assembly
        assembly.rotation.clutch_zero_deg = memory.clutch_zero_deg
        assembly.tilt.zero_counts = memory.scale_zero_counts
        assembly.target = memory.target
        for name, part in core._filters().items():
            for field, value in vars(part).items():
                setattr(part, field, type(value)(numbers.get(f"{name}/{field}", value)))
        executive.alarms = AlarmList(checkpoint.alarms)
        resting = State.IDLE if assembly.referenced else State.UNINITIALIZED
        executive.mode = Mode(State.FAULT if executive.alarms.faults else resting)
        core._persistence.stored = checkpoint.stored
        core._persistence.note(assembly)
        return core


_BUSY_REASONS = {
    State.UNINITIALIZED: "The deviator is not initialized. Initialize it first.",
    State.INITIALIZING: "The deviator is initializing. Wait, or stop it first.",
    State.MOVING: "The mirror is moving. Wait, or stop it first.",
    State.STOPPING: "The mirror is still stopping. Try again in a moment.",
}
