import pytest

from controller.panel.entries import as_entry, parse_entry, read_keys
from controller.settings.files.loading import parse_settings
from controller.settings.files.storing import render_settings
from controller.settings.keys import find_key, flatten
from controller.typed import EntryError


@pytest.mark.parametrize(
    "key, text, value",
    [("rotation.speed_deg_s", "1,5 °/s", 1.5), ("rotation.travel_current_ma", "450 mA", 450)],
)
def test_a_setting_may_be_typed_with_its_unit(key, text, value):
    assert parse_entry(find_key(key), text) == value


@pytest.mark.parametrize("text", ["1,000", "1.000", "450,5", "9" * 10, "9" * 5000, ""])
def test_a_whole_number_is_never_guessed(text):
    with pytest.raises(EntryError, match="whole number"):
        parse_entry(find_key("rotation.travel_current_ma"), text)


@pytest.mark.parametrize(
    "text", ["-1,5; 0; 2,25", "-1.5, 0, 2.25", "-1,5 0 2,25", "-1.5;0 ; 2.25;", "-1,5 mm; 0  mm 2,25mm"]
)
def test_a_list_takes_either_kind_of_comma(text):
    assert parse_entry(find_key("tilt.linkage_mm"), text) == [-1.5, 0, 2.25]


def test_a_list_that_could_mean_two_things_is_refused():
    with pytest.raises(EntryError):
        parse_entry(find_key("tilt.linkage_mm"), "1,2,3")


def test_every_key_reads_back_as_it_is_shown():
    overrides = ["positions.Lámpara 2.tilt_deg=12.000001", "server.names=a.example,192.0.2.7"]
    settings = parse_settings("", overrides)
    keys = read_keys(render_settings(settings))
    assert keys == {k: list(v) if isinstance(v, tuple) else v for k, v in flatten(settings).items()}
    assert {name: parse_entry(find_key(name), as_entry(value)) for name, value in keys.items()} == keys
