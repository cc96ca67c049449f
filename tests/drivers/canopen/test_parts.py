"""The small classes of the CANopen driver, each by itself."""

import struct
from contextlib import nullcontext
from dataclasses import replace

import pytest

from drivers.canopen import objects, power
from drivers.canopen.checks import Checks
from drivers.canopen.contact import Contact
from drivers.canopen.demands import Demands
from drivers.canopen.limit_inputs import ENTRIES, LimitInputs
from drivers.canopen.setup import Step
from drivers.common.health import Refusal
from tests.drivers.parts import CONFIG, both_ways, standing_at


def test_a_fault_is_reset_by_edges_and_never_answered_with_power():
    first = power.controlword(power.FAULT, power.ENABLE_OPERATION, on=True)
    assert (first, power.controlword(power.FAULT, first, on=True)) == (0x80, power.DISABLE_VOLTAGE)


@both_ways
def test_a_read_back_may_show_what_was_sent_since_it_was_asked_and_nothing_else(way):
    demands = Demands(1)
    demands.arm(way, 0, 100)
    demands.run(way, 0, 200)
    demands.watch(objects.LIMITS[way])
    demands.run(way, 0, 300)
    demands.control(0, 400, 0.0, repeat=False)
    assert [demands.accepts(value) for value in (way * 100, way * 200, way * 300, 400)] == [0, 1, 1, 0]


def test_a_change_goes_out_at_once_and_a_repeat_only_when_due():
    demands = Demands(1)
    turns = [(0.0, 6, 500, True), (0.01, 6, 500, True), (0.02, 7, 500, False), (0.03, 7, 600, False)]
    turns += [(0.1, 7, 600, False), (0.11, 7, 600, True)]
    sent = [len(demands.control(word, ma, now_s, repeat=repeat)) for now_s, word, ma, repeat in turns]
    assert sent == [1, 0, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("entry", "running", "problem"),
    [
        (objects.MARKS[0], True, "COUNT_LOST"),
        (objects.MARKS[0], False, "SETTING_REFUSED"),
        (objects.TOP_RPM, True, "SETTING_REFUSED"),
    ],
)
def test_only_a_mark_that_was_there_and_is_gone_means_a_restart(entry, running, problem):
    checks = Checks({}, Demands(1), LimitInputs(CONFIG), standing_at(0))
    with pytest.raises(Refusal) as refusal:
        checks.judge(Step(entry, expect=1, tries_left=0), 2, running=running)
    assert refusal.value.problem.name == problem


def written(steps):
    return {step.entry: step.write for step in steps if step.write is not None}


@pytest.mark.parametrize("hard_blocking", [True, False])
@pytest.mark.parametrize("lifted", [True, False])
def test_the_next_host_finds_the_limit_inputs_as_they_were_unless_configured_off(hard_blocking, lifted):
    held = dict(zip(ENTRIES, (200, 1, 4), strict=True))
    first, heir = LimitInputs(CONFIG), LimitInputs(replace(CONFIG, hard_blocking=hard_blocking))
    assert not written(first.adopt(held))
    if lifted:
        held |= written(first.lift())
        assert held[objects.NEGATIVE_INPUTS] == held[objects.POSITIVE_INPUTS] == 0
    held |= written(heir.adopt(held))
    assert list(held.values()) == ([200, 1, 4] if hard_blocking else [200, 0, 0])


@pytest.mark.parametrize(
    ("wanted", "second_reply", "refused"),
    [("7", (0x43, 7), False), ("8", (0x43, 7), True), (None, (0x43, 9), True), (None, (0x80, 9), False)],
)
def test_only_one_drive_with_the_right_serial_number_is_set_up(wanted, second_reply, refused):
    contact, parts = (
        Contact(replace(CONFIG, serial_number=wanted), 1, {}),
        (standing_at(0), LimitInputs(CONFIG)),
    )
    contact.next_steps(*parts)
    contact.found = {objects.SERIAL_NUMBER: 7, objects.VENDOR: 327, objects.PRODUCT: 3150}
    for command, number in ((0x43, 7), second_reply):
        contact.overhear(struct.pack("<BHBi", command, *objects.SERIAL_NUMBER[:2], number))
    with pytest.raises(Refusal, match="serial number") if refused else nullcontext():
        contact.next_steps(*parts)
    assert contact.identity == ("" if refused else "MCBL CO 7")
