"""Saving changes only the values that differ, and never loses the file."""

import errno
import os

import pytest

from controller.settings.errors import SettingsError
from controller.settings.loading import load_settings, parse_settings
from controller.settings.storing import render_settings, store_settings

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
    assert {each.stat().st_mode & 0o777 for each in path.parent.iterdir()} == {0o640}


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
