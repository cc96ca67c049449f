"""Files as people save them give the same settings; bad ones give one message that says what to write."""

import codecs
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.settings.errors import SettingsError
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.keys import flatten
from controller.settings.schema import Settings

TEXT = """\
# Réglé à 20 °C
[positions."Coudé"]
tilt_deg = 45.0
rotation_deg = 90.0

[rotation]
speed_deg_s = 2.5
travel_current_ma = 440
"""

SAVED_AS = {
    "utf-8": TEXT.encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "two encodings": "# 20 °C\n".encode("cp1252") + TEXT.encode(),
    "old mac newlines": TEXT.replace("\n", "\r").encode(),
    "decomposed accents": unicodedata.normalize("NFD", TEXT).encode(),
    "accents without quotes": TEXT.replace('"', "").encode(),
    "no-break spaces": TEXT.replace(" =", "\u00a0=").encode(),
    "90 for 90.0, 440.0 for 440": TEXT.replace("90.0", "90").replace("440", "440.0").encode(),
}


def error_of(text, *overrides):
    with pytest.raises(SettingsError) as raised:
        parse_settings(text, overrides, "m3.toml")
    return raised.value


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_gives_the_same_settings_however_it_was_saved(tmp_path, form):
    (path := tmp_path / "m3.toml").write_bytes(SAVED_AS[form])
    loaded = load_settings(path)
    assert {name: each.rotation_deg for name, each in loaded.positions.items()} == {"Coudé": 90.0}
    assert (loaded.rotation.speed_deg_s, loaded.rotation.travel_current_ma) == (2.5, 440)


@pytest.mark.parametrize(
    ("line", "key", "advice"),
    [
        ("speed_deg_s = 2,5", "speed_deg_s", "decimal point, not a comma: 2.5"),
        ('speed_deg_s = "2,5"', "speed_deg_s", "decimal point, not a comma: 2.5"),
        ("encoder_zero_count = 1,234", "encoder_zero_count", "nothing between the thousands"),
        ('max_deg = "90 deg"', "max_deg", "Leave out the unit: 90"),
        ("max_deg = 90°", "max_deg", "Leave out the unit: 90"),
        ('max_deg = "1.5 rad"', "max_deg", "the number alone, in °"),
        ('speed_deg_s = "2.5"', "speed_deg_s", "Write 2.5, without quotes"),
        ("min_deg = −2.5", "min_deg", "Write -2.5"),
        ("speed_deg_s = true", "speed_deg_s", "true is not a number"),
        ("pos_direction = true", "pos_direction", "Use 1 or -1"),
        ("speed_deg_s = nan", "speed_deg_s", "nan is not a number"),
        ("speed_deg_s = 1e308", "speed_deg_s", "Use 0.1 to 2.8125 °/s, given max_motor_rpm and gear_ratio"),
        (f"speed_deg_s = {10**400}", "speed_deg_s", "far too large"),
        ("speed_deg_s = 2024-01-02", "speed_deg_s", "is not a number"),
        ("speed_deg_s =", "speed_deg_s", "value is missing"),
        ("hold_counts = 7.5", "hold_counts", "not a whole number"),
        ("sequence = published", "sequence", 'needs quotes: "published"'),
        ("sequence = “published”", "sequence", "typographic"),
        ('sequence = "fast"', "sequence", 'Use "overlapped" or "published"'),
        ("sped_deg_s = 2", "sped_deg_s", "Did you mean speed_deg_s?"),
        ("speed = 2", "speed", "Did you mean speed_deg_s?"),
        ("current_ma = 900", "current_ma", "Did you mean homing.current_ma?"),
        ("zzz = 1", "zzz", "m3 config example"),
        ("jerk_deg_s3 = 3", "jerk_deg_s3", "appears twice"),
        (
            "speed_deg_s = 3",
            "speed_deg_s",
            "max_motor_rpm (4500) allows. For this key, use 0.1 to 2.8125 °/s",
        ),
        ("max_deg = -10", "max_deg", "must be below max_deg"),
        ("max_deg = 271", "max_deg", "the travel less its preload offset"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_line_is_named_with_its_key_and_its_fix(line, key, advice):
    error = error_of(f"# A comment\n[rotation]\njerk_deg_s3 = 2.8\n{line}  # why\n")
    assert advice in str(error)
    assert "\n" not in str(error)
    assert str(error).startswith(f"m3.toml, line 4: rotation.{key}: ")
    assert advice in error.by_key[f"rotation.{key}"]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("[rotaton]\n", "line 1: rotaton: unknown key. Did you mean rotation?"),
        ("rotation = 5\n", "line 1: rotation: must be a table"),
        ("\nrotation = { speed_deg_s = 99 }\n", "line 2: rotation.speed_deg_s: 99 is out of range"),
        ("\n[positions.east]\nrotation_deg = 5\n", "line 2: positions.east.tilt_deg: is missing"),
        ("[positions.east]\ntilt = 5\n", "line 2: positions.east.tilt: unknown key. Did you mean tilt_deg?"),
        ('[positions."far east"]\n\ntilt_deg = 50\n', "line 3: positions.far east.tilt_deg"),
        ("[homing]\ncurrent_ma = 2600\n", "line 2: homing.current_ma"),
        ("[tilt]\nlinkage_mm = [\n  1,\n  true,\n]\n", "line 2: tilt.linkage_mm: true is not a number"),
        ('[drives.pos]\nport = ""\n', "line 2: drives.pos.port: is empty"),
        ("[drives.pos]\nserial_number = 42\n", "line 2: drives.pos.serial_number: 42 is not text"),
        ("version = true\n", "line 1: version: true is not a whole number"),
        ("[drives.pos]\npoles = 3\n", "line 2: drives.pos.poles: 3 is out of range. Use 2 or 4"),
        ("version = 2\nfuture = 1\n", "line 1: version: format 2 is newer"),
        ("[rotation\n", 'line 1: "[rotation" is not valid TOML'),
    ],
)
def test_a_fault_in_any_layout_is_found_at_its_line(text, start):
    assert str(error_of(text)).startswith(f"m3.toml, {start}")


def test_all_bad_keys_are_listed_and_the_first_in_the_file_is_told():
    error = error_of("[tilt]\nhold_um = -1\n[rotation]\nspeed_deg_s = 99\n")
    assert set(error.by_key) == {"tilt.hold_um", "rotation.speed_deg_s"}
    assert str(error).startswith("m3.toml, line 2: tilt.hold_um")
    assert str(error).endswith("There is 1 more problem.")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "no such file"),
        (b" \n", "the file is empty"),
        (b"#" * 1_000_001, "over 1 MB"),
        (b"PK\x03\x04\x00\x00", "not text"),
        (b"a = " + b"[" * 100_000, "deeply nested"),
    ],
    ids=["missing", "empty", "huge", "binary", "nested"],
)
def test_what_is_no_configuration_is_refused_by_name(tmp_path, data, cause):
    path = tmp_path / "m3.toml"
    if data is not None:
        path.write_bytes(data)
    with pytest.raises(SettingsError, match=rf"m3\.toml: .*{cause}"):
        load_settings(path)


