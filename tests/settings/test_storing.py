"""Saving changes only the values that differ, and never loses the file."""

import errno
import os

import pytest

from controller.settings.errors import SettingsError
from controller.settings.files import versions
from controller.settings.files.history import history, plan_undo
from controller.settings.files.limits import MAX_BYTES
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.files.storing import render_settings, store_changes, store_settings
from controller.settings.keys import flatten

TEXT = """\
# Taught on sky, été 2026
[positions.east]
tilt_deg = 45
rotation_deg = 90.01  # with the small camera

[positions.west]
tilt_deg = 45

[rotation]
speed_deg_s = 2.50  # gentle
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m3.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "m3.toml"


def test_only_the_changed_value_is_rewritten_and_the_old_file_is_kept(path):
    path.chmod(0o640)
    changed = load_settings(path, ["positions.east.rotation_deg=90.02"])
    store_settings(path, changed)
    store_settings(path, changed)
    assert path.read_text(encoding="utf-8") == TEXT.replace("90.01", "90.02")
    assert path.with_name("m3.toml.previous").read_text(encoding="utf-8") == TEXT
    assert {each.stat().st_mode & 0o777 for each in path.parent.rglob("*") if each.is_file()} == {0o640}


def test_positions_and_keys_come_and_go_around_the_comments():
    new = parse_settings(
        TEXT.replace("west", "coudé").replace("rotation_deg", "# rotation_deg"),
        ["drives.abl.node=2", "server.names=m3.example"],
    )
    text = render_settings(new, TEXT)
    assert parse_settings(text) == new
    assert "# Taught on sky, été 2026\n" in text
    assert "speed_deg_s = 2.50  # gentle\n" in text


def test_teaching_one_position_keeps_the_default_ones_in_their_order():
    new = parse_settings("", ["positions.folded_rear.rotation_deg=269.9"])
    stored = parse_settings(render_settings(new, "# Mine\nversion = 1\n"))
    assert list(stored.positions.items()) == list(new.positions.items())


@pytest.mark.parametrize(
    "template",
    [
        "rotation.speed_deg_s = 2\nrotation.jerk_deg_s3 = 2\n",
        "rotation = { speed_deg_s = 2 }\npositions = { a = { tilt_deg = 1 } }\n",
        "[drives.pos]\nbaud = 9600\n[positions.a]\ntilt_deg = 1\n[drives.abl]\n[positions.b]\ntilt_deg = 2\n",
    ],
)
def test_any_layout_takes_the_new_values_and_keeps_its_comment(template):
    new = parse_settings(template, ["rotation.min_deg=-2", "drives.tilt.node=1", "positions.c.tilt_deg=3"])
    text = render_settings(new, f"# Mine\n{template}")
    assert parse_settings(text) == new
    assert text.startswith("# Mine\n")


def test_a_windows_file_keeps_its_line_ends_and_accents(path):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode("utf-16"))
    store_settings(path, load_settings(path, ["rotation.speed_deg_s=2.0"]))
    assert path.read_bytes() == TEXT.replace("2.50", "2.0").replace("\n", "\r\n").encode()


def test_a_link_stays_a_link(path):
    (link := path.with_name("link.toml")).symlink_to(path)
    store_settings(link, load_settings(path, ["rotation.speed_deg_s=2.0"]))
    assert link.is_symlink()
    assert load_settings(path).rotation.speed_deg_s == 2.0


def test_a_file_broken_by_hand_is_replaced_but_kept(path):
    current = load_settings(path)
    path.write_text("[rotation")
    store_settings(path, current)
    assert load_settings(path) == current
    assert path.with_name("m3.toml.previous").read_text() == "[rotation"


def test_a_full_disk_leaves_the_file_as_it_was(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SettingsError, match="cannot be saved: No space left"):
        store_settings(path, load_settings(path, ["rotation.speed_deg_s=2.0"]))
    assert path.read_text(encoding="utf-8") == TEXT
    assert list(path.parent.iterdir()) == [path]


def save(path, *overrides):
    """As a controller does that was started on TEXT."""
    return store_changes(path, flatten(parse_settings(TEXT)), flatten(parse_settings(TEXT, overrides)))


@pytest.mark.parametrize(
    "edited",
    [
        TEXT.replace("90.01", "91.0"),
        TEXT + "\n[positions.north]\ntilt_deg = 45\n",
        TEXT.replace("[positions.west]\ntilt_deg = 45\n", ""),
        TEXT.replace("rotation_deg = 90.01", "# no rotation"),
    ],
)
def test_an_edit_by_hand_is_merged(path, edited):
    path.write_text(edited, encoding="utf-8")
    assert save(path, "rotation.speed_deg_s=2.0") == load_settings(path)
    assert path.read_text(encoding="utf-8") == edited.replace("2.50", "2.0")


@pytest.mark.parametrize(
    ("edited", "change", "message"),
    [
        (
            TEXT.replace("2.50", "1.5"),
            "rotation.speed_deg_s=2.0",
            r"speed_deg_s \(1.5 in the file, 2.0 in force",
        ),
        (
            TEXT.replace("west", "north"),
            "positions.west.rotation_deg=5",
            r"west.rotation_deg \(unset in the file",
        ),
        (TEXT + "max_deg = 100\n", "positions.east.rotation_deg=180", "do not go with.*outside"),
        (TEXT.replace("2.50", "2,5"), "tilt.speed_mm_s=1.0", "line 10.*decimal point.*m3 config undo"),
    ],
)
def test_an_edit_that_cannot_be_merged_is_named_and_left_alone(path, edited, change, message):
    path.write_text(edited, encoding="utf-8")
    with pytest.raises(SettingsError, match=message):
        save(path, change)
    assert path.read_text(encoding="utf-8") == edited


def test_an_edit_during_the_save_is_left_alone(path, monkeypatch):
    monkeypatch.setattr(versions, "keep", lambda *_: path.write_text("# Just now"))
    with pytest.raises(SettingsError, match="edited during the save"):
        save(path, "rotation.speed_deg_s=2.0")
    assert path.read_text() == "# Just now"


def test_a_save_never_leaves_a_file_too_large_to_load(path):
    path.write_bytes((TEXT + "#").encode().ljust(MAX_BYTES, b"-"))
    with pytest.raises(SettingsError, match="would be over 1 MB"):
        save(path, "positions.north.tilt_deg=45")
    assert load_settings(path) == parse_settings(TEXT)


def store_speeds(path, *speeds):
    for speed in speeds:
        store_settings(path, load_settings(path, [f"rotation.speed_deg_s={speed}"]))


def undone(path, number=0):
    plan_undo(path, number).carry_out()
    return load_settings(path).rotation.speed_deg_s


def test_each_undo_goes_one_version_further_back_and_a_number_goes_anywhere(path):
    store_speeds(path, 1.0, 2.0, 1.0, 1.5)
    assert [(entry.version, entry.stored) for entry in history(path)] == [(1, 0), (3, 0), (4, 0), (5, 1)]
    assert history(path)[-1].summary == "Changed rotation.speed_deg_s (1.0 to 1.5)."
    assert [undone(path) for _ in range(3)] == [1.0, 2.0, 2.5]
    assert path.read_text(encoding="utf-8") == TEXT
    with pytest.raises(SettingsError, match="no earlier version"):
        undone(path)
    with pytest.raises(SettingsError, match="no version 2"):
        undone(path, 2)
    assert undone(path, 5) == 1.5
    assert undone(path, 3) == 2.0
    store_speeds(path, 0.5)
    assert undone(path) == 2.0


def test_undo_mends_a_typo_and_keeps_it_as_a_version_that_is_passed_over(path):
    store_speeds(path, 1.0)
    path.write_text("[rotation # the door's code")
    assert undone(path) == 1.0
    assert versions.versions(path)[-1].data == b"[rotation # the door's code"
    assert history(path)[-1].summary == "Does not load."
    with pytest.raises(SettingsError, match="no version 3 that loads"):
        undone(path, 3)


def test_the_first_releases_previous_file_becomes_a_version(path):
    path.with_name("m3.toml.previous").write_text(TEXT.replace("2.50", "0.5"), encoding="utf-8")
    store_speeds(path, 1.0)
    assert [undone(path), undone(path)] == [2.5, 0.5]


def test_only_the_newest_versions_are_kept(path, monkeypatch):
    monkeypatch.setattr(versions, "KEPT", 3)
    store_speeds(path, 1.0, 1.1, 1.2, 1.3)
    assert sorted(os.listdir(f"{path}.versions")) == ["3.toml", "4.toml", "5.toml"]


def test_undoing_an_edit_does_not_bring_back_what_was_undone_before_it(path):
    store_speeds(path, 1.0, 2.0)
    assert undone(path) == 1.0
    path.write_text("[rotation")
    assert undone(path) == 1.0
    store_speeds(path, 0.5)
    path.write_text("[tilt")
    assert undone(path) == 0.5
