"""Wear. By Archard's law, what rubs loses material in proportion to the distance that it has slid."""

from simulator.parameters import Parameters

# The parts are told of their wear in steps of this much travel.
_STEP_DEG, _STEP_MM = 1.0, 0.5


class Wear:
    __slots__ = ("_angle_deg", "_stage_mm")

    def __init__(self, angle_deg: float, stage_mm: float) -> None:
        self._angle_deg, self._stage_mm = angle_deg, stage_mm

    def worn(self, parameters: Parameters, angle_deg: float, stage_mm: float) -> Parameters | None:
        """The parameters after the travel to this place, or None if that is too short to matter yet."""
        turned_deg, slid_mm = abs(angle_deg - self._angle_deg), abs(stage_mm - self._stage_mm)
        if turned_deg < _STEP_DEG and slid_mm < _STEP_MM:
            return None
        self._angle_deg, self._stage_mm = angle_deg, stage_mm
        rates, wheel, tilt, turns = parameters.wear, parameters.rotation, parameters.tilt, turned_deg / 360
        worn_wheel = {
            "mesh_backlash_deg": wheel.mesh_backlash_deg + rates.teeth_deg_turn * turns,
            "clutch_peak_nm": max(wheel.clutch_peak_nm - rates.clutch_nm_turn * turns, 0.0),
        }
        worn_tilt = {"screw_friction_nm": tilt.screw_friction_nm + rates.screw_nm_m * slid_mm / 1000}
        # Drag and friction are the same grease, so they keep their ratio.
        motor = parameters.rotation_motor
        friction_mnm = motor.friction_mnm + rates.grease_mnm_turn * turns
        drag = friction_mnm / motor.friction_mnm if motor.friction_mnm else 1.0
        worn_motor = {"friction_mnm": friction_mnm, "viscous_mnm_rpm": motor.viscous_mnm_rpm * drag}
        return parameters.model_copy(
            update={
                "rotation": wheel.model_copy(update=worn_wheel),
                "tilt": tilt.model_copy(update=worn_tilt),
                "rotation_motor": motor.model_copy(update=worn_motor),
            }
        )
