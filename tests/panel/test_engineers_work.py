"""Saving, teaching and training, in a browser. Each test judges the stored file or the simulated machine."""

import pytest
from playwright.sync_api import expect

from controller.client import State
from controller.settings.files.loading import load_settings
from tests.panel.stage import SIZES, act, button, enter, headline, notice, open_view, press, resize, says
from tests.runtime.waiting import wait_until

JOG = "rotation.jog_speed_deg_s"


def stored(site):
    return load_settings(site.state_dir / "config.toml")


def in_force(site, key, copy="Current"):
    return site.client.read(f"M3.Configuration.{copy}.{key}")


def section(page, name):
    page.locator(".sections").get_by_text(name, exact=True).click()


@pytest.fixture
def usual(ready):
    before = ready.client.configuration()
    yield
    ready.client.apply_configuration(before)
    ready.client.save_configuration()


# Configuration


@pytest.fixture
def settings_page(page, usual):
    open_view(page, "Configuration")
    section(page, "rotation")
    return page


@pytest.mark.long
def test_save_stores_what_is_on_the_screen_even_if_it_is_still_being_typed(settings_page, ready):
    page = settings_page
    page.get_by_label(JOG, exact=True).fill("0,25 °/s")
    # As on a touch screen, where a tap on a button leaves the cursor in its field.
    act(page, lambda: button(page, "Save").dispatch_event("click"), says(page, "Saved to"))
    assert stored(ready).rotation.jog_speed_deg_s == in_force(ready, JOG) == 0.25
    expect(page.locator(".changes ul")).to_have_text("No changes.")
    press(page, "Save", says(page, "Nothing to save"))

    section(page, "ethercat")
    page.get_by_label("ethercat.encoder_frame_check", exact=True).select_option("false")
    expect(page.locator(".changes")).to_contain_text("ethercat.encoder_frame_check true → false")
    enter(page, "ethercat.el5001_position", "2", says(page, "Not in force until the controller is restarted"))
    assert (stored(ready).ethercat.encoder_frame_check, stored(ready).ethercat.el5001_position) == (False, 2)


def test_a_refused_entry_is_explained_beside_its_field_and_nothing_is_saved(settings_page, ready):
    page, key, before = settings_page, "rotation.speed_deg_s", stored(ready)
    entry = page.get_by_label(key, exact=True)
    field = page.locator(".field", has=entry)
    expect(field).to_contain_text("Allowed: 0.1 to 2.8125 °/s, given max_motor_rpm and gear_ratio.")

    enter(page, JOG, "0.3", lambda: in_force(ready, JOG, "Remote") == 0.3, then="Tab")
    enter(page, key, "fast", says(page, f"Not saved. {key}: This needs a number"))
    expect(field.locator(".problem")).to_contain_text("needs a number")
    enter(page, key, "3", says(page, f"Not saved. {key} (3) is faster"))
    expect(field.locator(".problem")).to_contain_text("use 0.1 to 2.8125 °/s")
    assert (stored(ready), in_force(ready, JOG)) == (before, 0.2)

    enter(page, "rotation.max_motor_rpm", "4800", lambda: "0.1 to 3 °/s" in field.inner_text(), then="Tab")
    press(page, "Discard", lambda: in_force(ready, key, "Remote") == 2.8)
    expect(entry).to_have_value("2.8")


def test_another_clients_edit_is_named_before_it_is_saved(settings_page, ready):
    page = settings_page
    ready.client.edit_configuration({"tilt.hold_um": 4.0})
    enter(page, JOG, "0.3", says(page, "Not saved yet"))
    expect(notice(page)).to_contain_text("also changes tilt.hold_um.")
    assert (in_force(ready, "tilt.hold_um"), in_force(ready, JOG)) == (3, 0.2)
    press(page, "Save", says(page, "Saved to"))
    assert (stored(ready).tilt.hold_um, stored(ready).rotation.jog_speed_deg_s) == (4, 0.3)


def test_a_disk_that_fails_is_not_called_a_success_and_save_can_be_tried_again(settings_page, ready):
    page, in_the_way = settings_page, ready.state_dir / "config.toml.previous"
    in_the_way.unlink(missing_ok=True)
    in_the_way.mkdir()
    try:
        enter(page, JOG, "0.3", says(page, "loses them at a restart"))
    finally:
        in_the_way.rmdir()
    expect(notice(page)).to_have_attribute("data-kind", "refused")
    expect(page.locator(".changes")).to_contain_text(f"The stored file differs in: {JOG}")
    assert stored(ready).rotation.jog_speed_deg_s == 0.2
    press(page, "Save", says(page, "Saved to"))
    assert stored(ready).rotation.jog_speed_deg_s == 0.3


# Engineering


def test_a_held_enter_or_a_double_click_acts_once(page, ready):
    open_view(page, "Engineering")
    page.evaluate("const send = m3.send; m3.send = (event) => send(event, () => sent++); 0")

    def hold_and_click():
        page.evaluate("window.sent = 0")
        page.get_by_label("Step", exact=True).focus()
        for _ in range(3):
            page.keyboard.down("Enter")
        page.keyboard.up("Enter")
        button(page, "Teach").dblclick()

    act(page, hold_and_click, lambda: page.evaluate("sent") >= 2)
    assert page.evaluate("sent") == 2


