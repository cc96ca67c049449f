import pytest

from controller.settings import units
from controller.typed import EntryError, find_name, parse_number, parse_whole_number, suggestion

FOCI = ("cassegrain", "nasmyth_a", "folded_front", "nasmyth_b", "folded_rear")


@pytest.mark.parametrize(
    "text, unit, number",
    [
        *[
            (text, "°", 45.5)
            for text in ("45.5", "45,5", "45,5°", "45.5 º", "45,5\u00a0Deg", "\ufeff45.5\r\n")
        ],
        *[(f" {minus}0,25 ", "", -0.25) for minus in "-\u2212\u2013"],
        (",5", "", 0.5),
        ("+1e-3", "", 0.001),
        ("0,125", "", 0.125),
        ("180,1250", "", 180.125),
        ("1.500", "", 1.5),
        ("\uff14\uff15", "°", 45),
        ("2 deg/sec", "°/s", 2),
        ("2 mm/s^2", "mm/s²", 2),
        ("20um", "µm", 20),
        ("20 \u03bcm", "µm", 20),
        ("4/s", "1/s", 4),
        ("-5 C", "°C", -5),
    ],
)
def test_a_number_is_read_as_people_type_it(text, unit, number):
    assert parse_number(text, unit=unit) == number


def test_every_unit_is_taken_as_it_is_shown():
    symbols = [unit.symbol for unit in vars(units).values() if isinstance(unit, units.Unit)]
    assert {parse_number(f"2,5 {symbol}", unit=symbol) for symbol in symbols} == {2.5}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "nan",
        "inf",
        "1e999",
        "1,000.5",
        "1 000",
        "1_0",
        "0x10",
        "²",
        "2²",
        "45°30",
        "45°30'",
        "4-5",
        "--4",
        "°",
    ],
)
def test_anything_else_is_no_number(text):
    with pytest.raises(EntryError, match="The tilt needs a number"):
        parse_number(text, "The tilt", "°")


@pytest.mark.parametrize(
    "text, unit", [("5 mm", "°"), ("5°", "mm"), ("5 m", "mm"), ("5 mm", "mm/s"), ("5°C", "°")]
)
def test_another_unit_is_refused(text, unit):
    with pytest.raises(EntryError, match="needs a number in"):
        parse_number(text, unit=unit)


@pytest.mark.parametrize("text, both", [("1,500", "1.500 or 1500"), ("-180,125°", "-180.125 or -180125")])
def test_a_comma_that_may_mark_thousands_is_not_guessed(text, both):
    with pytest.raises(EntryError, match=f"could be {both}"):
        parse_number(text, unit="°")


@pytest.mark.parametrize("text", ["1,000", "1.000", "1 000", "450,5", "1e3", "9" * 10, "9" * 5000, ""])
def test_a_whole_number_is_never_guessed(text):
    with pytest.raises(EntryError, match="whole number") as refusal:
        parse_whole_number(text)
    assert len(str(refusal.value)) < 120


@pytest.mark.parametrize(
    "text", ["nasmythb", "Nasmyth B", "NASMYTH-B", " nasmyth  b ", "NasmythB", "nasmyth\u00a0b"]
)
def test_a_name_is_found_whatever_its_case_and_gaps(text):
    assert find_name(text, FOCI) == "nasmyth_b"


@pytest.mark.parametrize(
    "text", ["nasmyth", "nasmyth_c", "nasmith_b", "cass", "", "port11", "port 1  10", "offset5"]
)
def test_a_name_is_never_completed_or_corrected(text):
    assert find_name(text, (*FOCI, "port_1_1", "port110", "offset-5")) is None


def test_a_name_that_fits_two_is_refused_unless_it_is_one_of_them():
    known = ("lamp_ab", "lamp_a_b")
    assert [find_name(text, known) for text in ("Lamp AB", "lamp a b")] == list(known)
    with pytest.raises(EntryError, match="could be lamp_ab or lamp_a_b"):
        find_name("lampab", known)


@pytest.mark.parametrize(
    "text, offer",
    [
        ("nasmyth", " Did you mean nasmyth_a or nasmyth_b?"),
        ("casegrain", " Did you mean cassegrain?"),
        ("zz", ""),
    ],
)
def test_near_names_are_offered(text, offer):
    assert suggestion(text, FOCI) == offer
