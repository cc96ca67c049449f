"""Keeps other web pages away from the panel. Every request passes here first, WebSockets included."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    # Nothing is loaded from elsewhere, and no other page may frame the buttons. NiceGUI needs the unsafe two.
    "Content-Security-Policy": "default-src 'self' data: 'unsafe-inline' 'unsafe-eval'; "
    "frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Guard:
    def __init__(self, site: ASGIApp, own_names: frozenset[str]) -> None:
        self._site, self._own_names = site, own_names

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan" or not (objection := self._objection(scope)):
            await self._site(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(objection, 403)(scope, receive, send_with_headers)

    def _objection(self, scope: Scope) -> str:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        # A foreign name that resolves to this computer would make a foreign page's requests look like ours.
        if not self._is_own(host):
            return "The panel does not go by this name. Use 127.0.0.1, or a name in its TLS certificate."
        origin = f"{'https' if scope['scheme'] in ('https', 'wss') else 'http'}://{host}"
        # A link from elsewhere may open the panel. Images and scripts send no Origin, but these headers.
        embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site") and (
            headers.get("sec-fetch-dest") != "document"
        )
        if embedded or headers.get("origin", origin).lower() != origin:
            return "The panel takes no requests from other web pages."
        return ""

    def _is_own(self, host: str) -> bool:
        """The port is not compared, since a tunnel changes it."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return name in self._own_names or f"*.{name.partition('.')[2]}" in self._own_names
