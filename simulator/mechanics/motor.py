"""A motor under its drive's speed loop, behind a gearhead that cannot be driven backwards.

Every torque is held as the current that balances it, and every voltage as the current that it would drive
through the standing motor. The PI loop and the rotor are solved together by one implicit Euler step, which
is stable at any gain; friction is solved exactly, so a motor can stick.
"""

import math
import random
from math import sin

from simulator.parameters import MotorData, Parameters

STEP_S = 0.005
INCREMENTS_PER_TURN = 3000
_INCREMENTS = float(INCREMENTS_PER_TURN)
_TURNS_PER_RPM = STEP_S / 60
_RPM_PER_INCREMENT = 1 / INCREMENTS_PER_TURN / _TURNS_PER_RPM
_HALL_RAD_TURN = 2 * math.tau  # the Hall sensors' error repeats twice a turn
_FACTORY_GAIN = 10  # of POR and I, at which the loop has its nominal bandwidth
_SPEED_FILTER_S = 0.004  # of the speed that the drive takes from its Hall sensors
_RESOLVED_RPM = 500.0  # above this the steps are too coarse for the Hall error, which only shows in GRC


class Motor:
    __slots__ = (
        "_a_per_output_nm",
        "_back_emf_a_rpm",
        "_braking_a_rpm",
        "_direction",
        "_error_phase",
        "_error_rad_turn",
        "_error_turns",
        "_friction_a",
        "_hall_error",
        "_hall_noise",
        "_inertia_a_rpm",
        "_integral_a",
        "_integral_gain_a_rpm",
        "_lag",
        "_leak",
        "_load_down_a",
        "_load_up_a",
        "_loop_rad_s",
        "_misread",
        "_noise",
        "_proportional_a_rpm",
        "_proportional_share",
        "_stall_a",
        "_static_a",
        "_viscous_a_rpm",
        "current_a",
        "gains",
        "output_per_turn",
        "peak_rpm",
        "rpm",
        "saturated",
        "turns",
    )

    def __init__(self, direction: int, turns: float, noise: random.Random) -> None:
        self._direction = direction
        self._noise = noise
        self._error_phase = noise.uniform(0, math.tau)
        self.turns = turns
        self.rpm = self.peak_rpm = self.current_a = 0.0
        self.saturated = False
        self._integral_a = self._load_up_a = self._load_down_a = self._misread = 0.0
        self._leak = 1.0

    def configure(
        self, parameters: Parameters, data: MotorData, ratio: float, efficiency: float, binding: bool
    ) -> None:
        drive = parameters.drive
        self.output_per_turn = self._direction / ratio
        self._a_per_output_nm = 1000 / (data.torque_mnm_a * ratio * efficiency)
        self._friction_a = parameters.grease * data.friction_mnm / data.torque_mnm_a
        if binding:
            self._friction_a += 2 * data.continuous_a
        self._static_a = parameters.stiction * self._friction_a
        self._viscous_a_rpm = parameters.grease * data.viscous_mnm_rpm / data.torque_mnm_a
        self._stall_a = data.supply_v / data.resistance_ohm
        self._back_emf_a_rpm = data.back_emf_mv_rpm / 1000 / data.resistance_ohm
        self._braking_a_rpm = self._back_emf_a_rpm if drive.brakes_when_disabled else 0.0
        # The current that changes the speed by 1 rpm within one step.
        self._inertia_a_rpm = data.inertia_g_cm2 * 1e-4 * math.tau / 60 / data.torque_mnm_a / STEP_S
        self._loop_rad_s, self._proportional_share = drive.speed_loop_rad_s, drive.speed_loop_damping
        self._hall_noise, self._hall_error = drive.hall_noise_counts, drive.hall_error_counts
        self._lag = drive.limiter_lag_s / (drive.limiter_lag_s + STEP_S)
        self.gains: tuple[int, int] | None = None  # those of the last `tune`, which is now due again

    def tune(self, por: int, i: int) -> None:
        """At equal gains the loop's zero cancels the motor's own lag, and leaves a lag of the bandwidth."""
        self.gains = por, i
        per_step = self._loop_rad_s * STEP_S / _FACTORY_GAIN
        self._integral_gain_a_rpm = self._back_emf_a_rpm * per_step * i
        self._proportional_a_rpm = self._inertia_a_rpm * per_step * por * self._proportional_share

    def set_transmission_error(self, output_turns: float, per_output_turn: int) -> None:
        self._error_turns = output_turns
        self._error_rad_turn = math.tau * per_output_turn * self.output_per_turn

    @property
    def transmission_error_turns(self) -> float:
        return self.output_turns() - self.turns * self.output_per_turn

    def output_turns(self) -> float:
        turns = self.turns
        error_turns = self._error_turns * sin(turns * self._error_rad_turn + self._error_phase)
        return turns * self.output_per_turn + error_turns

    def set_load(self, torque_nm: float, aiding: float) -> None:
        """A positive torque resists the output's forward turning. This share of it aids the other way."""
        if self._direction < 0:
            torque_nm = -torque_nm
        if torque_nm > 0.0:
            self._load_up_a = torque_nm * self._a_per_output_nm
            self._load_down_a = -torque_nm * aiding * self._a_per_output_nm
        else:
            self._load_up_a = torque_nm * aiding * self._a_per_output_nm
            self._load_down_a = -torque_nm * self._a_per_output_nm

    def hall_counts(self, turns: float) -> float:
        """What the Hall sensors make of this angle, on average: they err twice a turn."""
        return turns * _INCREMENTS + self._hall_error * sin(_HALL_RAD_TURN * turns)

    def hall_noise_counts(self) -> float:
        return self._hall_noise * (2.0 * self._noise.random() - 1.0)

    def ripple_a(self) -> float:
        """The current that the loop makes of the Hall error, where it is too fast for the steps."""
        s = _HALL_RAD_TURN * 1j * self.rpm / 60
        if not s or self.saturated:
            return 0.0
        inertia = self._inertia_a_rpm * STEP_S * s
        loop = (self._proportional_a_rpm + self._integral_gain_a_rpm / STEP_S / s) / (1 + _SPEED_FILTER_S * s)
        error_rpm = (1.0 - _resolved(self.rpm)) * self._hall_error * s * 60 / INCREMENTS_PER_TURN
        amplitude_a = abs(error_rpm * loop * inertia / (inertia + self._back_emf_a_rpm + loop))
        return amplitude_a * sin(math.tau * self._noise.random())

    def follow(self, reference_rpm: float, limit_a: float) -> None:
        """One step with the power stage on."""
        misread = self._misreading_counts()
        wanted_rpm = reference_rpm - (misread - self._misread) * _RPM_PER_INCREMENT
        self._misread = misread
        gain, emf = self._proportional_a_rpm + self._integral_gain_a_rpm, self._back_emf_a_rpm
        rpm = self._next_rpm(self._integral_a + gain * wanted_rpm, gain + emf, reference_rpm)
        self._integral_a += self._integral_gain_a_rpm * (wanted_rpm - rpm)
        current_a = self._integral_a + self._proportional_a_rpm * (wanted_rpm - rpm) - emf * rpm
        available_a = self._stall_a - emf * (self.rpm if current_a > 0.0 else -self.rpm)
        if available_a < limit_a:
            limit_a = available_a = max(available_a, 0.0)
        self.saturated = current_a > limit_a or -current_a > limit_a
        if self.saturated:
            self._leak *= self._lag
            passed_a = min(limit_a + (abs(current_a) - limit_a) * self._leak, available_a)
            current_a = math.copysign(passed_a, current_a)
            rpm = self._next_rpm(current_a, 0.0, reference_rpm)
            self._integral_a = emf * rpm + max(-limit_a, min(limit_a, self._integral_a - emf * rpm))
        else:
            self._leak = 1.0
        self.current_a = current_a
        self.rpm = rpm
        self.turns += rpm * _TURNS_PER_RPM
        if rpm > self.peak_rpm or -rpm > self.peak_rpm:
            self.peak_rpm = abs(rpm)

    def miscommutate(self, reference_rpm: float, limit_a: float) -> None:
        """One step with a field for other poles: no mean torque, so the loop winds up to its limit."""
        self.coast()
        self.saturated = reference_rpm != 0
        self.current_a = math.copysign(min(limit_a, self._stall_a), reference_rpm) * self.saturated

    def switch_power(self) -> None:
        """The loop starts afresh from the motor's present speed, whichever way the power stage switches."""
        self.current_a = 0.0
        self._integral_a = self._back_emf_a_rpm * self.rpm
        self._misread = self._misreading_counts()
        self.saturated = False

    def coast(self) -> None:
        """One step with the power stage off."""
        self.rpm = self._next_rpm(0.0, self._braking_a_rpm, 0.0)
        self.turns += self.rpm * _TURNS_PER_RPM

    def _misreading_counts(self) -> float:
        """What the speed loop sees on top of the true position."""
        error_counts = self._hall_error * sin(_HALL_RAD_TURN * self.turns)
        return self.hall_noise_counts() + _resolved(self.rpm) * error_counts

    def _next_rpm(self, current_a: float, gain_a_rpm: float, reference_rpm: float) -> float:
        push_a = current_a + self._inertia_a_rpm * self.rpm
        slope = self._inertia_a_rpm + self._viscous_a_rpm + gain_a_rpm
        # The one-way lock: a load helps only a motor that is being driven its way.
        load_a = self._load_up_a
        net_a = push_a - (load_a if load_a > 0.0 or reference_rpm > 0.0 else 0.0)
        if net_a > (self._friction_a if self.rpm > 0.0 else self._static_a) + 1e-9:
            return (net_a - self._friction_a) / slope
        load_a = self._load_down_a
        net_a = push_a + (load_a if load_a > 0.0 or reference_rpm < 0.0 else 0.0)
        if -net_a > (self._friction_a if self.rpm < 0.0 else self._static_a) + 1e-9:
            return (net_a + self._friction_a) / slope
        return 0.0


def _resolved(rpm: float) -> float:
    return 1.0 / (1.0 + (rpm / _RESOLVED_RPM) ** 4)
