"""The bar that stands on every view while the mirror is locked: who, when and why, and the way to unlock."""

from contextlib import aclosing, suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from controller.client import AsyncClient, ClientError, Command
from controller.panel import wording
from controller.panel.clicks import Button, Clicks, Fields
from controller.panel.tags import Tag
from controller.panel.views.view import View

_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_SLACK = timedelta(days=1)
_AUDIT_WITHIN = timedelta(seconds=5)
"""A call's audit event follows the change that it made, within this."""
_ATTEMPTS = 4
"""The audit event may come a moment after the lock shows."""
_FIELDS = ("2:CommandName", "2:Outcome", "ClientUserId", "2:ClientAddress")


class Origin(NamedTuple):
    user: str
    address: str
    time: datetime


async def find_origin(m3: AsyncClient, reason: str) -> Origin | None:
    """Who set the lock that stands, by the audit trail. None if the history no longer has that."""
    since = None
    # Each start of the server stores the value again, and each end stores None.
    async for sample in m3.history("M3.LockReason", _LONG_AGO, datetime.now(UTC) + _CLOCK_SLACK):
        if sample.value is not None:
            since = (since or sample.time) if sample.value == reason else None
    if since is None:
        return None
    async with aclosing(m3.events(since, since + _AUDIT_WITHIN, fields=_FIELDS)) as events:
        async for event in events:
            if (event.fields.get("2:CommandName"), event.fields.get("2:Outcome")) == ("Lock", "accepted"):
                return Origin(event.fields["ClientUserId"], event.fields["2:ClientAddress"], event.time)
    return None


class LockBar(View):
    """It asks in place, since a dialog would put Stop out of reach."""

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._lock: tuple[str, float] = ("", 0.0)
        self._origin: Origin | None = None
        self._attempts = 0
        self._asking = False
        with Tag("form", "lock", aria_label="Lock") as self._bar:
            with Tag("div", role="status"):
                self._who = Tag("b")
                self._reason = Tag("q")
                self._question = Tag("p", text="Someone may be working on the mechanism. Remove the lock?")
            self._shown = Tag("input", type="hidden", name="shown")
            # Keep takes Unlock's place, so that a double tap removes nothing.
            self._remove = Button(clicks, "Remove the lock", "Unlock", self._unlock)
            self._toggle = Tag("button", type="button").on("click", self._ask)

    def refresh(self) -> None:
        status = self.link.status
        reason = (status and status.lock_reason) or ""
        # While the link was lost, another may have set a lock with the same reason.
        if (lock := (reason, self.link.live_since_s)) != self._lock:
            self._lock, self._origin, self._attempts, self._asking = lock, None, 0, False
        self._bar.show(hidden=not reason)
        self._who.show(self._caption())
        self._reason.show(reason)
        self._shown.show(value=reason)
        self._question.show(hidden=not self._asking)
        self._remove.show(hidden=not self._asking).refresh()
        self._toggle.show("Keep it" if self._asking else "Unlock…")

    async def fetch(self) -> None:
        reason, _ = lock = self._lock
        if not reason or self._origin or self._attempts >= _ATTEMPTS:
            return
        origin = None
        with suppress(ClientError):  # A history that cannot be read has its own warning.
            origin = await find_origin(self.link.client, reason)
        if lock == self._lock:
            self._origin, self._attempts = origin, self._attempts + 1

    def _caption(self) -> str:
        if origin := self._origin:
            when = wording.clock(origin.time, seconds=False)
            return f"Locked by {origin.user} at {origin.address}, {when} UTC:"
        return (
            "Locked; the history does not say by whom or when:" if self._attempts >= _ATTEMPTS else "Locked:"
        )

    def _ask(self) -> None:
        self._asking = not self._asking
        self.refresh()

    async def _unlock(self, m3: AsyncClient, form: Fields) -> Command:
        if form["shown"] != await m3.read("M3.LockReason"):
            raise ClientError("Not removed: the lock has changed. Read it again.")
        return await m3.unlock(wait=False)
