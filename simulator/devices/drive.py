"""What a Faulhaber MCBL 300x does to its motor: ramps, range limits, current limits, status, memory.

Its language is in drive_commands.py. Settings are kept under the names of the commands that set them.
"""

import math
from collections.abc import Set

from simulator.chance import Chance
from simulator.devices.switches import Switch
from simulator.mechanics.motor import INCREMENTS_PER_TURN, STEP_S, Motor
from simulator.parameters import DriveBehaviour, MotorData, Parameters

POSITION_RANGE = 1_800_000_000
_MOTOR_POLES = 2
_RPM_PER_TURN = 60 / STEP_S  # in one step
MODES = ("CONTMOD", "STEPMOD", "APCMOD", "ENCMOD", "ENCSPEED", "GEARMOD", "VOLTMOD")

# Bits of OST.
CURRENT_LIMITING, DEVIATION, OVER_VOLTAGE, OVER_TEMPERATURE = 1 << 4, 1 << 5, 1 << 6, 1 << 7
_FIRST_INPUT_BIT, _POSITION_REACHED, _HELD_TO_CONTINUOUS = 8, 1 << 16, 1 << 17

# Bits of HB, HP and HD. The fault pin, between these two, has nothing wired to it.
_INPUT_1, _INPUT_3 = 1, 4

# fmt: off
ROM_TUNING = {
    "SP": 30000, "AC": 30000, "DEC": 30000, "POR": 10, "I": 10, "PP": 64, "PD": 4, "CI": 40, "SR": 1,
    "LL+": POSITION_RANGE, "LL-": -POSITION_RANGE, "APL": 0, "DEV": 30000, "DCE": 200, "CORRIDOR": 20,
}
_ROM_SETUP = {
    "EN": 0, "V": 0, "MODE": 0, "SOR": 0, "SIN": 1, "ADR": 0, "NET": 0, "HOSP": 100, "POHOSEQ": 0, "NE": 0,
    "HB": 0, "HP": 7, "HD": 0, "SHA": 0, "SHN": 0, "SHL": 0, "HA": 0, "HN": 0, "HL": 0, "PLC": 1, "PIN": 0,
    "ENCRES": 2048, "STW": 1, "STN": 1000, "MV": 0, "MAV": 25, "LPN": 16, "POLNUM": 2, "BAUD": 9600,
    "NODEADR": 0, "OUT": 0,
}
# fmt: on

# What someone may have left in the flash memory, by the fault that stands for it.
BOOT_FAULTS = {
    "boots_enabled": {"EN": 1, "V": 100},
    "boots_other_answer_mode": {"ANSW": 3},
    "boots_other_baud": {"BAUD": 4800},
    "boots_other_control_mode": {"MODE": MODES.index("STEPMOD"), "SOR": 1},
}


