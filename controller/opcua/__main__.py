"""The server's process, as `controller.runtime.process.service` starts it."""

import socket
import sys
from pathlib import Path

from controller.runtime.process.lean import lean_imports

with lean_imports():
    import structlog

    from controller.opcua.process import ServerOptions, run_server
    from controller.runtime.link.messages import LinkEnd
    from controller.runtime.process.logs import configure_logging
    from controller.settings.tables.server import ServerSettings


def main(messages_fd: str, stops_fd: str, server: str, state_dir: str, config_path: str) -> int:
    configure_logging("server")
    end = LinkEnd(socket.socket(fileno=int(messages_fd)), socket.socket(fileno=int(stops_fd)))
    try:
        settings = ServerSettings.model_validate_json(server)
        run_server(
            end, ServerOptions(server=settings, state_dir=Path(state_dir), config_path=Path(config_path))
        )
    except Exception as error:
        log = structlog.get_logger()
        log.error("the server failed", reason=f"{type(error).__name__}: {error}")
        log.debug("where the server failed", exc_info=True)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
