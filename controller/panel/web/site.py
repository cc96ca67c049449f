"""The panel's addresses: the page itself, and a plain form for logging in."""

import zlib
from pathlib import Path
from urllib.parse import parse_qsl

import jinja2
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from nicegui import Client, app, core, ui
from starlette.requests import ClientDisconnect

from controller.client import AccessDenied
from controller.panel.options import Options
from controller.panel.page import Page
from controller.panel.web.logins import Logins

MAX_PAGES = 24
_MAX_FORM_BYTES = 4096
_FOLDER = Path(__file__).parent
_STATIC = _FOLDER / "static"
# It changes with the files, so that no browser keeps those of an earlier release.
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in sorted(_STATIC.iterdir())))
_SHEETS = ["panel.css", *sorted(path.name for path in _STATIC.glob("*.css") if path.name != "panel.css")]
_HEAD = "".join(f'<link rel="stylesheet" href="/static/{sheet}?{_STAMP}">\n' for sheet in _SHEETS)
_HEAD += f'<script src="/static/panel.js?{_STAMP}"></script>'
_PLAIN = jinja2.Template((_FOLDER / "plain.html").read_text(encoding="utf-8"), autoescape=True)


def build_site(options: Options, logins: Logins) -> FastAPI:
    # Browsers share cookies between the ports of a host.
    cookie = f"m3-login-{options.port}"
    site = FastAPI(openapi_url=None)
    site.mount("/static", StaticFiles(directory=_STATIC))
    site.add_route("/alive", lambda _: Response(status_code=204, headers={"Cache-Control": "no-store"}))

    @site.get("/login")
    async def show_form() -> Response:
        return _plain_page(form=True, may_return=not options.public)

    @site.post("/login")
    async def log_in(request: Request) -> Response:
        form = await _read_form(request)
        user = form.get("user", "").strip()
        address = request.client.host if request.client else ""
        try:
            token = await logins.log_in(user, form.get("password", ""), address)
        except AccessDenied as error:
            return _plain_page(403, form=True, may_return=not options.public, user=user, problem=str(error))
        logins.log_out(request.cookies.get(cookie))
        response = RedirectResponse("/", 303)
        response.set_cookie(cookie, token, httponly=True, secure=bool(options.tls_key), samesite="strict")
        return response

    @site.post("/logout")
    async def log_out(request: Request) -> Response:
        logins.log_out(request.cookies.get(cookie))
        response = RedirectResponse("/", 303)
        response.delete_cookie(cookie)
        return response

    @ui.page("/")
    def show_page(request: Request, client: Client, view: str = "") -> Response | None:
        if (link := logins.link_for(request.cookies.get(cookie))) is None:
            client.delete()
            return RedirectResponse("/login", 303)
        if not _make_room(client):
            client.delete()
            problem = f"{MAX_PAGES} pages of the panel are open. Close one: this page tries again by itself."
            return _plain_page(503, problem=problem)
        ui.add_head_html(_HEAD)
        Page(client, link, view)
        return None

    _mount_nicegui(site)
    return site


def _mount_nicegui(site: FastAPI) -> None:
    # NiceGUI's own answer would be a live page, kept in memory for a minute.
    app.add_exception_handler(404, lambda _request, _error: PlainTextResponse("No such page.", 404))
    app.config.socket_io_js_transports = core.sio.eio.transports = ["websocket"]
    ui.run_with(
        site,
        title="M3 deviator",
        favicon=_STATIC / "icon.svg",
        dark=True,
        language="en-US",
        tailwind=False,
        binding_refresh_interval=None,
        reconnect_timeout=10.0,
        message_history_length=0,  # A page that lost its link is loaded afresh: see panel.js.
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )


def _make_room(newcomer: Client) -> bool:
    """Pages that no browser is connected to give way, the oldest first."""
    others = [client for client in Client.instances.values() if client is not newcomer]
    if len(others) < MAX_PAGES:
        return True
    unused = next((client for client in others if not client.has_socket_connection), None)
    if unused:
        unused.delete()
    return unused is not None


async def _read_form(request: Request) -> dict[str, str]:
    """Empty if it is too long or breaks off."""
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_FORM_BYTES:
                return {}
    except ClientDisconnect:
        return {}
    return dict(parse_qsl(body.decode(errors="replace")))


def _plain_page(status: int = 200, **values: object) -> Response:
    return HTMLResponse(_PLAIN.render(head=_HEAD, **values), status, {"Cache-Control": "no-store"})
