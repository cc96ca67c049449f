"""A night at the panel. Each test judges the simulated machine, not the page alone."""

import os
import re
import signal
from contextlib import contextmanager, nullcontext

import pytest
from playwright.sync_api import expect

from controller.client import NotInPosition, State
from tests.panel.stage import (
    MARKUP,
    act,
    assert_fits_every_screen,
    button,
    has_other_light,
    headline,
    live,
    notice,
    open_view,
    plotted,
    press,
    says,
    serving,
)
from tests.runtime.waiting import wait_until

LOADED = {
    "Observe": ".focus",
    "Faults": ".earlier button, :text('None is recorded')",
    "Alarms": ".history li",
    "Engineering": "td:not(:empty)",
    "Configuration": ".field",
    "Simulator": ".injecting li",
}
SERVER, PANEL = "controller.opcua", "controller.panel"


def newest_command(site):
    return site.client.read("M3.Command.Id")


def start(page, site, caption):
    before = newest_command(site)
    press(page, caption, lambda: newest_command(site) != before)


def far_port(site):
    return ("Folded rear", 270) if site.truth().rotation_deg < 135 else ("Nasmyth A", 0)


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def wait_until_values_are_old(page):
    """Too old for a click that was made at their time to be sent."""
    expect(page.locator(".age:visible")).to_have_text(
        re.compile(r"The values shown are ([3-9]|\d\d) s old\.")
    )


def assert_nothing_was_commanded(page, site, before):
    """Clicks keep their order, so once a later one has been answered, an earlier one cannot be on its way."""
    open_view(page, "Alarms")
    press(
        page,
        "Acknowledge all",
        lambda: notice(page).get_attribute("data-kind") == "done" and says(page, ".")(),
    )
    assert (newest_command(site), site.truth().powered_s) == before
    expect(page.locator(".age:visible")).to_have_count(0)


# Observe


@pytest.fixture
def unused_site(site, tmp_path):
    """The shared one, unless another test came first: that would offer to recover to its focus."""
    with serving(tmp_path, speed=20) if site.client.status().command else nullcontext(site) as unused:
        yield unused


def test_a_newcomer_initializes_and_changes_focus(blank_page, unused_site):
    page, site = blank_page, unused_site
    wait_until(lambda: f"open {site.address} in a browser, press Initialize" in site.log.read_text())
    page.goto(site.address)
    expect(headline(page)).to_have_text("Not initialized")
    expect(page.locator(".simulated")).to_have_text("Simulated20× real time")
    expect(page.locator(".focus small")).to_have_text(["Initialize first"] * 5)

    start(page, site, "Initialize")
    expect(headline(page)).to_have_text("At Cassegrain")
    expect(button(page, "Initialize")).to_have_count(0)
    page.evaluate("""() => {
        window.seen = [];
        const state = document.querySelector('.state');
        const note = () => seen.push([state.textContent, state.querySelector('progress').value]);
        new MutationObserver(note).observe(state, {subtree: true, childList: true, characterData: true});
    }""")
    start(page, site, "Nasmyth B")
    expect(headline(page)).to_have_text("At Nasmyth B")

    truth = site.truth()
    assert (truth.encoder_deg, truth.tilt_deg) == pytest.approx((180, 45), abs=0.01)
    assert not truth.motors_powered
    assert any(
        text.startswith("Moving to Nasmyth BTravelling") and text.endswith(" s left") and 0 < percent < 100
        for text, percent in page.evaluate("seen")
    )
    expect(button(page, "Nasmyth B")).to_contain_text("In position")
    expect(page.locator('.port[data-mark="here"]')).to_have_text(["Nasmyth B"] * 2)
    expect(page.locator(".turning")).to_have_attribute("style", "transform: rotate(-180deg);")


@pytest.fixture
def slow_rotation(ready):
    """A long move then lasts half a minute, so that no stall of this computer lets it end before a click."""
    usual = ready.client.configuration()
    ready.client.edit_configuration({"rotation.speed_deg_s": 0.2})
    ready.client.apply_configuration()
    yield
    ready.client.stop()
    ready.client.apply_configuration(usual)


