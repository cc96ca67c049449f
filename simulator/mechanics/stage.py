"""The tilt stage: gearhead backlash, limiter, irreversible screw, and a carriage between elastic stops.

Once its backlash is taken up, the gearhead winds up like a spring until the nut breaks loose. The nut sticks
again when it gets slow. The carriage is light, so it sits wherever its load, the screw's spring and a stop's
spring balance. The scale reads the carriage.
"""

import math
from collections.abc import Set

from simulator.mechanics.motor import STEP_S, Motor
from simulator.parameters import Parameters

_CASSEGRAIN_MM, _NASMYTH_MM = -34.0, 42.54  # where the two published loads apply
_SPOT_HALF_WIDTH_MM = 0.08
_BREAKAWAY_MM = 0.02  # the travel over which the friction of rest fades
_REST_S = 0.5  # the standstill after which it is back
_LOOSE_LIMITER_NM = 0.01
_CREEP_MM_S = 0.002
_EXPANDS_MM_S = 0.01  # after a sudden change of temperature; a leap would look like a false count
_STICKS_MM_S = 0.008  # 20 rpm; any slower, and the nut goes in jumps


class Stage:
    __slots__ = (
        "_breakaway",
        "_contact_n_mm",
        "_coupled",
        "_creep_mm",
        "_data",
        "_friction_nm",
        "_gear_nm_mm",
        "_half_play_mm",
        "_hard_spot_mm",
        "_hard_spot_nm",
        "_high_mm",
        "_hit",
        "_jam_mm",
        "_lead_mm",
        "_limit_nm",
        "_load_n",
        "_loads_n",
        "_low_mm",
        "_motor",
        "_nm_per_n",
        "_rested_s",
        "_screw_efficiency",
        "_screw_n_mm",
        "_slid_mm",
        "_sliding",
        "_slipping",
        "_split_gear_efficiency",
        "_stiction",
        "_stop_n",
        "_tight_spot_nm",
        "_to_expand_mm",
        "gear_offset_mm",
        "limiter_slips",
        "load_fraction",
        "nut_mm",
        "peak_stop_force_n",
        "position_mm",
        "settled",
        "speed_mm_s",
        "stop_hits",
    )

    def __init__(self, motor: Motor, position_mm: float, hard_spot_mm: float) -> None:
        self._motor = motor
        self._hard_spot_mm = hard_spot_mm
        self.position_mm = self.nut_mm = position_mm
        self.load_fraction = 1.0  # the machine sets it from the elevation
        self.gear_offset_mm = 0.0  # from gearhead to nut; the limiter's slip adds up
        self.speed_mm_s = self.peak_stop_force_n = 0.0
        self._stop_n = self._load_n = self._slid_mm = self._rested_s = self._to_expand_mm = 0.0
        self._jam_mm: float | None = None
        self.limiter_slips = self.stop_hits = 0
        self._sliding = self._slipping = self._hit = self.settled = False

    def configure(self, parameters: Parameters, faults: Set[str]) -> None:
        data = self._data = parameters.tilt
        self._lead_mm = data.lead_mm
        self._half_play_mm = parameters.backlash * data.gear_backlash_deg / 360 * data.lead_mm / 2
        self._friction_nm = parameters.load_friction * data.screw_friction_nm
        self._stiction, self._hard_spot_nm = parameters.stiction, data.hard_spot_nm
        self._screw_efficiency = data.screw_efficiency
        self._split_gear_efficiency = data.split_gear_efficiency
        self._loads_n = (data.load_cassegrain_n, data.load_nasmyth_n)
        self._gear_nm_mm = data.gear_stiffness_nm_rad * math.tau / data.lead_mm
        self._motor.set_transmission_error(data.lead_error_um / 1000 / data.lead_mm, 1)
        self._nm_per_n = data.lead_mm / 1000 / math.tau
        self._screw_n_mm = 1000 * data.screw_stiffness_n_um
        self._contact_n_mm = 1000 / (1 / data.screw_stiffness_n_um + 1 / data.stop_stiffness_n_um)
        self._breakaway = (3.0 if "tilt.breakaway" in faults else data.breakaway_factor) - 1
        self._tight_spot_nm = data.tight_spot_nm if "tilt.tight_spot" in faults else 0.0
        self._limit_nm = _LOOSE_LIMITER_NM if "tilt.limiter_slip" in faults else data.limiter_nm
        self._coupled = "tilt.broken_coupling" not in faults
        self._creep_mm = -_CREEP_MM_S * STEP_S if "tilt.creep" in faults else 0.0
        self._low_mm = -math.inf if "tilt.no_stop" in faults else data.low_stop_mm
        self._high_mm = data.high_stop_mm
        if "tilt.jam" in faults:
            self._jam_mm = self.position_mm if self._jam_mm is None else self._jam_mm
            self._low_mm = self._high_mm = self._jam_mm
        else:
            self._jam_mm = None
            if self.position_mm < self._low_mm - 0.05:  # the stop comes back behind a carriage that passed it
                self.displace(self._low_mm)
        self.settled = False

    def displace(self, position_mm: float) -> None:
        """Put the carriage elsewhere, as if by hand: the limiter gives way and the motor does not turn."""
        self.position_mm = position_mm
        if self._jam_mm is not None:
            self._low_mm = self._high_mm = self._jam_mm = position_mm
        self.nut_mm = position_mm - self._weight_n(position_mm) / self._screw_n_mm
        self.gear_offset_mm = self.nut_mm - self._motor.output_turns() * self._lead_mm
        self.settled = False

    def slip(self, distance_mm: float) -> None:
        """The limiter or the coupling gives way by this much, or until the carriage is at a stop."""
        room_mm = min(self._low_mm - self.position_mm, 0.0), max(self._high_mm - self.position_mm, 0.0)
        distance_mm = max(room_mm[0], min(room_mm[1], distance_mm))
        self.position_mm += distance_mm
        self.nut_mm += distance_mm
        self.gear_offset_mm += distance_mm
        self.settled = False

    def expand(self, distance_mm: float) -> None:
        """The screw's length changes with the temperature, which no Hall sensor sees."""
        self._to_expand_mm += distance_mm
        self.settled = False

    def step(self) -> None:
        motor, before_mm, nut_mm = self._motor, self.position_mm, self.nut_mm
        self._load_n = self._weight_n(before_mm)
        if self._creep_mm and not self._stop_n:
            self.nut_mm += self._creep_mm
            self.gear_offset_mm += self._creep_mm
        if self._to_expand_mm:
            grown_mm = max(-_EXPANDS_MM_S * STEP_S, min(_EXPANDS_MM_S * STEP_S, self._to_expand_mm))
            self._to_expand_mm -= grown_mm
            self.nut_mm += grown_mm
            self.gear_offset_mm += grown_mm
        lead_mm = motor.output_turns() * self._lead_mm + self.gear_offset_mm - self.nut_mm
        way = -1.0 if lead_mm < 0.0 else 1.0
        if way * lead_mm < self._half_play_mm - 1e-9:
            torque_nm = 0.0
            self._sliding = self._slipping = False
        else:
            windup_mm = way * lead_mm - self._half_play_mm
            torque_nm = self._push_nut(way, windup_mm if windup_mm > 0.0 else 0.0)
        motor.set_load(way * torque_nm, 0.0)
        touching = self._stop_n != 0.0
        self._stop_n = self._stop_force_n(self.nut_mm)
        self.position_mm = self.nut_mm + (self._load_n + self._stop_n) / self._screw_n_mm
        self.speed_mm_s = (self.position_mm - before_mm) / STEP_S
        if not self._stop_n:
            self._hit = False
        elif self._jam_mm is None:
            self._judge_contact(0.0 if touching else abs(self.nut_mm - nut_mm) / STEP_S, torque_nm)
        self._rested_s = 0.0 if self.nut_mm != nut_mm else self._rested_s + STEP_S
        self.settled = self._rested_s > _REST_S and not self._creep_mm
        if self.settled:
            self._slid_mm = self.speed_mm_s = 0.0

    def _push_nut(self, way: float, windup_mm: float) -> float:
        """Let the wound-up gearhead move the nut, and return the torque that is left in it."""
        if not self._coupled:
            self.gear_offset_mm -= way * windup_mm
            return 0.0
        spring_nm = windup_mm * self._gear_nm_mm
        holding_nm = self._torque_nm(self.nut_mm, way, 1.0 if self._sliding else self._stiction)
        distance_mm = 0.0
        if spring_nm > holding_nm + 1e-9 and self._limit_nm > holding_nm + 1e-9:
            start_nm = holding_nm if self._sliding else self._torque_nm(self.nut_mm, way)
            distance_mm = (spring_nm - start_nm) / self._gear_nm_mm
            if (rise_nm := self._torque_nm(self.nut_mm + way * distance_mm, way) - start_nm) > 0.0:
                spare_nm = spring_nm - start_nm
                distance_mm *= min(spare_nm / (spare_nm + rise_nm), (self._limit_nm - start_nm) / rise_nm)
            self.nut_mm += way * distance_mm
            self._slid_mm += distance_mm
        self._sliding = distance_mm > _STICKS_MM_S * STEP_S
        torque_nm = (windup_mm - distance_mm) * self._gear_nm_mm
        if torque_nm > self._limit_nm + 1e-6:
            self.gear_offset_mm -= way * (torque_nm - self._limit_nm) / self._gear_nm_mm
            self.limiter_slips += not self._slipping
            self._slipping = True
        elif torque_nm < 0.9 * self._limit_nm:
            self._slipping = False
        return torque_nm if torque_nm < self._limit_nm else self._limit_nm

    def _torque_nm(self, nut_mm: float, way: float, stiction: float = 1.0) -> float:
        torque_nm = self._friction_nm * stiction
        if self._slid_mm < _BREAKAWAY_MM:
            torque_nm *= 1 + self._breakaway * (1 - self._slid_mm / _BREAKAWAY_MM)
        torque_nm += self._hard_spot_nm * _bump(math.remainder(nut_mm - self._hard_spot_mm, self._lead_mm))
        if self._tight_spot_nm:
            torque_nm += self._tight_spot_nm * _bump(nut_mm - self._data.tight_spot_mm)
        against_nm = -way * (self._load_n + self._stop_force_n(nut_mm)) * self._nm_per_n
        efficiency = self._screw_efficiency
        torque_nm += against_nm / efficiency if against_nm > 0.0 else against_nm * efficiency
        return torque_nm / self._split_gear_efficiency if torque_nm > 0.0 else 0.0

    def _weight_n(self, position_mm: float) -> float:
        cassegrain_n, nasmyth_n = self._loads_n
        along = (position_mm - _CASSEGRAIN_MM) / (_NASMYTH_MM - _CASSEGRAIN_MM)
        return (cassegrain_n + along * (nasmyth_n - cassegrain_n)) * self.load_fraction

    def _stop_force_n(self, nut_mm: float) -> float:
        free_mm = nut_mm + self._load_n / self._screw_n_mm
        if free_mm < self._low_mm - 1e-9:
            return (self._low_mm - free_mm) * self._contact_n_mm
        return (self._high_mm - free_mm) * self._contact_n_mm if free_mm > self._high_mm + 1e-9 else 0.0

    def _judge_contact(self, landing_mm_s: float, torque_nm: float) -> None:
        self.peak_stop_force_n = max(self.peak_stop_force_n, self._stop_n)
        gentle = landing_mm_s <= self._data.hit_speed_mm_s and torque_nm <= self._data.hit_torque_nm
        if not self._hit and (self._stop_n < 0 or not gentle):
            self.stop_hits += 1
            self._hit = True


def _bump(distance_mm: float) -> float:
    if distance_mm >= _SPOT_HALF_WIDTH_MM or -distance_mm >= _SPOT_HALF_WIDTH_MM:
        return 0.0
    return (1.0 + math.cos(math.pi * distance_mm / _SPOT_HALF_WIDTH_MM)) / 2.0
