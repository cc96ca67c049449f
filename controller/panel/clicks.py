"""Carries a click to the controller at once, or not at all. The server says whether it is allowed."""

import asyncio
import json
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from nicegui import Client

from controller.client import AsyncClient, ClientError, Command, NoServer
from controller.panel import wording
from controller.panel.link import Link
from controller.panel.tags import Tag
from controller.typed import EntryError

Fields = Mapping[str, str]
Work = Callable[[AsyncClient, Fields], Awaitable[Command | None]]
"""It gets the fields of the form that was clicked in, and does not wait for the command's end."""

MAX_AGE_S = 2.0
MAX_STOP_AGE_S = 5.0
"""A Stop that was slow on its way is still better than none."""
NOT_SENT = "Not sent: the link was down or too slow. Try again."
STOP_NOT_SENT = "Stop was NOT sent: there was no link. If there is danger, use the emergency stop."
STOP_UNANSWERED = (
    "Stop is NOT confirmed: the controller is silent. If there is danger, use the emergency stop."
)
# Not Recover: if it fails, the state is as before, and only a message tells that it was tried.
_SHOWN_AS_STATE = ("Initialize", "InitializeFull", "GoTo", "MoveTo", "Calibrate", "Jog", "StepTest")
_MAX_WAITING = 16


class Clicks:
    """Those of one page."""

    def __init__(self, browser: Client, link: Link) -> None:
        self.link = link
        self._browser = browser
        self._in_turn = asyncio.Lock()
        self._waiting = 0
        self._stops = 0

    def beat(self) -> None:
        now_s = time.monotonic()
        self.call("beat", now_s, self.link.live, now_s - self.link.status_s if self.link.status else None)

    def say(self, text: str, *, refused: bool = False) -> None:
        self.call("say", text, "refused" if refused else "done")

    def call(self, function: str, *arguments: object) -> None:
        """A function of panel.js."""
        self._browser.run_javascript(f"m3.{function}(...{json.dumps(arguments)})")

    @staticmethod
    def listen(tag: Tag, event: str, handler: Callable[[float, Fields], Awaitable[object]]) -> None:
        """The handler gets the stamp that the page had when the event happened, and the form's fields."""

        async def unpack(message: Any) -> None:
            fields = {name: str(value) for name, value in message.args["fields"].items()}
            await handler(float(message.args["stamp"]), fields)

        tag.on(event, unpack, js_handler="(event) => m3.send(event, emit)")

    async def stop(self, stamp_s: float, _fields: Fields) -> None:
        """It waits for no other click, and cancels those that have not left yet."""
        self._stops += 1
        if self.link.shut_out or not time.monotonic() - stamp_s < MAX_STOP_AGE_S:
            self.say(STOP_NOT_SENT, refused=True)
            return
        if not self.link.live:
            self.say(STOP_UNANSWERED, refused=True)
        try:
            self.say((await self.link.client.stop()).message)
        except NoServer:
            self.say(STOP_UNANSWERED, refused=True)
        except ClientError as error:
            self.say(str(error), refused=True)

    async def perform(self, work: Work, stamp_s: float, fields: Fields) -> bool:
        """Whether it was accepted. If not, the page says why."""
        try:
            command = await self._send(work, stamp_s, fields)
            if command and command.name not in _SHOWN_AS_STATE:
                command = await self.link.client.wait(command)
                self.say(command.note or command.message or "Done.")
        except (ClientError, EntryError) as error:
            self.say(str(error), refused=True)
            return False
        return True

    async def _send(self, work: Work, stamp_s: float, fields: Fields) -> Command | None:
        if self._waiting >= _MAX_WAITING:
            raise NoServer(NOT_SENT)
        stops = self._stops
        self._waiting += 1
        try:
            async with self._in_turn:
                self._require_fresh(stamp_s)
                # A command written to a dead connection is obeyed when that revives, so a read goes first.
                await self.link.client.read("M3.Heartbeat")
                self._require_fresh(stamp_s)
                if stops != self._stops:
                    raise ClientError("Not sent, because Stop was pressed after it.")
                return await work(self.link.client, fields)
        finally:
            self._waiting -= 1

    def _require_fresh(self, stamp_s: float) -> None:
        earliest_s = max(self.link.live_since_s, time.monotonic() - MAX_AGE_S) if self.link.live else math.inf
        if not stamp_s >= earliest_s:
            raise NoServer(NOT_SENT)


class Button(Tag):
    """For one of the server's methods. While that would be refused, the button is dimmed and says why."""

    def __init__(self, clicks: Clicks, caption: str, method: str, work: Work, classes: str = "") -> None:
        super().__init__("button", classes, type="button")
        self._link, self._method = clicks.link, method
        with self:
            self.caption = Tag("span", "caption", caption)
            self._note = Tag("small")
        clicks.listen(self, "click", lambda stamp_s, fields: clicks.perform(work, stamp_s, fields))

    def refresh(self, note: str = "", obstacle: str | None = None) -> None:
        """`obstacle` replaces the method's own."""
        if obstacle is None:
            obstacle = wording.obstacle(self._link, self._method)
        self._note.show(obstacle or note)
        self.show(aria_disabled="true" if obstacle else "false")
