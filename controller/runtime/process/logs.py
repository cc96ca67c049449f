"""Structured logs on standard error: readable on a terminal, one JSON object a line otherwise."""

import atexit
import contextlib
import logging
import os
import queue
import sys
import threading

import structlog
from structlog.typing import Processor

from controller.runtime.errors import StartError

LEVELS = ("debug", "info", "warning", "error")
_MAX_WAITING_LINES = 2000
_CHATTY_LIBRARIES = {"asyncua": logging.ERROR, "matplotlib": logging.WARNING}


class BackgroundHandler(logging.Handler):
    """Writes from its own thread, so that a full pipe or a paused terminal never holds up the scan."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_WAITING_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                notice = {"msg": f"{self._dropped} log lines were dropped", "levelname": "WARNING"}
                self._lines.put_nowait(self.format(logging.makeLogRecord({**notice, "name": __name__})))
                self._dropped = 0
            self._lines.put_nowait(self.format(record))
        except queue.Full:
            self._dropped += 1
        except Exception:
            self.handleError(record)

    def finish(self) -> None:
        """Give the waiting lines a moment to get out."""
        with contextlib.suppress(queue.Full):
            self._lines.put(None, timeout=1.0)
            self._thread.join(1.0)

    def _write_lines(self) -> None:
        while (line := self._lines.get()) is not None:
            data = (line + "\n").encode(errors="backslashreplace")
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]


def configure_logging(process: str = "scan") -> None:
    """Send structlog's and the libraries' records the same way. `M3_LOG_LEVEL` sets the level."""
    level = os.environ.get("M3_LOG_LEVEL", "").lower() or "info"
    if level not in LEVELS:
        raise StartError(f"M3_LOG_LEVEL is {level!r}: use one of {', '.join(LEVELS)}")
    on_terminal = sys.stderr.isatty()
    stamps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if on_terminal else "iso", utc=not on_terminal),
        lambda _logger, _method, event: {**event, "process": process},
    ]
    rendering: list[Processor] = [structlog.stdlib.ProcessorFormatter.remove_processors_meta]
    if on_terminal:
        plain = structlog.dev.plain_traceback
        rendering.append(structlog.dev.ConsoleRenderer(exception_formatter=plain, repr_native_str=True))
    else:
        rendering += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer(default=str)]
    handler = BackgroundHandler(sys.stderr.fileno())
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processors=rendering, foreign_pre_chain=stamps))
    atexit.register(handler.finish)
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    for library, least_level in _CHATTY_LIBRARIES.items():
        logging.getLogger(library).setLevel(least_level)
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *stamps,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
