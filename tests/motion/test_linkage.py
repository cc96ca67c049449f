from itertools import pairwise

import pytest

from controller.motion.linkage import Linkage
from controller.settings.tables.machine import TiltSettings

TABLE = TiltSettings()
LINKAGE = Linkage(TABLE.linkage_mm, TABLE.linkage_deg)


@pytest.mark.parametrize(
    ("stage_mm", "tilt_deg"), [(-34.0, 0.0), (0.0, 20.41), (42.54, 45.0), (44.92, 46.42)]
)
def test_it_passes_through_the_measured_points_both_ways(stage_mm, tilt_deg):
    assert LINKAGE.tilt_deg(stage_mm) == pytest.approx(tilt_deg, abs=1e-9)
    assert LINKAGE.stage_mm(tilt_deg) == pytest.approx(stage_mm, abs=1e-8)


def test_a_micron_at_the_ports_is_the_published_angle():
    assert (LINKAGE.tilt_deg(42.541) - 45) * 3600 == pytest.approx(2.15, abs=0.01)


@pytest.mark.parametrize("linkage", [LINKAGE, Linkage((-36, 0, 0.1, 45), (0, 1, 40, 41))])
def test_it_always_rises_also_beyond_its_table(linkage):
    angles = [linkage.tilt_deg(tenths / 10) for tenths in range(-400, 500)]
    assert all(a < b for a, b in pairwise(angles))
