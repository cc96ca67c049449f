"""`m3 panel`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import Exit, fail, say
from controller.cli.remote.connection import DEFAULT_URL, ClientDir, Url
from controller.cli.values import tcp_port


def panel(
    url: Url = DEFAULT_URL,
    http_host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where to listen. For other computers to reach it, give TLS files."
        ),
    ] = "127.0.0.1",
    http_port: Annotated[int, typer.Option(parser=tcp_port, metavar="PORT", help="The panel's port.")] = 8080,
    tls_certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A PEM certificate with the names that browsers use.")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
    client_dir: ClientDir = None,
) -> None:
    """Serve the web panel for a controller that runs elsewhere, until Ctrl-C.

    `m3 serve` has a panel of its own. People log in on the page.
    """
    from controller.client import InvalidRequest
    from controller.panel.options import Options
    from controller.panel.web.serving import serve
    from controller.runtime.errors import StartError
    from controller.runtime.process.logs import configure_logging
    from controller.security.files import SecurityError

    options = Options(url, http_host, http_port, client_dir, tls_certificate, tls_key)
    try:
        configure_logging("panel")
        serve(options, lambda: say(f"The panel for {url} is at {options.address}. Ctrl-C ends it."))
    except (InvalidRequest, SecurityError, StartError) as error:
        fail(error, Exit.USAGE)
