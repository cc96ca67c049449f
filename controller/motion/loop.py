"""The position loop: feed-forward from the profile, plus a bounded proportional correction."""

from dataclasses import dataclass

from controller.motion.bounds import clamp
from controller.motion.profile import Setpoint

# Taking up backlash, or a wrong sample, must never become a lunge.
CORRECTION_SHARE = 0.15
# A profile gives way this far to a saturated motor. One that needs more ends in a following error.
SLOWEST_PACE = 0.95


@dataclass(frozen=True, slots=True)
class Loop:
    gain_per_s: float
    lead_s: float
    """From deciding on a speed until the motor has it."""
    deadband: float
    """At rest, an error this small is left alone."""
    top_speed: float
    following_limit: float

    def correction(self, setpoint: Setpoint, error: float) -> float:
        if setpoint.velocity == 0 and abs(error) <= self.deadband:
            return 0.0
        bound = CORRECTION_SHARE * self.top_speed
        return clamp(self.gain_per_s * error, -bound, bound)

    def speed(self, setpoint: Setpoint, correction: float, pace: float) -> float:
        velocity = setpoint.velocity
        ahead = velocity + setpoint.acceleration * self.lead_s
        if ahead * velocity < 0.0:
            ahead = 0.0  # looking past the end of a ramp must not reverse the motor
        return clamp(ahead * pace + correction, -self.top_speed, self.top_speed)

    def pace(self, velocity: float, correction: float) -> float:
        """How fast the profile's clock may run, so that the correction still fits under the top speed."""
        if velocity * correction <= 0.0:
            return 1.0
        return clamp((self.top_speed - abs(correction)) / abs(velocity), SLOWEST_PACE, 1.0)