def test_stop_in_mid_move_by_keyboard_alone(page, ready, slow_rotation):
    caption, target_deg = far_port(ready)
    from_deg, before = ready.truth().rotation_deg, newest_command(ready)
    page.keyboard.press("Tab")
    expect(button(page, "Stop")).to_be_focused()
    for _ in range(12):
        if caption not in page.locator(":focus").inner_text():
            page.keyboard.press("Tab")
    act(page, lambda: page.keyboard.press("Enter"), lambda: newest_command(ready) != before)
    wait_until(lambda: abs(ready.truth().rotation_deg - from_deg) > 1)

    act(page, lambda: button(page, "Stop").press("Space"), lambda: not ready.truth().motors_powered)

    expect(headline(page)).to_have_text("Not at a focus")
    expect(page.locator(".state:visible")).to_contain_text("Stopped on request")
    assert abs(ready.truth().rotation_deg - target_deg) > 1


@pytest.mark.long
def test_a_sixth_position_is_taught_and_then_chosen_from_a_list(page, ready):
    usual = ready.client.configuration()
    open_view(page, "Engineering")
    rotation_deg = min(round(ready.truth().rotation_deg), 250) + 7.5
    page.get_by_label("Rotation (°)").fill(str(rotation_deg).replace(".", ","))
    start(page, ready, "Move")
    wait_until(lambda: ready.client.status().in_position)
    page.get_by_label("Name").fill("Flat screen")
    press(page, "Teach", lambda: "Flat screen" in ready.client.status().positions)
    ready.client.move(rotation_deg=rotation_deg + 2)

    open_view(page, "Observe")
    page.get_by_label("Other positions").select_option("Flat screen")
    start(page, ready, "Go")

    expect(headline(page)).to_have_text("At Flat screen")
    assert ready.truth().encoder_deg == pytest.approx(rotation_deg, abs=0.01)
    ready.client.apply_configuration(usual)
    expect(page.get_by_label("Other positions")).to_have_count(0)


# Alarms


def test_a_fault_is_explained_acknowledged_and_reset(page, ready):
    ready.fault("pos.over_temperature")
    expect(headline(page)).to_have_text("Fault")
    expect(page.locator(".advice")).to_contain_text("Let it cool")
    expect(page.locator(".impairments")).to_have_text("Rotation has a fault")

    open_view(page, "Alarms")
    alarm = page.locator(".alarm", has_text="Fault: DriveOverTemperature")
    expect(alarm).to_contain_text("What to do: Let it cool")
    page.get_by_label("Comment").fill(MARKUP)
    act(
        page,
        alarm.get_by_role("button").click,
        lambda: any(each.acknowledged for each in ready.client.alarms() if each.severity == "fault"),
    )
    press(page, "Reset", says(page, "Reset failed"))

    ready.clear()
    wait_until(
        lambda: press(page, "Reset", says(page, "Reset")) or ready.client.status().state is not State.FAULT
    )
    expect(alarm).to_have_count(0)
    history = page.locator(".history")
    for text in ("FaultDriveOverTemperature", f"Acknowledged: {MARKUP}", "Reset() failed", "Reset() done"):
        expect(history).to_contain_text(text)
    expect(page.locator("img")).to_have_count(0)


@pytest.mark.long
def test_with_a_dead_drive_cassegrain_stays_in_reach_and_recover_goes_on_once_it_is_mended(page, ready):
    ready.client.move(tilt_deg=1)
    ready.fault("abl.cable_pulled")
    port, _ = far_port(ready)
    expect(button(page, port)).to_contain_text("Needs the rotation")
    expect(button(page, "Cassegrain")).to_contain_text("Still in reach")
    start(page, ready, "Cassegrain")
    expect(page.locator(".state:visible")).to_contain_text("At CassegrainIn position, despite a fault.")
    assert ready.truth().tilt_deg == pytest.approx(0, abs=0.01)

    ready.clear()
    wait_until(lambda: ready.client.read("M3.Drives.Abl.Ready"))
    press(page, port, says(page, "DriveLinkLost"), force=True)  # A dimmed button resets nothing.
    expect(button(page, "Recover")).to_contain_text("and go to Cassegrain")
    button(page, "What happened?").click()
    expect(page.locator(".lead")).to_have_text(
        "The fault came while the mirror stood still. You can observe at Cassegrain."
    )
    start(page, ready, "Recover")
    expect(page.locator(".earlier button").first).to_contain_text("DriveLinkLost")
    expect(page.locator(".state:visible")).to_contain_text("At CassegrainIn position, with the motors off.")
    expect(page.locator(".impairments")).to_be_hidden()


