"""The panel as a child of `m3 serve`, whose state folder it shares. People use `m3 panel`."""

import argparse
import sys
from pathlib import Path

from controller.runtime.process.lean import lean_imports

with lean_imports():
    import structlog

    from controller.panel.options import Options
    from controller.panel.web.serving import serve
    from controller.runtime.errors import StartError
    from controller.runtime.process.logs import configure_logging
    from controller.security.client import trusted_client_folder
    from controller.security.files import SecurityError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in (("url", str), ("host", str), ("http-port", int), ("state-dir", Path)):
        parser.add_argument(f"--{name}", type=kind, required=True)
    parser.add_argument("--tls-certificate", type=Path)
    parser.add_argument("--tls-key", type=Path)
    given = parser.parse_args()
    configure_logging("panel")
    try:
        client_dir = trusted_client_folder(given.state_dir)
        tls = given.tls_certificate, given.tls_key
        serve(Options(given.url, given.host, given.http_port, client_dir, *tls, given.state_dir))
    except (SecurityError, StartError) as error:
        structlog.get_logger().error("the panel cannot start", reason=str(error))
        sys.exit(2)


if __name__ == "__main__":
    main()
