"""`m3 teach` asks a person before a large change, and never a script."""

import contextlib
import os
import pty
import re

import pytest

from controller.client.teaching import Change, Place
from tests.cli import running


def on_a_terminal(simulator, *arguments, typed=""):
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with running.start_m3("teach", *arguments, f"--url={simulator.url}", **streams) as process:
        os.close(terminal)
        os.write(screen, typed.encode())
        shown = b""
        with contextlib.suppress(OSError):  # The end of a terminal's output is an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    return process.returncode, shown.decode()


def test_a_person_sees_old_and_new_is_asked_and_is_told_the_way_back(ready):
    def tilt_deg():
        return ready.client.read("M3.Configuration.Local.positions.nasmyth_b.tilt_deg")

    ready.client.goto("near")
    status, shown = on_a_terminal(ready, "nasmythb", typed="\n")
    assert re.search(r"Tilt +45.0000° +0.[45]\d{3}° +-44.[45]\d{3}°", shown)
    assert (status, tilt_deg()) == (1, 45)

    status, shown = on_a_terminal(ready, "Nasmyth", "B", typed="y\n")
    assert (status, tilt_deg()) == (0, pytest.approx(0.5, abs=0.001))
    way_back = re.search(r"`m3 (.*)` takes this back", shown)[1].split()
    assert (running.m3(*way_back, M3_URL=ready.url).exit_code, tilt_deg()) == (0, 45)

    assert running.m3("teach", "nasmyth_b", M3_URL=ready.url).exit_code == 0
    assert tilt_deg() == pytest.approx(0.5, abs=0.001)
    running.m3("config", "undo", M3_URL=ready.url)


@pytest.mark.parametrize(
    ("old", "new", "large"),
    [
        (None, Place(90, 45), False),
        (Place(90, 45), Place(90.11, 44.9), False),
        (Place(90, 45), Place(89.7, 45), True),
        (Place(90, 45), Place(90, 0), True),
        (Place(None, 0), Place(None, 0.3), True),
    ],
)
def test_a_change_is_large_if_either_angle_moves_further_than_commissioning_leaves(old, new, large):
    assert Change("port", old, new).large == large
