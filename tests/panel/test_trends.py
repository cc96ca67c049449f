"""The Trends view, on a made-up history of a machine whose screw runs dry."""

import time
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from benchmark.year import write_year
from controller.client import Summary
from controller.panel.views.trends.history import held_line
from controller.panel.views.trends.window import Window
from tests.panel import stage


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("worn")
    write_year(folder / "state", time.time(), days=20, full_days=0)
    with stage.serving(folder, speed=1) as site:
        yield site


def chart(page, title):
    return page.get_by_role("region", name=title)


def choose(page, caption):
    page.locator("main").get_by_role("button", name=caption).click()


def test_wear_stands_first_and_the_history_zooms(blank_page, site):
    page, caption = blank_page, blank_page.locator(".trends > .help")
    page.goto(site.address)
    stage.open_view(page, "Trends")
    worn, sound = chart(page, "Friction of the tilt"), chart(page, "Friction of the POS motor")
    expect(worn.locator(".verdict")).to_contain_text("moves from its limit")
    expect(worn).to_contain_text("Clean and grease the tilt's screw.")
    expect(worn.locator(".drawing svg")).to_contain_text("Limit 867 mA")
    expect(sound.locator(".verdict")).to_contain_text("clear of its limit")
    assert worn.bounding_box()["x"] < sound.bounding_box()["x"]
    assert int(worn.locator("[data-points]").get_attribute("data-points")) > 50

    choose(page, "History")
    expect(caption).to_contain_text("every 6 minutes")
    choose(page, "Year")
    expect(caption).to_contain_text("every 2 hours")  # as far back as the history goes
    drawing = chart(page, "Rotation (°)").locator(".drawing")
    expect(drawing.locator("svg")).to_contain_text("300")
    box = drawing.bounding_box()
    page.mouse.move(box["x"] + 150, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 175, box["y"] + 20, steps=3)
    page.mouse.up()
    expect(caption).to_contain_text("every 10 minutes")
    choose(page, "Zoom out")
    expect(caption).to_contain_text("every 2 hours")

    stage.resize(page, "phone")
    expect(page.locator(".trend-charts")).to_have_css("width", "359px")
    assert page.evaluate("(main => main.scrollWidth <= main.clientWidth)(document.querySelector('main'))")
    assert "Traceback" not in site.log.read_text()


def test_a_value_holds_until_the_next_and_an_unknown_one_leaves_a_gap():
    def summary(second, low, high, last):
        mean = low and (low + high) / 2
        start = datetime.fromtimestamp(second, UTC)
        return Summary(start=start, low=low, high=high, mean=mean, last=last, exact=True)

    found = [summary(10, 2, 9, 3), summary(30, None, None, None), summary(50, 4, 6, None)]
    line = held_line("", Window(0, 65, 10), 1, found)
    assert [y for _, y in line.points] == [1, 1, 3, 3, None, None, 5, None]
    assert line.band == [(0, 1, 1), (10, 1, 1), (20, 1, 9), (30, 3, 3), (60, 4, 6)]
