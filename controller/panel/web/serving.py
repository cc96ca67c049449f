"""The panel's process: the web server, and its limits."""

import contextlib
import logging
import socket
from collections.abc import Callable

import uvicorn

from controller.panel.options import Options
from controller.panel.web.guard import Guard
from controller.panel.web.logins import Logins
from controller.runtime.errors import StartError
from controller.runtime.process.lean import lean_imports

MAX_CONNECTIONS = 256
_MAX_MESSAGE_BYTES = 64 * 1024


def serve(options: Options, when_listening: Callable[[], object] = bool) -> None:
    """Until a signal ends it. Raises `SecurityError`, `StartError` or `InvalidRequest` before it listens."""
    options.check()
    logins = Logins(options)
    with _listen(options) as listener:
        with lean_imports():
            from controller.panel.web.site import build_site

        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # The link logs each loss in one line.
        config = uvicorn.Config(
            Guard(build_site(options, logins), options.own_names()),
            ssl_certfile=options.tls_certificate,
            ssl_keyfile=options.tls_key,
            limit_concurrency=MAX_CONNECTIONS,
            ws_max_size=_MAX_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
            log_config=None,
            log_level="error",
        )
        when_listening()
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(options: Options) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise StartError(
            f"Cannot listen on port {options.port} of {options.host}: {error}. "
            "Change --http-port or --http-host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