# Engineering


@pytest.mark.long
def test_a_doubt_and_a_part_out_of_service_stand_on_every_view_until_the_engineer_ends_them(page, ready):
    m3, impairments = ready.client, page.locator(".impairments")
    m3.goto("nasmyth_b")
    ready.fault("encoder.jump")
    wait_until(lambda: m3.status().alarms)
    with pytest.raises(NotInPosition):
        m3.recover()
    open_view(page, "Engineering")
    page.get_by_role("combobox", name="Part").select_option("tilt_high_switch")
    page.get_by_label("What is wrong").fill(MARKUP)
    press(page, "Take out of service", lambda: m3.status().out_of_service)

    for view in ("Configuration", "Alarms", "Observe"):
        open_view(page, view)
        expect(impairments).to_have_text("Rotation in doubt · Out of service: tilt high switch")
        if view == "Alarms":
            expect(page.locator(".alarm", has_text="Notice: OutOfService")).to_contain_text(MARKUP)
            expect(page.locator("img")).to_have_count(0)
    expect(page.locator(".advice")).to_contain_text(m3.status().rotation_doubt)
    expect(page.locator('[data-mark="here"]')).to_have_count(0)
    for control in page.locator(".stop, .focus, .impairments").all():
        expect(control).to_be_in_viewport(ratio=0.99)

    open_view(page, "Engineering")
    page.get_by_role("combobox", name="Part").select_option("tilt_high_switch")
    press(page, "Return to service", lambda: not m3.status().out_of_service)
    page.get_by_label("What was checked").fill("Vega is centred")
    press(page, "End the doubt", lambda: not m3.status().rotation_doubt)
    expect(impairments).to_be_hidden()


def test_a_lock_s_reason_is_shown_as_text_and_holds_the_mirror(page, ready):
    open_view(page, "Engineering")
    page.get_by_label("Reason").fill(MARKUP)
    press(page, "Lock", lambda: ready.client.status().lock_reason == MARKUP)
    powered_s = ready.truth().powered_s

    page.goto(ready.address)  # The reason is now part of the page's source too.
    expect(page.locator(".lock q")).to_have_text(MARKUP)
    expect(page.locator(".focus small")).to_have_text(["Locked"] * 5)
    press(page, far_port(ready)[0], says(page, MARKUP), force=True)

    expect(page.locator("img")).to_have_count(0)
    assert page.title() == "M3 deviator"
    for view in ("Faults", "Alarms", "Observe"):
        open_view(page, view)
        expect(page.locator(".lock b")).to_contain_text("Locked by anonymous at 127.0.0.1, ")
    expect(page.locator(".primary:visible")).to_have_count(0)
    button(page, "Unlock…").dblclick()  # The second click lands on Keep it.
    button(page, "Unlock…").click()
    expect(page.locator(".lock")).to_contain_text("Remove the lock?")
    assert ready.client.status().inhibited
    press(page, "Remove the lock", lambda: not ready.client.status().inhibited)
    expect(page.locator(".lock")).to_be_hidden()
    assert ready.truth().powered_s == powered_s


