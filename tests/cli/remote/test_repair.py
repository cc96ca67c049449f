"""Recovery, doubts and broken parts from the command line, judged by the simulated machine."""

import pytest

from controller.cli.remote.repair import Part
from controller.mechanism.api.commands import PARTS
from tests.client.shared import until


def place(simulator):
    truth = simulator.truth()
    return pytest.approx((truth.rotation_deg, truth.tilt_deg), abs=0.02)


def test_the_parts_on_offer_are_the_cores():
    assert tuple(Part) == PARTS


def test_a_failed_move_leads_to_recover_which_ends_on_its_focus(ready, m3, m3_json):
    m3_json("move", "--rotation", 7)
    ready.fault("rotation.jam")
    assert "`m3 recover`" in m3("goto", "near").stderr
    assert "`m3 recover` goes to near" in m3("status").stdout
    ready.clear()
    assert m3_json("recover")["outcome"] == "done"
    assert place(ready) == (12, 0.5)


def test_with_a_dead_drive_status_names_the_foci_in_reach_and_goto_gets_there(ready, m3, m3_json):
    m3_json("goto", "near")
    ready.fault("abl.cable_pulled")
    until(lambda: m3_json("status")["state"] == "fault")
    m3_json("goto", "cassegrain", "--recover")
    assert place(ready) == (12, 0)
    status = m3_json("status")
    assert (status["state"], status["in_position"], status["rotation_available"]) == ("fault", True, False)
    assert "Reachable cassegrain, near\n" in m3("status").stdout
    assert "cassegrain" in m3_json("goto", "nasmyth_b", exit_code=1)["message"]
    ready.clear()
    m3_json("recover")
    assert m3_json("status")["state"] == "idle"


def test_a_part_is_out_of_service_with_its_reason_until_it_is_returned(ready, m3, m3_json):
    ready.fault("tilt.high_switch_stuck")
    m3_json("service", "out", "tilt_high_switch", "--reason", "[red]bent[/red]")
    m3_json("goto", "near", "--recover")
    assert place(ready) == (12, 0.5)
    shown = m3("status").stdout
    assert "tilt_high_switch (out of service)" in shown
    assert "[red]bent[/red]" in shown
    ready.clear()
    m3_json("service", "in", "tilt_high_switch")
    assert m3_json("status")["out_of_service"] == []


def test_in_a_doubt_a_move_exits_1_and_says_why_until_an_engineer_ends_it(ready, m3, m3_json):
    m3_json("goto", "near")
    ready.fault("encoder.jump")
    until(lambda: not m3_json("status")["in_position"])
    m3("recover")
    result = m3_json("goto", "near", exit_code=1)
    assert place(ready) != (12, 0.5)
    assert (result["outcome"], result["in_position"], result["alarms"]) == (
        "failed",
        False,
        ["RotationInDoubt"],
    )
    said = m3("goto", "near").stderr
    assert "NOT in position" in said
    assert m3_json("status")["rotation_doubt"] in said
    assert "near, with the rotation IN DOUBT" in m3("status").stdout

    assert m3_json("doubt", "end", "rotation", "--reason", " ", exit_code=1)["outcome"] == "refused"
    m3_json("doubt", "end", "rotation", "--reason", "seen on sky")
    m3_json("goto", "near")
    assert m3_json("status")["rotation_doubt"] is None
