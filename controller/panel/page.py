"""One browser tab: Stop, the state and the tabs, which are always in sight, above the chosen view."""

import asyncio
from functools import partial

from nicegui import Client, background_tasks

from controller.client import ClientError, NoServer
from controller.panel import wording
from controller.panel.clicks import STOP_NOT_SENT, Clicks
from controller.panel.link import POLL_S, Link
from controller.panel.tags import Tag
from controller.panel.views.alarms import Alarms
from controller.panel.views.configuration import Configuration
from controller.panel.views.engineering import Engineering
from controller.panel.views.faults import Faults
from controller.panel.views.lock import LockBar
from controller.panel.views.observe import Observe
from controller.panel.views.simulator.view import Simulator
from controller.panel.views.trends.view import Trends
from controller.panel.views.view import View
from controller.security.roles import ANONYMOUS, Role

VIEWS: dict[str, type[View]] = {
    "observe": Observe,
    "faults": Faults,
    "alarms": Alarms,
    "trends": Trends,
    "engineering": Engineering,
    "configuration": Configuration,
    "simulator": Simulator,
}


class Page:
    def __init__(self, browser: Client, link: Link, view: str) -> None:
        self._browser, self._link = browser, link
        self._clicks = Clicks(browser, link)
        self._fetching: asyncio.Task[None] | None = None
        with Tag("div", "panel"):
            self._build_stop()  # First, so that it is the first stop of the Tab key.
            self._build_tabs()
            self._build_state()
            Tag("div", id="notice", role="status")
            self._main = Tag("main")
        self._open(view if view in VIEWS else "observe")
        link.join()
        self._showing = background_tasks.create(self._keep_showing(), name="show")
        self._watching_lock = background_tasks.create(self._keep_fetching(self._lock), name="lock")
        browser.on_delete(self._close)

    def _build_stop(self) -> None:
        with Tag(
            "button", "stop", type="button", aria_keyshortcuts="Escape", data_unsent=STOP_NOT_SENT
        ) as self._stop:
            Tag("span", "caption", "Stop")
            self._stop_note = Tag("small")
        self._clicks.listen(self._stop, "click", self._clicks.stop)

    def _build_tabs(self) -> None:
        self._tabs = {}
        with Tag("nav", aria_label="Views"):
            for name in VIEWS:
                self._tabs[name] = tab = Tag("button", text=name.title(), type="button", data_view=name)
                # The address keeps the view, for the reload after a lost link.
                remember = f"() => {{ history.replaceState(null, '', '?view={name}'); m3.toTop(); emit(); }}"
                tab.on("click", partial(self._open, name), js_handler=remember)
        with self._tabs["faults"]:
            self._fault_count = Tag("b", "count", data_tone="fault")
        with self._tabs["alarms"]:
            self._warning_count = Tag("b", "count")
        with Tag("form", "tools", method="post", action="/logout"):
            with Tag("button", type="button").on("click", js_handler="() => m3.toggleNight()"):
                Tag("span", "by-day", "Night")
                Tag("span", "by-night", "Day")
            self._log_in = Tag("a", "button", "Log in", href="/login")
            with Tag("button") as self._log_out:
                Tag("span", text="Log out")
                self._user = Tag("small")

    def _build_state(self) -> None:
        with Tag("header"):
            with Tag("div", "state") as self._state:
                self._headline = Tag("h1", aria_live="polite")
                self._detail = Tag("p")
                Tag("p", "age")
                self._progress = Tag("progress", max=100, aria_label="Progress")
            with Tag("div", "state silent", data_tone="lost", role="alert"):
                Tag("h1", text="No link to the panel")
                Tag("p", text="No button works. The page recovers by itself.")
                Tag("p", "age")
            self._to_fault = Tag("button", "to-fault", "What happened?", type="button")
            self._to_fault.on("click", js_handler="() => m3.open('faults')")
            with Tag("div", "simulated") as self._simulated:
                Tag("b", text="Simulated")
                self._speed = Tag("small")
            self._impairments = Tag("p", "impairments", role="status")
            self._lock = LockBar(self._clicks)

    def _open(self, name: str) -> None:
        self._stop_fetching()
        for each, tab in self._tabs.items():
            tab.show(aria_current="page" if each == name else "false")
        self._main.clear()
        with self._main, Tag("div", name):
            self._view = VIEWS[name](self._clicks)
        self._refresh()
        self._fetching = background_tasks.create(self._keep_fetching(self._view), name="fetch")

    def _stop_fetching(self) -> None:
        if self._fetching:
            self._fetching.cancel()

    def _close(self) -> None:
        self._stop_fetching()
        self._showing.cancel()
        self._watching_lock.cancel()
        self._link.leave()

    async def _keep_showing(self) -> None:
        """If this ever fails, the beats end, and the page says that it has no link."""
        while not (self._link.shut_out and self._browser.has_socket_connection):
            if self._browser.has_socket_connection:
                self._refresh()
                self._clicks.beat()
            await asyncio.sleep(POLL_S)
        self._browser.open("/login" if self._link.problem else "/")

    async def _keep_fetching(self, view: View) -> None:
        told = ""
        while True:
            if self._link.live and self._browser.has_socket_connection:
                try:
                    await view.fetch()
                except NoServer:
                    pass  # The link finds that out too, and shows it.
                except ClientError as error:
                    if str(error) != told:
                        self._clicks.say(told := str(error), refused=True)
            await asyncio.sleep(view.FETCH_S)

    def _refresh(self) -> None:
        link, status = self._link, self._link.status
        summary = wording.summary(link)
        self._state.show(data_tone=summary.tone)
        self._headline.show(summary.headline)
        self._detail.show(summary.detail)
        progress = wording.progress(status) if link.live else None
        self._progress.show(hidden=progress is None, value=round(100 * (progress or 0)))
        self._simulated.show(hidden=not (status and status.simulated))
        faults = wording.faults(status) if status else []
        self._to_fault.show(hidden=not faults or isinstance(self._view, Faults))
        if status:
            self._speed.show(f"{status.time_scale:g}× real time")
            self._impairments.show(" · ".join(wording.impairments(status)))
            self._fault_count.show(str(len(faults) or ""))
            others = [alarm for alarm in status.alarms if alarm not in faults]
            tone = "warning" if any(alarm.needs_person for alarm in others) else "notice"
            self._warning_count.show(str(len(others) or ""), data_tone=tone)
        obstacle = wording.obstacle(link, "Stop")
        self._stop.show(aria_disabled="true" if obstacle else "false")
        self._stop_note.show(obstacle)
        # Until the controller has users, everyone at its computer is an engineer.
        self._log_in.show(hidden=link.user != ANONYMOUS or link.role is Role.ENGINEER)
        self._log_out.show(hidden=link.user == ANONYMOUS, title=f"{link.user}, {link.role.label}")
        self._user.show(link.user)
        for name, tab in self._tabs.items():
            tab.show(hidden=not VIEWS[name].offered(link))
        self._lock.refresh()
        self._view.refresh()
