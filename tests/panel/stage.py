"""A controller, its panel and a browser, each a real process."""

import contextlib
import io
import json
import shutil
import socket
import subprocess
from dataclasses import dataclass

import pytest
from PIL import Image, ImageChops
from playwright.sync_api import expect, sync_playwright

from controller.client import Client
from controller.simulation.testbed import M3, Simulator, free_port
from tests.runtime.waiting import PATIENCE_S, wait_until

SIZES = {"touch": (800, 480), "phone": (375, 720), "desktop": (1600, 900)}
MARKUP = '<img src=x onerror="document.title=1">{{ 6 * 7 }}</script>'

# In one call, since each costs far more than its work.
_MISFITS = """async (scrollY) => {
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame);  // The charts follow the size.
    const all = (selector) => [...document.querySelectorAll(selector)];
    const main = document.querySelector(".panel > main");
    main.scrollTo(0, scrollY);
    const cut = (control) => {
        const box = control.getBoundingClientRect();
        const { top, bottom, left, right } = control.closest("main, .panel").getBoundingClientRect();
        const beyond = [top - box.top, box.bottom - bottom, left - box.left, box.right - right];
        return box.height < 44 || Math.max(...beyond) > 0.5;
    };
    return [
        ...all(".panel, .panel > main, nav").filter((part) => part.scrollWidth > part.clientWidth),
        ...all(".stop, .focus, nav button:not([hidden])").filter(cut),
    ].map((part) => part.outerHTML.slice(0, 100));
}"""

expect.set_options(timeout=PATIENCE_S * 1000)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(*arguments, port, log):
    """`m3 ARGUMENTS`, from when it listens on the port."""

    def ready():
        assert process.poll() is None, log.read_text()
        return listens(port)

    with log.open("ab") as output:
        process = subprocess.Popen([*M3, *arguments], stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        wait_until(ready)
        yield process
    finally:
        process.terminate()
        process.wait(PATIENCE_S)


@dataclass(frozen=True)
class Site(Simulator):
    address: str

    def pid(self, module):
        """Of the newest child that runs this module."""
        lines = [json.loads(line) for line in self.log.read_text().splitlines() if line.startswith("{")]
        return [line["pid"] for line in lines if line.get("module") == module and "pid" in line][-1]


@contextlib.contextmanager
def serving(folder, speed):
    port, http_port, log = free_port(), free_port(), folder / "serve.log"
    options = [
        f"--speed={speed}",
        f"--port={port}",
        f"--http-port={http_port}",
        f"--state-dir={folder}/state",
        "--set=simulator.stage_mm=-33",  # Near its switch, for a short homing.
    ]
    with running("serve", "--simulate", *options, port=http_port, log=log) as process:
        wait_until(lambda: listens(port))  # The panel may be the quicker.
        client = Client(f"opc.tcp://127.0.0.1:{port}", timeout_s=30)
        with contextlib.closing(client):
            yield Site(client.url, client, folder / "state", log, process, f"http://127.0.0.1:{http_port}")


@contextlib.contextmanager
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs the system package chromium")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        with contextlib.closing(browser):
            yield browser


def resize(page, size):
    page.set_viewport_size(dict(zip(("width", "height"), SIZES[size], strict=True)))


def assert_fits_every_screen(page, view):
    """No part is wider than its place, and the main buttons are whole in sight, and large enough to touch."""
    for size in SIZES:
        resize(page, size)
        assert page.evaluate(_MISFITS, 0 if view == "Observe" else 1e6) == [], (view, size)


def has_other_light(page):
    """Than red."""
    _, green, blue = Image.open(io.BytesIO(page.screenshot())).convert("RGB").split()
    return ImageChops.lighter(green, blue).getextrema()[1] > 8


def live(page):
    expect(page.locator("html")).to_have_attribute("data-link", "live")


def headline(page):
    return page.locator(".state:visible h1")


def notice(page):
    return page.locator("#notice")


def button(page, caption):
    return page.locator("button:visible").filter(has=page.get_by_text(caption, exact=True))


def plotted(chart):
    """How many points it has drawn."""
    return int(chart.locator("[data-points]").get_attribute("data-points"))


def open_view(page, name):
    live(page)
    page.locator("nav").get_by_text(name).click()
    expect(page.locator(f"main .{name.lower()}")).to_be_visible()


def act(page, action, worked):
    """Act as a person would: again, if a stall of this computer made the page say that nothing was sent."""

    def unsent():
        return "not sent" in notice(page).inner_text().lower()

    def attempt():
        live(page)
        page.evaluate("document.getElementById('notice').click()")
        action()
        wait_until(lambda: worked() or unsent())
        return worked()

    wait_until(attempt)


def press(page, caption, worked, force=False):
    act(page, lambda: button(page, caption).click(force=force), worked)


def says(page, text):
    return lambda: text in notice(page).inner_text()


def enter(page, key, text, worked, then="Enter"):
    """Type into the field with this label."""

    def type_it():
        page.get_by_label(key, exact=True).fill("")
        page.get_by_label(key, exact=True).fill(text)
        page.keyboard.press(then)

    act(page, type_it, worked)
