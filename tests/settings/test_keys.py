"""The flat view of the settings, and the files that are written from it."""

from pathlib import Path

import pytest

from controller.settings.checking import unflatten
from controller.settings.errors import SettingsError
from controller.settings.example import MARKER, example_text, key_tables
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.keys import describe, difference, find_key, flatten
from controller.settings.schema import CLUTCH_REFERENCE_KEYS, NEEDS_RESTART, TILT_REFERENCE_KEYS, Settings

ROOT = Path(__file__).parents[2]
OTHER = parse_settings('[positions."Coudé 2"]\ntilt_deg = 45', ["drives.pos.node=0", "server.names=a,b"])


@pytest.mark.parametrize("settings", [Settings(), OTHER])
def test_settings_survive_flattening_and_the_commented_form(settings):
    assert unflatten(flatten(settings)) == settings
    assert parse_settings(example_text(settings)) == settings


def test_a_key_tells_its_type_unit_and_range():
    speed = find_key("tilt.speed_mm_s")
    assert (speed.type, speed.unit, speed.minimum, speed.maximum) == (float, "mm/s", 0.05, 10)
    assert find_key("drives.abl.baud").choices[-1] == 115200
    assert find_key("drives.abl.baud").needs_restart
    assert find_key("positions.any.rotation_deg").optional
    assert find_key("tilt.linkage_deg").is_list
    assert find_key("tilt") is None


def test_every_key_is_described():
    keys = describe(OTHER)
    assert [key.name for key in keys] == list(flatten(OTHER))
    assert [key.name for key in keys if not key.help] == []


def test_the_keys_that_need_a_restart_or_initialize_exist():
    for name in (*NEEDS_RESTART, *TILT_REFERENCE_KEYS, *CLUTCH_REFERENCE_KEYS):
        assert find_key(name) or name in Settings.model_fields


def test_the_difference_has_changed_added_and_removed_keys():
    changes = {key: (old, new) for key, old, new in difference(Settings(), OTHER)}
    assert changes["drives.pos.node"] == (None, 0)
    assert changes["positions.Coudé 2.tilt_deg"] == (None, 45.0)
    assert changes["positions.cassegrain.tilt_deg"] == (0.0, None)
    assert "rotation.speed_deg_s" not in changes


def test_a_check_across_keys_is_reported_at_each_of_them():
    with pytest.raises(SettingsError) as raised:
        unflatten(flatten(Settings()) | {"tilt.hold_um": 0.2})
    assert set(raised.value.by_key) == {"tilt.hold_um", "tilt.settle_um"}


def test_the_profile_and_the_manual_are_current():
    mend = "run `python -m controller.settings.example`"
    assert (ROOT / "config/telescope.toml").read_text(encoding="utf-8") == example_text(Settings()), mend
    assert (ROOT / "docs/configuration.md").read_text(encoding="utf-8").endswith(MARKER + key_tables()), mend
    assert load_settings(ROOT / "config/telescope.toml") == Settings()
