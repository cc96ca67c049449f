"""The range that is stated for a key is the one that is accepted, wherever it is stated."""

import re

import pytest

from controller.settings.checking import unflatten
from controller.settings.errors import SettingsError
from controller.settings.example import example_text, key_tables
from controller.settings.keys import find_key, flatten
from controller.settings.ranges import narrowed
from controller.settings.schema import Settings

USUAL = flatten(Settings())
OTHER = USUAL | {
    "rotation.gear_ratio": 7777.0,
    "rotation.max_deg": 272.0,
    "rotation.min_deg": -11.11111,
    "rotation.preload_offset_deg": 1.0,
    "rotation.limiter_current_ma": 600,
    "clutch.period_deg": 7.0,
    "tilt.max_motor_rpm": 4321,
    "positions.folded_rear.preload_offset_deg": 1.5,
    "ethercat.encoder_data_bits": 24,
    "ethercat.encoder_status_bit": True,
    **{f"drives.{drive}.port": "socketcan:can0" for drive in ("pos", "abl", "tilt")},
    **{f"drives.{drive}.node": 11 + place for place, drive in enumerate(("pos", "abl", "tilt"))},
}
RANGE = re.compile(r"(above )?(-?[\d.]+)(?:, up)? to (below )?(-?\d+(?:\.\d+)?)")


def numbers(values):
    keys = map(find_key, values)
    return [key for key in keys if key.type in (int, float) and not (key.is_list or key.choices or key.step)]


def refusal(values, name, value):
    try:
        unflatten(values | {name: value})
    except SettingsError as error:
        return error
    return None


def assert_is_the_accepted_range(text, key, values):
    """It reads the words, as a user would."""
    above, low, below, high = RANGE.search(text).groups()
    for end, is_open, inward in ((float(low), above, 1), (float(high), below, -1)):
        step = inward * (1 if key.type is int else 1e-4)
        inside, outside = (end + step / 100, end) if is_open else (end, end - step)
        assert not refusal(values, key.name, inside), (key.name, text)
        assert refusal(values, key.name, outside), (key.name, text)


@pytest.mark.parametrize("values", [USUAL, OTHER], ids=["usual", "other"])
def test_every_number_is_accepted_to_the_ends_of_its_stated_range_and_no_further(values):
    for key in numbers(values):
        stated = narrowed(key, values)
        assert_is_the_accepted_range(stated.allowed, key, values)
        assert stated.allowed_with_unit in refusal(values, key.name, 2e9).by_key[key.name]


def test_every_stated_choice_is_accepted():
    for key in map(find_key, USUAL):
        assert not any(refusal(USUAL, key.name, choice) for choice in key.choices), key.name
    assert "Use 2 or 4." in str(refusal(USUAL, "drives.pos.poles", 3))


def test_the_example_file_states_the_ranges_for_its_own_values():
    values = OTHER
    text = example_text(unflatten(values)).replace("\n# ", " ")
    for key in numbers(values):
        table, _, name = key.name.rpartition(".")
        if not table.startswith("positions."):
            comment = re.split(rf"\s{name} = ", text.partition(f"[{table}]")[2])[0]
            assert_is_the_accepted_range(comment.rpartition("(")[2], key, values)


def test_the_manual_states_the_ranges_for_the_defaults():
    page = key_tables().replace("positions.NAME", "positions.nasmyth_a")
    for key in numbers(USUAL):
        table, _, name = key.name.rpartition(".")
        if table_text := page.partition(f"### `[{table}]`")[2]:
            allowed = table_text.partition(f"| `{name}` |")[2].split("|")[1].rpartition("(")[2]
            assert_is_the_accepted_range(allowed, key, USUAL)


def test_a_broken_rule_is_one_problem_and_gives_each_of_its_keys_a_range_that_mends_it():
    values = USUAL | {"rotation.speed_deg_s": 3.0}
    error = refusal(values, "rotation.speed_deg_s", 3.0)
    assert "more problem" not in str(error)
    assert list(error.by_key) == ["rotation.speed_deg_s", "rotation.max_motor_rpm"]
    for name, message in error.by_key.items():
        assert_is_the_accepted_range(message, find_key(name), values)


@pytest.mark.parametrize(
    ("draft", "stated"),
    [
        ({}, "0.1 to 2.8125 °/s, given max_motor_rpm and gear_ratio"),
        ({"rotation.gear_ratio": 100.0}, "0.1 to 20 °/s"),
        ({"rotation.gear_ratio": 0.0}, "0.1 to 20 °/s"),
        ({"rotation.max_motor_rpm": None}, "0.1 to 20 °/s"),
        ({"rotation.max_motor_rpm": 100}, "no value, given max_motor_rpm and gear_ratio"),
    ],
)
def test_a_range_follows_a_draft_and_survives_a_wrong_one(draft, stated):
    key = narrowed(find_key("rotation.speed_deg_s"), USUAL | draft)
    assert key.allowed_with_unit + key.given == stated