class Drive:
    __slots__ = (
        "_behind_s",
        "_brakes_ahead",
        "_deviating_s",
        "_heat_a2",
        "_heat_s",
        "_latched",
        "_left_in_flash",
        "_logic_supplied",
        "_ramp_turns",
        "_reported_fault",
        "_supplied",
        "_tripped",
        "_winding",
        "announces_boot",
        "behaviour",
        "boots",
        "data",
        "fence_reach",
        "flash",
        "flash_writes",
        "goal",
        "held_to_continuous",
        "messages",
        "motor",
        "name",
        "noise",
        "notify_position",
        "notify_rpm",
        "origin",
        "over_voltage",
        "overheated",
        "position_mode",
        "powered",
        "ramp_rpm",
        "ready_s",
        "serial",
        "settings",
        "stepped_s",
        "switches",
        "temperature_c",
        "unfenced_commands",
    )
    behaviour: DriveBehaviour
    settings: dict[str, int]

    def __init__(self, name: str, motor: Motor, data: MotorData, parameters: Parameters, serial: int) -> None:
        self.name, self.motor, self.data, self.serial = name, motor, data, serial
        self.behaviour = parameters.drive
        self.noise = Chance(f"{name} drive {parameters.seed}")
        wiring = parameters.wiring
        self.flash = self.factory_settings() | {"BAUD": wiring.baud, "NODEADR": wiring.nodes[name]}
        if wiring.shared_line:
            self.flash |= {"NET": 1, "ANSW": 0}
        self.temperature_c = parameters.temperature_c  # of the air around it
        self.switches: tuple[Switch, ...] = ()  # the low and the high one, if wired to its inputs
        self.fence_reach = 0.0  # in increments: a range limit further ahead than this protects nothing
        self.flash_writes = self.unfenced_commands = self.boots = 0
        self.stepped_s = self._heat_s = self._heat_a2 = 0.0
        self.messages: list[tuple[float, bytes]] = []  # unasked lines, with the time at which they start
        self._left_in_flash: dict[str, int] = {}
        self._supplied = self._logic_supplied = True
        self.overheated = self.over_voltage = self.powered = False
        self.boot(-parameters.drive.boot_s, banner=False)

    def factory_settings(self) -> dict[str, int]:
        data = self.data
        rated_ma = round(1000 * data.continuous_a)
        return (ROM_TUNING | _ROM_SETUP) | {
            "LCC": rated_ma,
            "LPC": min(3 * rated_ma, 10000),
            "KN": min(round(1000 / data.back_emf_mv_rpm), 16383),
            "RM": round(1000 * data.resistance_ohm),
            "ANSW": self.behaviour.answer_mode,
        }

    def configure(self, behaviour: DriveBehaviour, data: MotorData, faults: Set[str]) -> None:
        self.behaviour, self.data = behaviour, data
        self._winding = (data.resistance_ohm, data.back_emf_mv_rpm, data.winding_time_s)
        self._brakes_ahead = behaviour.limit_braking == "ahead"
        self.overheated = f"{self.name}.over_temperature" in faults
        self.over_voltage = f"{self.name}.over_voltage" in faults
        self._left_in_flash = {}
        for fault, settings in BOOT_FAULTS.items():
            if f"{self.name}.{fault}" in faults:
                self._left_in_flash |= settings
        self.update_power()

    def boot(self, now_s: float, banner: bool = True) -> None:
        self.settings = self.flash | self._left_in_flash
        self.boots, self.announces_boot = self.boots + 1, banner
        self.ready_s = now_s + self.behaviour.boot_s if self._logic_supplied else math.inf
        increments = math.floor(self.motor.hall_counts(self.motor.turns))
        kept = increments % INCREMENTS_PER_TURN if self.behaviour.boots_at_rotor_angle else 0
        self.origin = increments - kept
        self.goal = kept
        self.position_mode = self.held_to_continuous = self._tripped = self._reported_fault = False
        self.notify_position: int | None = None
        self.notify_rpm: int | None = None
        self._latched = 0
        self._deviating_s = self._behind_s = self._ramp_turns = self.ramp_rpm = 0.0
        self.messages.clear()
        if banner and self.behaviour.banner and self._logic_supplied:
            self.messages.append((self.ready_s, b"FAULHABER MCBL3006S-RS\r\n"))
        self.update_power()

    def supply(self, now_s: float, *, motor: bool, logic: bool) -> None:
        """Without its logic's supply it hears nothing, and keeps only its flash."""
        if logic != self._logic_supplied:
            self._logic_supplied, self._supplied = logic, motor
            self.boot(now_s)
        elif motor != self._supplied:
            self._supplied = motor
            if not self.behaviour.resumes_after_undervoltage:
                self.settings["V"] = 0
            self.update_power()

    def update_power(self) -> None:
        if self.overheated:
            self._tripped = True
            if self.behaviour.needs_enable_after_overheating:
                self.settings["EN"] = 0
        elif self._tripped and self.settings["V"] == 0 and abs(self.motor.rpm) < 50:
            self._tripped = False
        booted = self.ready_s <= self.stepped_s + STEP_S
        powered = bool(self.settings["EN"]) and self._supplied and booted and not self._tripped
        if powered != self.powered:
            self.powered = powered
            self.motor.switch_power()
            self.ramp_rpm = self.motor.rpm if powered else 0.0
            self._deviating_s = self._behind_s = self._ramp_turns = 0.0

    @property
    def tripped(self) -> bool:
        return self._tripped

    def position(self, now_s: float) -> int:
        """The Hall count, without its noise. The drive knows no truer one, for HO or for its limits."""
        motor = self.motor
        turns = motor.turns + motor.rpm * (now_s - self.stepped_s) / 60.0
        position = math.floor(motor.hall_counts(turns)) - self.origin
        if not self.settings["APL"] and abs(position) > POSITION_RANGE:
            wrapped = int(math.copysign(POSITION_RANGE, position))
            self.origin += wrapped
            position -= wrapped
        return position

    def read_position(self, now_s: float) -> int:
        return self.position(now_s) + round(self.motor.hall_noise_counts())

    def current_ceiling_ma(self) -> int:
        settings = self.settings
        return min(settings["LCC"], settings["LPC"]) if self.held_to_continuous else settings["LPC"]

    def read_status(self, now_s: float) -> int:
        word = self._fault_bits() | self._latched | self._input_levels(now_s) << _FIRST_INPUT_BIT
        self._latched = 0
        if self.position_mode and abs(self.goal - self.position(now_s)) <= self.settings["CORRIDOR"]:
            word |= _POSITION_REACHED
        return word | _HELD_TO_CONTINUOUS * self.held_to_continuous

    def set_speed(self, rpm: int, now_s: float) -> None:
        settings = self.settings
        if rpm and settings["EN"]:
            position = self.position(now_s)
            ahead = settings["LL+"] - position if rpm > 0 else position - settings["LL-"]
            if not settings["APL"] or ahead > self.fence_reach:
                self.unfenced_commands += 1
        if self.powered and rpm != settings["V"]:
            self._run_ramp(now_s - self.stepped_s)  # the old target holds up to this moment within the step
        settings["V"] = rpm
        self.position_mode = False

    def step(self, end_s: float) -> bool:
        """Advance to `end_s`, one step on; tell whether anything is going on."""
        motor, settings = self.motor, self.settings
        if not self.powered:
            self.stepped_s = end_s
            if settings["EN"] or self._tripped:
                self.update_power()
            if motor.rpm:
                motor.coast()
                return True
            return self.powered or end_s < self.ready_s < math.inf
        self._run_ramp(STEP_S)
        reference_rpm = self._ramp_turns * _RPM_PER_TURN
        self._behind_s = self._ramp_turns = 0.0
        self.stepped_s = end_s
        before_turns, before_rpm = motor.turns, motor.rpm
        if (gains := (settings["POR"], settings["I"])) != motor.gains:
            motor.tune(*gains)
        if settings["POLNUM"] == _MOTOR_POLES:
            motor.follow(reference_rpm, self.current_ceiling_ma() / 1000)
        else:
            motor.miscommutate(reference_rpm, self.current_ceiling_ma() / 1000)
        self._warm(end_s)
        deviating = abs(reference_rpm - motor.rpm) > settings["DEV"]
        self._deviating_s = self._deviating_s + STEP_S if deviating else 0.0
        if (deviating or motor.saturated) and self.behaviour.status_latches:
            self._latched |= self._fault_bits()
        if settings["NE"] or self.notify_position is not None or self.notify_rpm is not None:
            self._notify(before_turns, before_rpm)
        return True

    def _run_ramp(self, until_s: float) -> None:
        span_s = until_s - self._behind_s
        if span_s <= 0.0:
            return
        self._behind_s = until_s
        target_rpm, start_rpm = self._allowed_rpm(), self.ramp_rpm
        change_rpm = target_rpm - start_rpm
        if change_rpm:
            slowing = change_rpm * start_rpm < 0.0
            reversing = target_rpm * start_rpm < 0.0
            use_dec = slowing and (not reversing or self.behaviour.reverses_with_dec)
            rate = self.settings["DEC" if use_dec else "AC"]
            most_rpm = rate * 60 * span_s if rate or self.behaviour.zero_ramp_freezes else math.inf
            if reversing and use_dec:
                most_rpm = min(most_rpm, abs(start_rpm))
            if (size_rpm := abs(change_rpm)) > most_rpm:
                self.ramp_rpm += most_rpm if change_rpm > 0.0 else -most_rpm
            else:
                self.ramp_rpm = target_rpm
                self._ramp_turns += change_rpm * (1.0 - size_rpm / most_rpm) * span_s / 120.0
        self._ramp_turns += (start_rpm + self.ramp_rpm) * span_s / 120.0

    def _allowed_rpm(self) -> float:
        settings = self.settings
        if settings["MODE"] or settings["SOR"]:
            return 0.0  # nothing is wired to the step and analog inputs
        position = self.motor.hall_counts(self.motor.turns) - self.origin
        rpm = 1.0 * settings["V"]
        if self.position_mode:
            rpm = math.copysign(
                self._stoppable_rpm(abs(self.goal + 0.5 - position)), self.goal + 0.5 - position
            )
        if rpm == 0.0 or (settings["HB"] and self.blocked(rpm)):
            return 0.0
        most_rpm = 1.0 * settings["SP"]
        if settings["APL"]:
            ahead = settings["LL+"] - position if rpm > 0.0 else position - settings["LL-"]
            if ahead <= 0.0:
                return 0.0
            if self._brakes_ahead and (stoppable_rpm := self._stoppable_rpm(ahead)) < most_rpm:
                most_rpm = stoppable_rpm
        return most_rpm if rpm > most_rpm else -most_rpm if rpm < -most_rpm else rpm

    def _input_levels(self, now_s: float) -> int:
        """An input is high unless a switch pulls it low."""
        if not self.switches:
            return _INPUT_1 | _INPUT_3
        low, high = self.switches
        return _INPUT_1 * (not low.signal(now_s)) | _INPUT_3 * (not high.signal(now_s))

    def blocked(self, rpm: float) -> bool:
        """HB picks the inputs, HP their active level, and HD the way that each one bars."""
        settings = self.settings
        active = ~(self._input_levels(self.stepped_s) ^ settings["HP"]) & (_INPUT_1 | _INPUT_3)
        return bool(active & settings["HB"] & (settings["HD"] if rpm > 0 else ~settings["HD"]))

    def _stoppable_rpm(self, increments: float) -> float:
        """The speed from which DEC stops the motor within this distance, given two steps to react."""
        twice = 2.0 * (self.settings["DEC"] or 30000)
        reaction = twice * STEP_S
        return 60.0 * (math.sqrt(reaction * reaction + twice * increments / INCREMENTS_PER_TURN) - reaction)

    def _warm(self, now_s: float) -> None:
        """The I²t model. Its constants are unpublished; the winding's time constant stands in.

        The manual says only that it needs KN and RM. Here they give it a current from the voltage.
        """
        motor, settings = self.motor, self.settings
        resistance_ohm, back_emf_mv_rpm, time_s = self._winding
        volts = motor.current_a * resistance_ohm + motor.rpm * back_emf_mv_rpm / 1000.0
        believed_a = (volts - motor.rpm / (settings["KN"] or 1)) * 1000.0 / settings["RM"]
        left_a2 = self._heat_a2 * math.exp((self._heat_s - now_s) / time_s)
        self._heat_a2, self._heat_s = left_a2 + believed_a * believed_a * STEP_S / time_s, now_s
        rated_a = settings["LCC"] / 1000
        self.held_to_continuous = self._heat_a2 > rated_a * rated_a * (
            0.8 if self.held_to_continuous else 1.0
        )

    def _fault_bits(self) -> int:
        return (
            CURRENT_LIMITING * self.motor.saturated
            | DEVIATION * (self._deviating_s > self.settings["DCE"] / 100)
            | OVER_VOLTAGE * self.over_voltage
            | OVER_TEMPERATURE * self.overheated
        )

    def _notify(self, before_turns: float, before_rpm: float) -> None:
        letters = []
        if self.notify_position is not None:
            before = math.floor(self.motor.hall_counts(before_turns)) - self.origin - self.notify_position
            if before * (self.position(self.stepped_s) - self.notify_position) <= 0:
                self.notify_position = None
                letters.append(b"p\r\n")
        if self.notify_rpm is not None:
            misses = (round(before_rpm) - self.notify_rpm) * (round(self.motor.rpm) - self.notify_rpm)
            if misses <= 0:
                self.notify_rpm = None
                letters.append(b"v\r\n")
        faulty = bool(self.settings["NE"] and self._fault_bits())
        if faulty and not self._reported_fault:
            letters.append(b"r\r\n")
        self._reported_fault = faulty
        if self.settings["ANSW"] & 3:
            self.messages.extend((self.stepped_s, letter) for letter in letters)
