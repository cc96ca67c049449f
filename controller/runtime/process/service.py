"""The running controller: the scan loop in this process, and the server and the panel as its children."""

import asyncio
import contextlib
import errno
import ipaddress
import os
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import structlog

from controller.runtime.errors import StartError
from controller.runtime.link.messages import link_pair
from controller.runtime.process.children import Children, keep_running
from controller.runtime.process.notify import Notifier
from controller.runtime.scan import tuning
from controller.runtime.scan.loop import ScanLoop
from controller.settings.tables.server import ServerSettings

START_TIMEOUT_S = 120.0
PANEL_TIMEOUT_S = 20.0
SERVER_SILENCE_S = 20.0
"""A server that takes no status for this long cannot pass a Stop on either, and is replaced."""
_POLL_S = 0.02

log = structlog.get_logger()


@dataclass(frozen=True)
class Plan:
    server: ServerSettings
    state_dir: Path
    config_path: Path
    """Where the server stores the configuration."""
    panel: bool
    realtime: bool

    @property
    def url(self) -> str:
        return f"opc.tcp://{_reachable(self.server.host)}:{self.server.port}"

    @property
    def panel_url(self) -> str:
        scheme = "https" if self.server.tls_certificate else "http"
        return f"{scheme}://{_reachable(self.server.http_host)}:{self.server.http_port}"


def panel_arguments(plan: Plan) -> list[str]:
    """For `python -m controller.panel`."""
    server = plan.server
    arguments = ["--url", plan.url, "--host", server.http_host, "--http-port", str(server.http_port)]
    arguments += ["--state-dir", str(plan.state_dir)]
    if server.tls_certificate:
        arguments += ["--tls-certificate", server.tls_certificate, "--tls-key", server.tls_key]
    return arguments


def check_ports(plan: Plan) -> None:
    server = plan.server
    _check_port(server.host, server.port, "server.host", "choose another with --port")
    if plan.panel:
        if server.http_port == server.port:
            raise StartError(f"OPC UA and the panel both want port {server.port}: change --http-port")
        fix = "choose another with --http-port, or use --no-panel"
        _check_port(server.http_host, server.http_port, "server.http_host", fix)


def _check_port(host: str, port: int, host_key: str, fix: str) -> None:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(f"port {port} of {host} is in use: stop what listens there, or {fix}") from None
        if error.errno == errno.EACCES:
            raise StartError(f"port {port} needs privileges: {fix}") from None
        raise StartError(
            f"cannot listen on {host}: {error.strerror}; set {host_key} to an address of this computer"
        ) from None


def _reachable(host: str) -> str:
    """As a URL names it from this computer."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host
    if address.version == 6:
        return "[::1]" if address.is_unspecified else f"[{host}]"
    return "127.0.0.1" if address.is_unspecified else host


class Service:
    def __init__(self, loop: ScanLoop, plan: Plan, when_ready: Callable[[], None]) -> None:
        self._loop = loop
        self._plan = plan
        self._when_ready = when_ready
        self._notifier = Notifier(os.environ)
        self._children = Children()
        self._server_was_ready = False

    async def run(self) -> None:
        """Until a signal ends it. Raises `StartError` if the server does not come up."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Honour nohup.
                asyncio.get_running_loop().add_signal_handler(number, self._shut_down, number.name)
        tuning.freeze_collector()
        if self._plan.realtime:
            tuning.pin_to_processor()
            tuning.take_realtime_priority()
        self._loop.after_scan.append(self._notifier.scanned)
        supervising = asyncio.create_task(self._supervise())
        supervising.add_done_callback(lambda _: self._loop.shut_down())
        try:
            await self._loop.run()
        finally:
            supervising.cancel()
            await asyncio.wait([supervising])
            self._children.close()
        with contextlib.suppress(asyncio.CancelledError):
            supervising.result()

    def _shut_down(self, cause: str) -> None:
        log.info("shutting down", cause=cause)
        self._notifier.stopping()
        self._loop.shut_down()

    async def _supervise(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_running("server", self._run_server))
                if self._plan.panel:
                    run_panel = partial(self._children.run, "controller.panel", panel_arguments(self._plan))
                    tasks.create_task(keep_running("panel", run_panel))
                await self._server_ready()
                self._notifier.ready()
                if self._plan.panel:
                    await self._panel_listens()
                self._when_ready()
        except* StartError as errors:
            raise errors.exceptions[0] from None

    async def _server_ready(self) -> None:
        give_up_s = time.monotonic() + START_TIMEOUT_S
        while not (self._loop.link and self._loop.link.server_ready):
            if time.monotonic() > give_up_s:
                raise StartError(
                    f"the OPC UA server did not start in {START_TIMEOUT_S:g} s: see the log above"
                )
            await asyncio.sleep(_POLL_S)
        self._server_was_ready = True

    async def _panel_listens(self) -> None:
        """So that its address works when it is printed. A panel that fails has its own lines in the log."""
        host, port = _reachable(self._plan.server.http_host).strip("[]"), self._plan.server.http_port
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PANEL_TIMEOUT_S):
                while True:
                    with contextlib.suppress(OSError):
                        _, writer = await asyncio.open_connection(host, port)
                        return writer.close()
                    await asyncio.sleep(_POLL_S)

    async def _run_server(self) -> int:
        ours, theirs = link_pair()
        link = self._loop.connect(ours)
        plan, descriptors = self._plan, [theirs.messages.fileno(), theirs.stops.fileno()]
        arguments = [*map(str, descriptors), plan.server.model_dump_json(), plan.state_dir, plan.config_path]

        def hangs() -> bool:
            limit_s = SERVER_SILENCE_S if link.server_ready else START_TIMEOUT_S
            # Only a full socket shows that it is the server that stood still, and not this process.
            return link.busy and time.monotonic() - link.last_taken_s > limit_s

        status = await self._children.run(
            "controller.opcua", [*map(str, arguments)], link_end=theirs, hangs=hangs
        )
        if not (self._server_was_ready or link.server_ready):
            raise StartError("the OPC UA server could not start: the line above says why")
        return status
