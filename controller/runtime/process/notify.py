"""systemd's notification protocol, sd_notify(3). Without `NOTIFY_SOCKET` it does nothing."""

import contextlib
import os
import socket
from collections.abc import Mapping

VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
"""They are meant for the main process alone."""


class Notifier:
    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._feed_period_s: float | None = None
        self._next_feed_s = 0.0
        timeout_us = environment.get("WATCHDOG_USEC", "")
        if timeout_us.isdecimal() and environment.get("WATCHDOG_PID") in (None, str(os.getpid())):
            self._feed_period_s = int(timeout_us) / 1e6 / 4

    def ready(self) -> None:
        self._send("READY=1")

    def scanned(self, now_s: float) -> None:
        """Feed the watchdog. Only a finished scan calls this, so a stuck one starves it."""
        if self._feed_period_s is not None and now_s >= self._next_feed_s:
            self._next_feed_s = now_s + self._feed_period_s
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
