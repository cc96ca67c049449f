"""The panel in a fault, a doubt or a lock. It runs apart, as on another computer, on a scripted scan."""

import contextlib
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from controller.client import Client
from controller.mechanism.api import alarms, commands
from controller.mechanism.api.snapshot import State
from controller.runtime.recording.recorder import save
from controller.simulation.testbed import free_port
from tests.opcua.scripted import AT_REST, Served
from tests.panel import stage
from tests.panel.stage import (
    MARKUP,
    act,
    button,
    notice,
    open_view,
    plotted,
    press,
    resize,
    says,
)
from tests.runtime.recording.jam import jam
from tests.runtime.waiting import wait_until

EARLIER = "20260102T030405.000000Z"
DOUBT = alarms.ROTATION_IN_DOUBT(
    detail="The encoder reads +0.9173° from where the positioning motor's count puts the mirror. "
    "Both motors' counts agree, so most likely the encoder is wrong: check its coupling. "
    "If the ports are off on sky, rotation.encoder_zero_count = 2004 undoes the shift, to ±27.0″."
)
IN_DOUBT = {
    "alarms": (DOUBT,),
    "in_position": False,
    "rotation": AT_REST.rotation._replace(doubt=DOUBT.message),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    with Served(folder) as served, contextlib.closing(Client(served.url)) as client:
        options = [f"--url={served.url}", f"--http-port={port}", f"--client-dir={folder}/client"]
        with stage.running("panel", *options, port=port, log=folder / "log"):
            yield SimpleNamespace(
                scan=served.scan,
                client=client,
                recordings=folder / "recordings",
                log=folder / "log",
                address=f"http://127.0.0.1:{port}",
            )


@pytest.fixture
def ready(site):
    site.scan.reset()
    site.scan.show(reachable_foci=("cassegrain",))
    for path in site.recordings.glob("*"):
        path.unlink()
    wait_until(lambda: site.client.status().in_position and not site.client.status().alarms)
    return site


def show_fault(site, alarm):
    site.scan.show(
        state=State.FAULT,
        alarms=(alarm,),
        focus="",
        in_position=False,
        rotation=AT_REST.rotation._replace(available=False),
        reachable_foci=("cassegrain",),
        recovery_focus="folded_front",
    )
    wait_until(lambda: alarm.name in [each.name for each in site.client.status().alarms])


def record(site, reason, time=""):
    path = save(jam().contents, site.recordings, reason, simulated=True)
    return path.rename(path.with_name(f"{time}-{reason}.m3rec")) if time else path


@pytest.fixture
def in_a_fault(ready):
    """Before any page is open."""
    show_fault(ready, jam().fault)
    record(ready, jam().fault.name)


# The fault's page


def test_a_fault_leads_to_its_story_its_remedy_and_its_plots(in_a_fault, page, site):
    fault = jam().fault
    button(page, "What happened?").click()

    expect(page.locator(".lead")).to_have_text(
        "The mirror stopped on its way to Folded front. Do not observe: it is not in position."
    )
    expect(page.locator(".happened")).to_contain_text(alarms.ALARMS[fault.name].description)
    expect(page.locator(".happened")).to_contain_text(fault.message)
    expect(page.locator(".to-do")).to_contain_text("Still in reach, on the Observe view: Cassegrain.")
    expect(button(page, "Recover")).to_be_in_viewport(ratio=0.99)
    expect(page.locator(".by-axis [data-points] svg")).to_have_count(6)
    assert all(plotted(chart) > 100 for chart in page.locator(".by-axis .chart").all())
    expect(page.locator(".earlier button")).to_have_count(0)
    press(page, "Recover", lambda: commands.Recover() in site.scan.received)

    site.scan.reset()
    expect(page.get_by_text("No fault now")).to_be_visible()
    expect(page.locator(".chart:visible")).to_have_count(0)
    expect(page.locator(".earlier button")).to_contain_text([fault.name])


def test_engineering_shows_the_fault_s_plots_until_a_jog_needs_the_live_ones(in_a_fault, page, site):
    open_view(page, "Engineering")
    speed = page.get_by_role("region", name="Rotation: speed")
    expect(speed).to_be_visible()
    wait_until(lambda: plotted(speed) > 100)
    expect(page.locator(".plots")).to_be_hidden()

    site.scan.show(manual=True)
    expect(page.locator(".plots")).to_be_visible()
    expect(speed).to_be_hidden()


def test_earlier_faults_open_but_never_pass_for_the_present_one(page, site):
    fault = jam().fault
    record(site, fault.name, EARLIER)
    record(site, "BusLost", EARLIER.replace("2026", "2025")).write_bytes(b"damaged")
    open_view(page, "Faults")
    rows, plots = page.locator(".earlier button"), page.locator(".fault-plots")
    expect(rows).to_contain_text([f"02 Jan 03:04{fault.name}", "BusLost"])

    rows.last.click()
    expect(plots).to_contain_text("The recording cannot be read")
    expect(page.locator(".to-do code")).to_have_text(re.findall("`(.*?)`", alarms.BUS_LOST.remedy))
    rows.first.click()
    expect(page.locator(".lead")).to_have_text("The mirror stopped on its way to Folded front.")
    expect(page.locator(".happened")).to_contain_text("An earlier fault")
    expect(button(page, "Recover")).to_have_count(0)

    show_fault(site, fault._replace(message=MARKUP))  # The same again, and the disk is full.
    expect(page.locator(".happened")).to_contain_text(MARKUP)
    expect(plots).to_contain_text("No recording yet")
    expect(button(page, "Recover")).to_be_visible()
    expect(page.locator("img, .chart")).to_have_count(0)


# On every view


def test_faults_warnings_and_notices_differ_in_their_badges_by_more_than_colour(page, site):
    def badges():
        """Of each: its tab, its count and its symbol."""
        return page.locator(".count:visible").evaluate_all(
            "all => all.map(e => [e.parentNode.dataset.view, e.textContent, "
            "getComputedStyle(e, '::before').content[1]].join(' '))"
        )

    drifting = alarms.POSITION_DRIFTING(detail="It drifts.")
    for active, expected in (
        ((drifting,), ["alarms 1 i"]),
        ((drifting, DOUBT), ["alarms 2 !"]),
        ((DOUBT, jam().fault), ["faults 1 ✕", "alarms 1 !"]),
        ((), []),
    ):
        site.scan.show(alarms=active)
        wait_until(lambda expected=expected: badges() == expected)


def test_a_command_in_a_text_is_shown_as_code_and_stays_text(page, site):
    text = f"Run `m3 lock {MARKUP}` now."
    site.scan.refusal = text
    press(page, "Cassegrain", says(page, "now."))
    expect(notice(page).locator("code")).to_have_text(f"m3 lock {MARKUP}")
    show_fault(site, alarms.DRIVE_LINK_LOST(detail=text))
    for view in ("Observe", "Faults", "Alarms"):
        open_view(page, view)
        expect(page.locator(".state:visible p").first).to_have_text(text.replace("`", ""))
        expect(page.locator("main code").first).to_be_visible()
        assert "`" not in page.locator("body").inner_text(), view
    expect(page.locator("img")).to_have_count(0)


def test_escape_stops_from_every_view_and_from_a_field_or_a_question(page, site):
    def escape_stops():
        site.scan.received.clear()
        act(page, lambda: page.keyboard.press("Escape"), lambda: commands.Stop() in site.scan.received)

    for view in ("Observe", "Faults", "Alarms", "Engineering", "Configuration"):
        open_view(page, view)
        escape_stops()
    field = page.locator(".field input").first
    field.evaluate("e => e.addEventListener('keydown', (event) => event.stopPropagation())")
    field.focus()
    escape_stops()
    site.scan.show(lock_reason="Cleaning", inhibited=True)
    button(page, "Unlock…").click()
    escape_stops()


def test_a_lock_tells_its_origin_and_a_new_one_ends_the_question(page, site):
    site.scan.show(lock_reason="From `before` the history", inhibited=True)
    expect(page.locator(".lock b")).to_contain_text("the history does not say by whom or when")
    expect(page.locator(".lock q")).to_have_text("From `before` the history")
    button(page, "Unlock…").click()
    expect(button(page, "Remove the lock")).to_be_visible()

    site.scan.show(lock_reason="Cleaning")
    site.client.lock("Cleaning", wait=False)
    expect(button(page, "Remove the lock")).to_be_hidden()
    minutes = (datetime.now(UTC) - timedelta(minutes=ago) for ago in (0, 1))
    when = "|".join(f"{time:%d %b %H:%M}" for time in minutes)
    caption = re.compile(f"Locked by anonymous at 127.0.0.1, ({when}) UTC")
    expect(page.locator(".lock b")).to_have_text(caption)

    site.scan.silent = True  # The history then has a gap in the lock, as after a restart.
    expect(stage.headline(page)).to_have_text("No link to the controller")
    site.scan.silent = False
    page.reload()
    expect(page.locator(".lock b")).to_have_text(caption)
    assert commands.Unlock() not in site.scan.received

    button(page, "Unlock…").click()
    focus = button(page, "Cassegrain").element_handle()
    double_tap = "(e, focus) => (e.click(), focus.click(), document.getElementById('notice').textContent)"
    assert "Not sent" in button(page, "Remove the lock").evaluate(double_tap, focus)
    assert commands.GoTo("cassegrain") not in site.scan.received


# The looks


def test_on_a_phone_seven_tabs_fit_and_no_message_covers_a_focus(page, site):
    resize(page, "phone")
    page.add_style_tag(content="nav button[hidden] { display: flex !important; }")  # The simulator's.
    expect(page.locator("nav button:visible")).to_have_count(7)
    site.scan.refusal = "A long refusal, with much to say. " * 20
    press(page, "Cassegrain", says(page, "refusal"))
    top = notice(page).bounding_box()["y"]
    for control in page.locator(".focus, nav button").all():
        expect(control).to_be_in_viewport(ratio=0.99)
        box = control.bounding_box()
        assert box["y"] + box["height"] <= top
        assert control.evaluate("e => e.scrollWidth <= e.clientWidth")


def test_on_a_small_touch_screen_the_labels_can_be_read_and_the_advice_is_whole(page, site):
    def smallest_label_px():
        return page.locator(".drawings text:visible").evaluate_all(
            "all => Math.min(...all.map(e => parseFloat(getComputedStyle(e).fontSize) * e.getScreenCTM().a))"
        )

    for shown, part in (({}, ".port"), (IN_DOUBT, ".advice"), ({"lock_reason": "Cleaning"}, ".lock")):
        site.scan.show(**shown)
        expect(page.locator(part).first).to_be_visible()
        wait_until(lambda: smallest_label_px() >= 11.5)
        assert page.locator(".advice p").evaluate("e => e.scrollHeight <= e.clientHeight")
        expect(page.locator(".focus").last).to_be_in_viewport(ratio=0.99)


def test_the_fault_s_page_fits_every_screen_and_is_red_by_night(in_a_fault, page, site):
    record(site, "BusLost", EARLIER)
    expect(button(page, "Recover")).to_be_visible()
    stage.assert_fits_every_screen(page, "Observe")
    open_view(page, "Faults")
    expect(page.locator(".by-axis [data-points] svg")).to_have_count(6)
    stage.assert_fits_every_screen(page, "Faults")
    page.set_viewport_size({"width": 1280, "height": 1200})
    site.scan.show(lock_reason="Cleaning", inhibited=True)
    expect(button(page, "Reset")).to_be_visible()
    expect(page.locator(".earlier button")).to_be_in_viewport()
    assert stage.has_other_light(page)
    button(page, "Night").click()
    assert not stage.has_other_light(page)
    button(page, "Day").click()
