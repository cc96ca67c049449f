"""The wheel between its two drive trains.

POS is a stiff spring with backlash and a limiter. It is solved implicitly with the wheel's inertia, so the
wheel flies through the backlash and lands without ringing. ABL acts through the soft magnetic clutch.
Pinion angles are in degrees at the pinion, everything else at the wheel.
"""

import math
from collections.abc import Set

from simulator.mechanics.motor import STEP_S, Motor
from simulator.parameters import Parameters

_RAD = math.pi / 180
_LOOSE_LIMITER_NM = 0.05
_PUSH_NM = 22.0  # beats the preload and gravity together, yet does not slip POS's limiter
_PUSH_NM_S = 10.0  # someone leans on the wheel; a blow would slip the limiter
_CREEP_DEG_S = 0.005
_CLEAR_OF_STOP_DEG = 0.01
_PLANETS = 3  # of a gearhead's last stage; its transmission error repeats with each
_MID_TRAVEL_DEG = 135.0  # where the cables hang slack


class Rotation:
    __slots__ = (
        "_abl",
        "_abl_limit_nm",
        "_abl_play_deg",
        "_abl_slipping",
        "_abl_windup_deg_nm",
        "_aiding",
        "_cable_nm_deg",
        "_clutch_rad_deg",
        "_creep_deg",
        "_friction_nm",
        "_fundamental_nm",
        "_half_play_deg",
        "_harmonic",
        "_high_deg",
        "_jammed",
        "_low_deg",
        "_mass_nm_deg",
        "_obstacle_deg",
        "_obstacle_way",
        "_on_stop",
        "_period_deg",
        "_pos",
        "_pos_limit_nm",
        "_pos_slipping",
        "_push_goal_nm",
        "_push_nm",
        "_ratio",
        "_static_nm",
        "_stiffness_nm_deg",
        "_wheel_per_pinion_nm",
        "abl_offset_deg",
        "angle_deg",
        "clutch_deg",
        "clutch_nm",
        "clutch_peak_nm",
        "imbalance_nm",
        "limiter_slips",
        "pos_offset_deg",
        "settled",
        "speed_deg_s",
        "stop_hits",
    )

    def __init__(self, pos: Motor, abl: Motor, angle_deg: float) -> None:
        self._pos, self._abl = pos, abl
        self.angle_deg = angle_deg
        self.speed_deg_s = self.clutch_deg = self.clutch_nm = self._abl_play_deg = 0.0
        self._push_nm = self._push_goal_nm = 0.0
        self.imbalance_nm = 0.0  # at rotation 0; the machine sets it from the tilt and the elevation
        self.pos_offset_deg = self.abl_offset_deg = 0.0  # from gearhead to pinion; a limiter's slip adds up
        self.limiter_slips = self.stop_hits = 0
        self._pos_slipping = self._abl_slipping = self.settled = False
        self._on_stop = True
        self._obstacle_deg, self._obstacle_way = 0.0, 0.0  # the way that it blocks: 1, -1, or 0 for none

    def configure(self, parameters: Parameters, faults: Set[str]) -> None:
        data = parameters.rotation
        ratio = self._ratio = data.wheel_ratio
        self._wheel_per_pinion_nm = ratio * data.mesh_efficiency
        compliance_rad_nm = 1 / (data.gear_stiffness_nm_rad * ratio**2) + 1 / data.mesh_stiffness_nm_rad
        self._stiffness_nm_deg = _RAD / compliance_rad_nm
        self._abl_windup_deg_nm = ratio**2 / self._stiffness_nm_deg
        self._mass_nm_deg = data.inertia_kg_m2 * _RAD / STEP_S**2
        self._half_play_deg = (
            parameters.backlash * (data.gear_backlash_deg / ratio + data.mesh_backlash_deg) / 2
        )
        self._friction_nm = parameters.load_friction * data.friction_nm
        self._static_nm = parameters.stiction * self._friction_nm
        self._cable_nm_deg = data.cable_nm / _MID_TRAVEL_DEG
        for motor in (self._pos, self._abl):
            motor.set_transmission_error(data.gear_error_arcmin / 60 / 360, _PLANETS)
        self._aiding = data.aiding_load_fraction
        self._period_deg = data.clutch_period_deg
        self._clutch_rad_deg = math.tau / data.clutch_period_deg
        self.clutch_peak_nm, self._harmonic = data.clutch_peak_nm, data.clutch_harmonic
        self._fundamental_nm = data.clutch_peak_nm / _crest(data.clutch_harmonic)
        self._low_deg, self._high_deg = data.low_stop_deg, data.high_stop_deg
        pos_limit_nm = _LOOSE_LIMITER_NM if "pos.limiter_slip" in faults else data.pos_limiter_nm
        self._pos_limit_nm = pos_limit_nm * self._wheel_per_pinion_nm
        self._abl_limit_nm = _LOOSE_LIMITER_NM if "abl.limiter_slip" in faults else data.abl_limiter_nm
        self._jammed = "rotation.jam" in faults
        if "rotation.obstacle" not in faults:
            self._obstacle_way = 0.0
        elif not self._obstacle_way or self._obstacle_deg != data.obstacle_deg:
            self._place_obstacle(data.obstacle_deg)
        self._creep_deg = _CREEP_DEG_S * STEP_S * ratio if "rotation.creep" in faults else 0.0
        push_nm = self._push_goal_nm or math.copysign(_PUSH_NM, -self.clutch_nm)
        self._push_goal_nm = push_nm if "rotation.pushed" in faults else 0.0
        self.settled = False

    @property
    def preload_nm(self) -> float:
        return self.clutch_nm * self._wheel_per_pinion_nm

    @property
    def clutch_offset_deg(self) -> float:
        pos_deg = _output_deg(self._pos) + self.pos_offset_deg
        return math.remainder(_output_deg(self._abl) + self.abl_offset_deg - pos_deg, self._period_deg)

    @property
    def backlash_deg(self) -> float:
        return 2 * self._half_play_deg

    @property
    def place_in_backlash(self) -> float:
        """From -1 to 1 between POS's flanks, and beyond as its train winds up."""
        centre_deg = (_output_deg(self._pos) + self.pos_offset_deg) / self._ratio
        return (self.angle_deg - centre_deg) / (self._half_play_deg or 1e-9)

    def clutch_curve_nm(self, steps: int) -> tuple[float, ...]:
        return tuple(self._magnets_nm((step / steps - 0.5) * self._period_deg) for step in range(steps + 1))

    def assemble(self, clutch_deg: float) -> None:
        """Couple both trains to the wheel where it stands, in equilibrium, with this twist in the clutch."""
        self.clutch_deg = math.remainder(clutch_deg, self._period_deg)
        self.clutch_nm = self._magnets_nm(clutch_deg)
        pinion_deg = self.angle_deg * self._ratio
        if self.clutch_deg:
            self._abl_play_deg = math.copysign(self._half_play_deg * self._ratio, self.clutch_deg)
        lead_deg = self.clutch_deg + self._abl_play_deg + self.clutch_nm * self._abl_windup_deg_nm
        self.abl_offset_deg = pinion_deg + lead_deg - _output_deg(self._abl)
        load_nm = self.preload_nm + self._outside_nm(self.angle_deg)
        lag_deg = 0.0
        if abs(load_nm) > self._friction_nm:
            lag_deg = math.copysign(self._half_play_deg, load_nm) + load_nm / self._stiffness_nm_deg
        self.pos_offset_deg = pinion_deg - lag_deg * self._ratio - _output_deg(self._pos)

    def displace(self, angle_deg: float) -> None:
        """Put the wheel elsewhere, as if by hand: both limiters give way and no motor turns."""
        shift_deg = (angle_deg - self.angle_deg) * self._ratio
        self.pos_offset_deg += shift_deg
        self.abl_offset_deg += shift_deg
        self.angle_deg = angle_deg
        self._on_stop = True
        self.settled = False
        if self._obstacle_way:
            self._place_obstacle(self._obstacle_deg)

    def slip(self, pos_deg: float, abl_deg: float) -> None:
        """Each limiter gives way by this angle of the wheel. The wheel goes with POS, as far as a stop."""
        before_deg = self.angle_deg
        if pos_deg:
            self.displace(max(self._low_deg, min(self._high_deg, before_deg + pos_deg)))
        self.abl_offset_deg += (abl_deg - (self.angle_deg - before_deg)) * self._ratio
        self.settled = False

    def relax(self) -> None:
        """Work out the clutch's twist anew from the angles, before it acts on the wheel."""
        self._abl_play_deg = self.clutch_nm = 0.0
        for _ in range(5):  # the gearhead's wind-up depends on the torque; each pass gains two digits
            self._twist_clutch(self.angle_deg * self._ratio)

    def jump_pole(self) -> None:
        self._abl.turns += self._period_deg / 360 / self._abl.output_per_turn

    def step(self) -> None:
        pos, angle_deg = self._pos, self.angle_deg
        coasting_deg = angle_deg + self.speed_deg_s * STEP_S
        before_nm = self.clutch_nm
        self._twist_clutch(coasting_deg * self._ratio)
        self.pos_offset_deg += self._creep_deg
        if push_nm := self._push_goal_nm - self._push_nm:
            self._push_nm += math.copysign(min(abs(push_nm), _PUSH_NM_S * STEP_S), push_nm)
        centre_deg = (pos.output_turns() * 360.0 + self.pos_offset_deg) / self._ratio
        if not self._jammed:
            self.angle_deg = self._next_angle_deg(coasting_deg, centre_deg)
        self.speed_deg_s = (self.angle_deg - angle_deg) / STEP_S
        self._load_pos(centre_deg - self.angle_deg)
        changing = self.speed_deg_s or self._creep_deg or push_nm
        self.settled = not changing and abs(self.clutch_nm - before_nm) < 1e-9

    def _place_obstacle(self, angle_deg: float) -> None:
        self._obstacle_deg, self._obstacle_way = angle_deg, math.copysign(1.0, angle_deg - self.angle_deg)

    def _twist_clutch(self, pinion_deg: float) -> None:
        abl = self._abl
        lead_deg = abl.output_turns() * 360.0 + self.abl_offset_deg - pinion_deg
        lead_deg -= self._abl_play_deg + self.clutch_nm * self._abl_windup_deg_nm
        twist_deg = math.remainder(lead_deg, self._period_deg)
        # The magnets pull the light parts through the backlash, toward the nearest rest position.
        half_deg = self._half_play_deg * self._ratio
        play_deg = self._abl_play_deg + twist_deg
        play_deg = half_deg if play_deg > half_deg else -half_deg if play_deg < -half_deg else play_deg
        twist_deg -= play_deg - self._abl_play_deg
        self._abl_play_deg = play_deg
        torque_nm = self._magnets_nm(twist_deg)
        if abs(torque_nm) > self._abl_limit_nm:
            torque_nm = math.copysign(self._abl_limit_nm, torque_nm)
            held_deg = self._twist_deg(torque_nm)
            self.abl_offset_deg -= twist_deg - held_deg
            twist_deg = held_deg
            self.limiter_slips += not self._abl_slipping
            self._abl_slipping = True
        elif self._abl_slipping and abs(torque_nm) < 0.9 * self._abl_limit_nm:
            self._abl_slipping = False
        self.clutch_deg, self.clutch_nm = twist_deg, torque_nm
        abl.set_load(torque_nm, self._aiding)

    def _magnets_nm(self, twist_deg: float) -> float:
        sine = math.sin(twist_deg * self._clutch_rad_deg)
        return self._fundamental_nm * sine * (1.0 + self._harmonic * (3.0 - 4.0 * sine * sine))

    def _twist_deg(self, torque_nm: float) -> float:
        """The least twist that carries this torque, by bisection."""
        low_deg, high_deg = 0.0, self._period_deg / 4
        for _ in range(30):
            middle_deg = (low_deg + high_deg) / 2
            if self._magnets_nm(middle_deg) < abs(torque_nm):
                low_deg = middle_deg
            else:
                high_deg = middle_deg
        return math.copysign(low_deg, torque_nm)

    def _outside_nm(self, angle_deg: float) -> float:
        """Gravity and the cables."""
        cables_nm = self._cable_nm_deg * (_MID_TRAVEL_DEG - angle_deg)
        return self.imbalance_nm * math.cos(angle_deg * _RAD) + cables_nm

    def _next_angle_deg(self, coasting_deg: float, centre_deg: float) -> float:
        angle_deg, mass, stiffness = self.angle_deg, self._mass_nm_deg, self._stiffness_nm_deg
        torque_nm = self.clutch_nm * self._wheel_per_pinion_nm + self._push_nm
        torque_nm += self._outside_nm(angle_deg)
        # What the bearing would have to hold for the wheel to stand still.
        hold_nm = (
            torque_nm + mass * (coasting_deg - angle_deg) + self._pos_nm(centre_deg - angle_deg, stiffness)
        )
        if abs(hold_nm) <= (self._friction_nm if self.speed_deg_s else self._static_nm) + 1e-6:
            return angle_deg
        free_deg = coasting_deg + (torque_nm - math.copysign(self._friction_nm, hold_nm)) / mass
        angle_deg = (
            free_deg + self._pos_nm(centre_deg - free_deg, stiffness * mass / (stiffness + mass)) / mass
        )
        if (angle_deg - self._obstacle_deg) * self._obstacle_way > 0.0:
            return self._obstacle_deg
        if not self._low_deg <= angle_deg <= self._high_deg:
            self.stop_hits += not self._on_stop
            self._on_stop = True
            return max(self._low_deg, min(self._high_deg, angle_deg))
        if self._on_stop:
            self._on_stop = min(angle_deg - self._low_deg, self._high_deg - angle_deg) < _CLEAR_OF_STOP_DEG
        return angle_deg

    def _pos_nm(self, lead_deg: float, stiffness_nm_deg: float) -> float:
        torque_nm = ((lead_deg if lead_deg > 0.0 else -lead_deg) - self._half_play_deg) * stiffness_nm_deg
        if torque_nm <= 0.0:
            return 0.0
        if torque_nm > self._pos_limit_nm:
            torque_nm = self._pos_limit_nm
        return torque_nm if lead_deg > 0.0 else -torque_nm

    def _load_pos(self, lead_deg: float) -> None:
        torque_nm = self._pos_nm(lead_deg, self._stiffness_nm_deg)
        if abs(torque_nm) >= self._pos_limit_nm:
            held_deg = math.copysign(self._half_play_deg, lead_deg) + torque_nm / self._stiffness_nm_deg
            self.pos_offset_deg -= (lead_deg - held_deg) * self._ratio
            self.limiter_slips += not self._pos_slipping
            self._pos_slipping = True
        elif self._pos_slipping and abs(torque_nm) < 0.9 * self._pos_limit_nm:
            self._pos_slipping = False
        self._pos.set_load(torque_nm / self._wheel_per_pinion_nm, self._aiding)


def _output_deg(motor: Motor) -> float:
    return motor.output_turns() * 360.0


def _crest(harmonic: float) -> float:
    """The largest value of sin x + harmonic · sin 3x. Beyond a ninth, the peak splits in two."""
    if harmonic <= 1 / 9:
        return 1 - harmonic
    return 2 / 3 * (1 + 3 * harmonic) * math.sqrt((1 + 3 * harmonic) / (12 * harmonic))
