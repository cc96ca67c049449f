"""A motor under its drive's speed loop, behind a gearhead that cannot be driven backwards.

Every torque is held as the current that balances it. The PI loop and the rotor are solved together by
one implicit Euler step, which is stable at any gain; friction is solved exactly, so a motor can stick.
"""

import math

from simulator.parameters import MotorData, Parameters

STEP_S = 0.005
_TURNS_PER_RPM = STEP_S / 60


class Motor:
    __slots__ = (
        "_a_per_output_nm",
        "_back_emf_a_rpm",
        "_braking_a_rpm",
        "_direction",
        "_friction_a",
        "_inertia_a_rpm",
        "_integral_a",
        "_integral_gain_a_rpm",
        "_load_down_a",
        "_load_up_a",
        "_loop_gain_a_rpm",
        "_stall_a",
        "_viscous_a_rpm",
        "current_a",
        "output_per_turn",
        "peak_rpm",
        "rpm",
        "saturated",
        "turns",
    )

    def __init__(self, direction: int, turns: float) -> None:
        self._direction = direction
        self.turns = turns
        self.rpm = self.peak_rpm = self.current_a = 0.0
        self.saturated = False
        self._integral_a = self._load_up_a = self._load_down_a = 0.0

    def configure(
        self, parameters: Parameters, data: MotorData, ratio: float, efficiency: float, binding: bool
    ) -> None:
        self.output_per_turn = self._direction / ratio
        self._a_per_output_nm = 1000 / (data.torque_mnm_a * ratio * efficiency)
        self._friction_a = parameters.motor_friction * data.friction_mnm / data.torque_mnm_a
        if binding:
            self._friction_a += 2 * data.continuous_a
        self._viscous_a_rpm = parameters.motor_friction * data.viscous_mnm_rpm / data.torque_mnm_a
        self._stall_a = data.supply_v / data.resistance_ohm
        self._back_emf_a_rpm = data.back_emf_mv_rpm / 1000 / data.resistance_ohm
        self._braking_a_rpm = self._back_emf_a_rpm if parameters.drive.brakes_when_disabled else 0.0
        # The current that changes the speed by 1 rpm within one step.
        self._inertia_a_rpm = data.inertia_g_cm2 * 1e-4 * math.tau / 60 / data.torque_mnm_a / STEP_S
        loop = parameters.drive.speed_loop_rad_s * STEP_S
        self._integral_gain_a_rpm = self._inertia_a_rpm * loop**2
        self._loop_gain_a_rpm = self._inertia_a_rpm * 2 * loop + self._integral_gain_a_rpm

    def set_load(self, forward_nm: float, backward_nm: float) -> None:
        """The torques at the gearhead's output that resist each way of turning; negative ones aid."""
        if self._direction < 0:
            forward_nm, backward_nm = backward_nm, forward_nm
        self._load_up_a = forward_nm * self._a_per_output_nm
        self._load_down_a = backward_nm * self._a_per_output_nm

    def follow(self, reference_rpm: float, limit_a: float) -> None:
        """One step with the power stage on."""
        gain = self._loop_gain_a_rpm
        rpm = self._next_rpm(self._integral_a + gain * reference_rpm, gain, reference_rpm)
        error_rpm = reference_rpm - rpm
        current_a = self._integral_a + gain * error_rpm
        available_a = self._stall_a - self._back_emf_a_rpm * (self.rpm if current_a > 0 else -self.rpm)
        if available_a < limit_a:
            limit_a = max(available_a, 0.0)
        self.saturated = abs(current_a) > limit_a
        if self.saturated:
            current_a = math.copysign(limit_a, current_a)
            rpm = self._next_rpm(current_a, 0.0, reference_rpm)
            self._integral_a = max(-limit_a, min(limit_a, self._integral_a))
        else:
            self._integral_a += self._integral_gain_a_rpm * error_rpm
        self.current_a = current_a
        self.rpm = rpm
        self.turns += rpm * _TURNS_PER_RPM
        if abs(rpm) > self.peak_rpm:
            self.peak_rpm = abs(rpm)

    def switch_off(self) -> None:
        self.current_a = self._integral_a = 0.0
        self.saturated = False

    def coast(self) -> None:
        """One step with the power stage off."""
        self.rpm = self._next_rpm(0.0, self._braking_a_rpm, 0.0)
        self.turns += self.rpm * _TURNS_PER_RPM

    def _next_rpm(self, current_a: float, gain_a_rpm: float, reference_rpm: float) -> float:
        push_a = current_a + self._inertia_a_rpm * self.rpm
        slope = self._inertia_a_rpm + self._viscous_a_rpm + gain_a_rpm
        # The one-way lock: a load helps only a motor that is being driven its way.
        load_a = self._load_up_a
        excess_a = push_a - self._friction_a - (load_a if load_a > 0 or reference_rpm > 0 else 0.0)
        if excess_a > 1e-9:
            return excess_a / slope
        load_a = self._load_down_a
        excess_a = push_a + self._friction_a + (load_a if load_a > 0 or reference_rpm < 0 else 0.0)
        return excess_a / slope if excess_a < -1e-9 else 0.0
