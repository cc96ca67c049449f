"""What the direct tests of the drivers' classes share."""

import random

import pytest

from drivers.common.config import DriveConfig
from drivers.common.odometer import Odometer
from drivers.protocols import DriveDemand

CONFIG = DriveConfig("tilt", 1, None, max_rpm=4000, ramp_turns_s2=100)
"""It brakes from 3000 rpm in 0.5 s, and is down to a crawl 0.25 s later."""
OFF, HOLD = DriveDemand(), DriveDemand(True, 0, 1500)

both_ways = pytest.mark.parametrize("way", [1, -1])


def run_at(rpm, fence_counts=5000, **changes):
    return DriveDemand(True, rpm, 1500, fence_counts)._replace(**changes)


def feed(odometer, scans, counts_per_scan=0, sent_rpm=0):
    """100 counts in a scan are 200 rpm."""
    for _ in range(scans):
        odometer.record(odometer.own_counts + counts_per_scan, odometer.sampled_s + 0.01, sent_rpm)
    return odometer


def standing_at(counts):
    odometer = Odometer((77, 0), random.Random(1))
    odometer.own_counts = counts
    assert feed(odometer, 10).still
    return odometer
