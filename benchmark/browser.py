"""The panel, open in a headless browser."""

import contextlib
import os
import shutil
from collections.abc import Iterator

import psutil
from playwright.sync_api import Page, expect, sync_playwright

from benchmark.figures import BenchmarkError
from benchmark.load import NICENESS

_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_PATIENCE_MS = 30_000


@contextlib.contextmanager
def panel_open(url: str) -> Iterator[Page]:
    """The Observe view, on a screen as large as the touch panel's. It must still be live at the end."""
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise BenchmarkError("The panel needs a browser: install the system package chromium.")
    others = set(psutil.Process().children(recursive=True))
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=_FLAGS)) as browser,
    ):
        page = browser.new_page(viewport={"width": 800, "height": 480})
        page.goto(url)
        link = expect(page.locator("html"))
        link.to_have_attribute("data-link", "live", timeout=_PATIENCE_MS)
        for process in set(psutil.Process().children(recursive=True)) - others:
            with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
                for thread in process.threads():  # Linux keeps a priority for each thread.
                    os.setpriority(os.PRIO_PROCESS, thread.id, NICENESS)
        yield page
        link.to_have_attribute("data-link", "live", timeout=_PATIENCE_MS)