def test_overrides_replace_single_keys_and_leave_the_rest():
    overrides = [
        "drives.pos.baud=9600",
        "rotation.min_deg=−2,5°",
        "drives.abl.serial_number=0042",
        "positions.Nasmyth A.rotation_deg=.5",
    ]
    loaded = parse_settings("[drives.tilt]\nnode = 3", [*overrides, "drives.tilt.node=", "server.names=a, b"])
    assert flatten(loaded) == flatten(Settings()) | {
        "drives.pos.baud": 9600,
        "rotation.min_deg": -2.5,
        "drives.abl.serial_number": "0042",
        "positions.nasmyth_a.rotation_deg": 0.5,
        "server.names": ("a", "b"),
    }


@pytest.mark.parametrize(
    ("override", "advice"),
    [
        ("rotation.speed_deg_s", "write KEY=VALUE"),
        ("rotation.speed=2", "Did you mean speed_deg_s?"),
        ("rotation.speed_deg_s=2,500", "nothing between the thousands"),
        ("rotation.max_deg=1.5 rad", "the number alone, in °"),
        ("rotation.speed_deg_s=true", "not a number"),
        ("rotation.speed_deg_s=2\nother = 1", "not a number"),
        ("rotation.max_deg=-10", "must be below"),
    ],
)
def test_a_bad_override_is_blamed_rather_than_the_file(override, advice):
    message = str(error_of("[rotation]\nmin_deg = -2\n", override))
    assert message.startswith("--set rotation.")
    assert advice in message


_VALUES = [
    "1",
    "-1",
    "0.5",
    "1e400",
    "true",
    '""',
    '"x"',
    "[]",
    "[1, 2]",
    "[[1]]",
    "{}",
    "{a = 1}",
    "07:32:00",
]
_KEYS = [*flatten(Settings()), "positions", "positions.x", "drives", "drives.pos", "server"]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.dictionaries(st.sampled_from(_KEYS), st.sampled_from(_VALUES) | st.text(max_size=8), max_size=2))
def test_any_value_of_any_key_gives_settings_or_a_settings_error(values):
    lines = [f"{key} = {value}" for key, value in values.items()]
    for text, overrides in (("\n".join(lines), []), ("\n".join(lines[:1]), lines[1:])):
        try:
            assert isinstance(parse_settings(text, overrides, "m3.toml"), Settings)
        except SettingsError as error:
            assert str(error).startswith(("m3.toml", "--set"))
