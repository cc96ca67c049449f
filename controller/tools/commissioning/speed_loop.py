"""Measure how each motor follows a step of speed, and advise on its drive's gains."""

import math

import numpy as np

from controller.mechanism.api.snapshot import StepResponse
from controller.mechanism.parts.motor import LINE_DELAY
from controller.mechanism.sequences.speed_steps import distance_for
from controller.runtime.scan.hardware import drive_config
from controller.tools.commissioning.findings import Finding
from controller.tools.commissioning.survey import Survey
from controller.tools.procedure import Procedure
from drivers.protocols import SCAN_S

# The Hall sensors' error is a seventh of one step; twelve leave 4 % of it.
STEPS = 12
# Time constants of a speed loop. The controller is tested down to the second, and a move takes longer there.
GOOD_LAG_S, SLOW_LAG_S = 0.02, 0.067
# This much slower still, a trim overshoots its window and the fence takes speed away.
TOO_SLOW_LAG_S = 0.12
# A loop with half of critical damping overshoots by 16 %. At twice that it rings on every trim.
MOST_OVERSHOOT = 0.32
# A rule of tuning: no more than this at one try, since the lag may have another cause.
LARGEST_FACTOR = 3.0
# A motor that is at its current limit for this share of the time shows the limit, not the loop.
LIMITED = 0.25
_SIGMAS = 3
# The speed of a single scan is too noisy to call a peak.
_PEAK_SCANS = 3


async def measure(procedure: Procedure, survey: Survey, motor: str) -> StepResponse | None:
    """Over a stretch that the survey's jogs have shown to be free, and back.

    The lag that it returns is the loop's alone, without the link and the drive's ramp.
    """
    client, settings = procedure.client, procedure.settings
    speed = settings.tilt.jog_speed_mm_s if motor == "tilt" else settings.rotation.jog_speed_deg_s
    distance = math.copysign(distance_for(STEPS, speed), survey.out[0].motor)
    procedure.step = f"Stepping the speed of {motor}"
    await procedure.run(lambda: client.step_test(motor, distance, wait=False))
    names = ("Motor", "Step", "Speed", "SpeedError", "Lag", "LagError", "Limited")
    values = await client.read_many(f"M3.StepResponse.{name}" for name in names)
    cycle_s = await client.read(f"M3.Drives.{motor.title()}.CycleTime")
    await procedure.run(lambda: client.jog(motor, -distance, wait=False))
    found = StepResponse(*values.values())
    if found.motor != motor:
        return None
    ramp_s = found.step_rpm / 60 / drive_config(settings, motor).ramp_turns_s2
    lag_s = max(found.lag_s - LINE_DELAY * cycle_s - ramp_s / 2, 0.0)
    return found._replace(shares=tuple(found.shares), lag_s=lag_s)


def times_s(response: StepResponse) -> list[float]:
    return [(scan + 0.5) * SCAN_S for scan in range(len(response.shares))]


def judge(motor: str, response: StepResponse | None) -> Finding:
    name, keys = f"speed loop {motor}", f"drives.{motor}"
    if response is None:
        return Finding(name, "unchecked", "It made too few steps to measure.")
    lag_s, error_s, overshoot = response.lag_s, response.lag_error_s, _overshoot(response)
    sure_overshoot = overshoot - _SIGMAS * response.share_error
    lag = f"{lag_s * 1000:.0f} ± {math.ceil(error_s * 1000)} ms"
    seen = f"It follows a step of {response.step_rpm:.0f} rpm with a lag of {lag}"
    seen += f", and overshoots by {overshoot * 100:.0f} %." if sure_overshoot > 0 else "."
    now = "`m3 drives show` has the present values."
    if sure_overshoot > MOST_OVERSHOOT:
        return Finding(name, "wrong", f"{seen} It rings: halve {keys}.integral_gain (I). {now}")
    if lag_s - _SIGMAS * error_s <= SLOW_LAG_S:
        if _SIGMAS * error_s > TOO_SLOW_LAG_S:
            return Finding(name, "unchecked", f"{seen} That is too uncertain: raise the jog's speed.")
        return Finding(name, "ok", seen)
    if response.limited > LIMITED:
        cause = "The motor was at its current limit, so this says nothing of the gains. Is the grease cold?"
        return Finding(name, "unchecked", f"{seen} {cause}")
    factor = min(lag_s / GOOD_LAG_S, LARGEST_FACTOR)
    advice = f"multiply {keys}.proportional_gain (POR) and {keys}.integral_gain (I) by {factor:.0f}. {now}"
    if lag_s - _SIGMAS * error_s > TOO_SLOW_LAG_S:
        return Finding(name, "wrong", f"{seen} That is too slow: {advice}")
    return Finding(name, "ok", f"{seen} That will do. For quicker moves, {advice}")


def _overshoot(response: StepResponse) -> float:
    smooth = np.convolve(response.shares, np.ones(_PEAK_SCANS) / _PEAK_SCANS, "valid")
    return max(float(smooth.max()) - 1, 0.0)
