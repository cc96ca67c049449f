"""Which browser is which OPC UA user. The panel checks no password, and stores none on disk."""

import secrets
import time

from controller.client import AccessDenied, AsyncClient
from controller.panel.link import Link
from controller.panel.options import Options
from controller.security.gate import Throttle
from controller.security.roles import ANONYMOUS

MAX_LOGINS = 32
MAX_ATTEMPTS = 4
"""At the same time."""
KEEP_S = 12 * 3600.0
"""After the last page closed. While one is open a login lasts: Stop must work at the end of a long night."""
_REQUEST_TIMEOUT_S = 5.0


class Logins:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._links: dict[str, Link] = {}
        self._attempts = 0
        # The server sees the panel's address for every browser, so it cannot tell who keeps guessing.
        self._throttle = Throttle()
        self._anonymous = self._new_link()

    def link_for(self, token: str | None) -> Link | None:
        """None if this browser must log in first."""
        self._forget_ended()
        if token in self._links:
            return self._links[token]
        if self._options.public:
            return None
        if self._anonymous.shut_out:
            self._anonymous = self._new_link()
        return self._anonymous

    async def log_in(self, user: str, password: str, address: str) -> str:
        """The token for the browser's cookie. Raises `AccessDenied` with the reason."""
        if not user or not password:
            raise AccessDenied("Give a user name and a password.")
        if self._throttle.blocks((address, "")):
            raise AccessDenied("Too many logins from this computer have failed. Wait a minute and try again.")
        if self._attempts >= MAX_ATTEMPTS:
            raise AccessDenied("Others are logging in. Try again in a moment.")
        link = self._new_link(user, password)
        self._attempts += 1
        try:
            await link.refresh()
        finally:
            self._attempts -= 1
            await link.client.close()
        if link.shut_out or not link.problem:
            self._throttle.note((address, ""), succeeded=not link.shut_out)
        if link.problem or link.user == ANONYMOUS:
            raise AccessDenied(link.problem or "The controller has no users. Add one with `m3 user add`.")
        self._make_room()
        token = secrets.token_urlsafe()
        self._links[token] = link
        return token

    def log_out(self, token: str | None) -> None:
        if token in self._links:
            self._links.pop(token).shut_out = True

    def _make_room(self) -> None:
        self._forget_ended()
        if len(self._links) >= MAX_LOGINS:
            self.log_out(min(self._links, key=lambda t: (self._links[t].pages > 0, self._links[t].left_s)))

    def _forget_ended(self) -> None:
        for token, link in list(self._links.items()):
            if link.shut_out or (not link.pages and time.monotonic() - link.left_s > KEEP_S):
                self.log_out(token)

    def _new_link(self, user: str | None = None, password: str | None = None) -> Link:
        client = AsyncClient(
            self._options.url,
            user=user,
            password=password,
            client_dir=self._options.client_dir,
            timeout_s=_REQUEST_TIMEOUT_S,
            reconnect_s=_REQUEST_TIMEOUT_S,
        )
        return Link(client, self._options.state_dir)