def test_the_engineer_calibrates_and_jogs_and_sees_it_plotted(page, ready):
    open_view(page, "Engineering")
    start(page, ready, "Calibrate the clutch")
    wait_until(lambda: ready.client.status().state is State.IDLE)
    clutch = page.get_by_role("region", name="Clutch curve")
    expect(clutch).to_contain_text(f"Amplitude {ready.client.clutch_curve().amplitude_ma:.0f} mA")
    zeros = page.get_by_role("region", name="Zeros")
    expect(zeros).to_contain_text(f"±{ready.client.clutch_curve().zero_error_deg:.3f}°")
    noise = page.get_by_role("row", name="Sensor noise")
    expect(noise).to_contain_text(re.compile(r"\d″\s*[\d.]+ µm"))
    wait_until(lambda: plotted(clutch) > 4 * 20)
    expect(page.get_by_role("row", name="Link ready ready ready")).to_be_visible()

    expect(button(page, "Jog +")).to_contain_text("Needs manual mode")
    press(page, "Start manual mode", lambda: ready.client.status().manual)
    from_mm = ready.truth().stage_mm
    page.get_by_label("Motor").select_option("tilt")
    page.get_by_label("Step").fill("0,25")
    start(page, ready, "Jog +")
    wait_until(lambda: ready.client.status().state is State.IDLE)
    assert ready.truth().stage_mm - from_mm == pytest.approx(0.25, abs=0.02)

    press(page, "End manual mode", lambda: not ready.client.status().manual)
    ready.client.move(rotation_deg=far_port(ready)[1], wait=False)
    expect(page.get_by_role("region", name="Speed").locator(".drawing")).to_contain_text(
        re.compile("[456]000")
    )
    assert [plotted(chart) > 1 for chart in page.locator(".plots .chart").all()] == [True] * 4


# A lost link


def test_a_lost_server_is_shown_and_regained_and_no_click_is_kept(page, ready):
    before = newest_command(ready), ready.truth().powered_s
    server = ready.pid(SERVER)
    with frozen(server):
        button(page, far_port(ready)[0]).click(force=True)  # The page does not know yet.
        expect(headline(page)).to_have_text("No link to the controller")
        expect(page.locator(".panel > main")).to_have_css("filter", "grayscale(1)")
        button(page, "Stop").click(force=True)
        expect(notice(page)).to_contain_text("Stop is NOT confirmed")
        wait_until_values_are_old(page)
    assert_nothing_was_commanded(page, ready, before)

    os.kill(server, signal.SIGKILL)
    expect(headline(page)).to_have_text("No link to the controller")
    open_view(page, "Observe")
    start(page, ready, far_port(ready)[0])
    wait_until(lambda: ready.truth().powered_s > before[1])


def test_a_lost_panel_is_shown_and_regained_and_no_click_is_kept(page, ready):
    before = newest_command(ready), ready.truth().powered_s
    panel, caption = ready.pid(PANEL), far_port(ready)[0]
    with frozen(panel):
        button(page, caption).click(force=True)  # It waits in the connection.
        expect(headline(page)).to_have_text("No link to the panel")
        expect(page.locator(".panel > main")).to_have_css("filter", "grayscale(1)")
        wait_until_values_are_old(page)
    assert_nothing_was_commanded(page, ready, before)

    open_view(page, "Observe")
    os.kill(panel, signal.SIGKILL)
    expect(headline(page)).to_have_text("No link to the panel")
    button(page, caption).dispatch_event("click")
    assert_nothing_was_commanded(page, ready, before)


# The looks


def test_every_view_fits_every_screen_with_stop_in_sight_and_loads_nothing_from_elsewhere(blank_page, ready):
    page, requests, complaints = blank_page, [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("websocket", lambda socket: requests.append(socket.url.replace("ws:", "http:")))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.goto(ready.address)
    for view, content in LOADED.items():
        open_view(page, view)
        expect(page.locator(content).first).to_be_visible()
        assert_fits_every_screen(page, view)
    assert len(requests) > 5
    assert [url for url in requests if not url.startswith((f"{ready.address}/", "data:"))] == []
    assert complaints == []  # What the page's policy blocks shows here.


def test_night_mode_gives_only_red_light_and_is_remembered(page):
    assert has_other_light(page)
    button(page, "Night").click()
    page.reload()
    for view, content in LOADED.items():
        open_view(page, view)
        expect(page.locator(content).first).to_be_visible()
        assert not has_other_light(page), view
    button(page, "Day").click()
    live(page)
    assert has_other_light(page)