def test_teach_asks_before_a_large_change_and_can_be_undone(page, ready, usual):
    before, outcome = stored(ready), page.locator(".teach .outcome")

    def shows(text):
        return lambda: text in outcome.inner_text()

    ready.client.goto("cassegrain")
    open_view(page, "Engineering")
    enter(page, "Name", "nasmythb", shows("far from Nasmyth B"))
    expect(outcome.get_by_role("row", name="Tilt")).to_contain_text("45.0000°")
    page.keyboard.press("Enter")  # A second one is no consent.
    press(page, "Keep the old", shows("Nothing was changed"))

    press(page, "Teach", shows("far from"))
    ready.client.move(tilt_deg=0.1)
    press(page, "Overwrite", says(page, "has moved meanwhile"))
    assert stored(ready) == before

    press(page, "Teach", shows("far from"))
    press(page, "Overwrite", shows("Nasmyth B is taught"))
    assert stored(ready).positions["nasmyth_b"].tilt_deg == pytest.approx(ready.truth().tilt_deg, abs=0.005)
    press(page, "Undo", shows("Undone: Nasmyth B is at rotation 180.0000°, tilt 45.0000°"))
    assert (stored(ready), in_force(ready, "positions.nasmyth_b.tilt_deg")) == (before, 45)

    enter(page, "Name", "Flat", shows("Flat is new"))
    press(page, "Undo", shows("removed again"))
    assert stored(ready) == before

    enter(page, "Name", "Cassegrain", shows("Cassegrain is taught"))  # 0.1° needs no question.
    ready.client.teach("later")
    press(page, "Undo", says(page, "Not undone"))
    assert "later" in stored(ready).positions


def test_enter_submits_each_form_and_the_jog_buttons_share_a_row(page, ready):
    m3 = ready.client
    open_view(page, "Engineering")
    enter(page, "Tilt (°)", "0,3°", lambda: abs(ready.truth().tilt_deg - 0.3) < 0.01)
    wait_until(lambda: m3.status().state is State.IDLE)
    enter(page, "What was checked", "Vega", says(page, "believed as it now reads: Vega"))
    page.get_by_role("combobox", name="Part").select_option("tilt_high_switch")
    enter(page, "What is wrong", "Stuck", lambda: m3.status().out_of_service)
    m3.return_to_service("tilt_high_switch")

    m3.set_manual(True)
    from_mm = ready.truth().stage_mm
    page.get_by_label("Motor").select_option("tilt")
    enter(page, "Step", "−0,1", lambda: ready.truth().stage_mm < from_mm - 0.08)
    enter(page, "Reason", "Ladder", lambda: m3.status().lock_reason == "Ladder")

    for size in SIZES:
        resize(page, size)
        # In one look, since the lock's bar may move them both meanwhile.
        jogs = button(page, "Jog −").or_(button(page, "Jog +"))
        minus, plus = jogs.evaluate_all("(both) => both.map((each) => each.getBoundingClientRect().y)")
        assert minus == plus

    open_view(page, "Alarms")
    enter(page, "Comment for the acknowledgement", "Seen", says(page, "cknowledge"))


# Simulator


def test_the_telescope_slews_and_the_dome_cools(page, ready):
    open_view(page, "Simulator")
    enter(page, "Elevation (°)", "91", says(page, "must be from 0 to 90"))
    enter(page, "Elevation (°)", "20,5°", lambda: ready.truth().elevation_deg == 20.5)
    press(page, "Slew", lambda: ready.truth().elevation_deg != 20.5)
    expect(page.get_by_role("region", name="Telescope")).to_contain_text("slewing")
    press(page, "End slew", button(page, "Slew").is_visible)
    elevation_deg = ready.truth().elevation_deg

    enter(page, "Temperature (°C)", "9", lambda: ready.truth().temperature_c == 9)
    press(page, "Cool", lambda: ready.truth().temperature_c < 9)
    expect(page.get_by_role("region", name="Dome")).to_contain_text("cooling to -1.0 °C")
    press(page, "End cooling", button(page, "Cool").is_visible)
    assert ready.truth().elevation_deg == elevation_deg
    ready.set(elevation_deg=45, temperature_c=10)


def test_a_fault_is_injected_by_its_group_and_the_truth_shows_what_the_controller_gets_wrong(page, ready):
    def faults_are(*names):
        return lambda: ready.truth().faults == list(names)

    ready.client.move(rotation_deg=21)
    open_view(page, "Simulator")
    rotation = page.get_by_role("row", name="Rotation")
    expect(rotation).to_contain_text(f"{ready.truth().rotation_deg:.4f}°")
    expect(page.get_by_role("row", name="Preloaded yes yes")).to_be_visible()
    expect(page.get_by_role("figure", name="Backlash")).to_contain_text("presses the wheel against POS")
    expect(page.get_by_role("figure", name="Clutch")).to_contain_text(f"{ready.truth().clutch_nm:.1f} of")
    expect(page.locator('[data-wrong="true"]')).to_have_count(0)

    section(page, "Buses and cables")
    expect(page.get_by_label("Inject bus.silent")).to_be_visible()
    expect(page.get_by_label("Inject can.bus_off")).to_have_count(0)  # This machine has no CAN bus.
    section(page, "Rotation's encoder")
    act(page, page.get_by_label("Inject encoder.jump").click, faults_are("encoder.jump"))
    expect(rotation).to_contain_text("▲ +0.9")
    expect(headline(page)).to_have_text("Fault")
    section(page, "Tilt")
    act(page, page.get_by_label("Inject tilt.jam").click, faults_are("encoder.jump", "tilt.jam"))
    expect(page.locator(".in-force p")).to_have_text("In force: encoder.jump, tilt.jam")
    act(page, page.get_by_label("Clear tilt.jam").click, faults_are("encoder.jump"))
    spilling = "all => all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.textContent)"
    for size in SIZES:
        resize(page, size)
        assert page.locator(".panel > main, .desk :is(.caption, td)").evaluate_all(spilling) == [], size
    press(page, "Clear all", faults_are())
    expect(page.locator('[data-wrong="true"]')).to_have_count(0)
    assert '"inject": "tilt.jam"' in ready.log.read_text()
