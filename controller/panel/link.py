"""One person's connection to the controller, shared by their pages, and what it last showed."""

import asyncio
import math
import time
from pathlib import Path
from typing import NamedTuple

import structlog

from controller.client import AccessDenied, AsyncClient, ClientError, Status
from controller.panel.entries import read_keys
from controller.panel.simulator_link import SimulatorLink
from controller.security.roles import ANONYMOUS, Role

POLL_S = 0.2
STALE_S = 1.4
"""With a page's own period, this keeps within the 2 s in which a loss must show."""
_RETRY_S = 0.5
_POLLS_PER_SLOW_READ = 5
_UNREADABLE = "Its answer cannot be read. Check that the panel and the controller are of the same release."
_SLOW = ("M3.Session.User", "M3.Session.Role", "M3.Configuration.CurrentText")

log = structlog.get_logger()


class Position(NamedTuple):
    name: str
    tilt_deg: float
    rotation_deg: float | None


class Link:
    """It polls rather than subscribes: each answer proves the link, even with the machine at rest."""

    def __init__(self, client: AsyncClient, state_dir: Path | None = None) -> None:
        self.client = client
        self.simulator = SimulatorLink(client, state_dir)
        self.status: Status | None = None
        """The last one, however old."""
        self.positions: tuple[Position, ...] = ()
        self.user, self.role = ANONYMOUS, Role.VIEWER
        self.problem = ""
        self.shut_out = False
        """The login was refused or has ended, so the pages must ask for another."""
        self.live_since_s = math.inf
        self.left_s = time.monotonic()
        """When a page last closed."""
        self.pages = 0
        self.status_s = -math.inf
        """When `status` was read."""
        self._heard_s = -math.inf
        self._configuration = ""
        self._polling: asyncio.Task[None] | None = None

    @property
    def live(self) -> bool:
        return not self.shut_out and time.monotonic() - self._heard_s < STALE_S

    def join(self) -> None:
        self.pages += 1
        if self._polling is None or self._polling.done():
            self._polling = asyncio.create_task(self._poll())

    def leave(self) -> None:
        self.pages -= 1
        self.left_s = time.monotonic()

    async def _poll(self) -> None:
        # The outer loop serves a page that joins while the session closes.
        while self.pages and not self.shut_out:
            polls = 0
            while self.pages and not self.shut_out:
                try:
                    await self.refresh(everything=polls % _POLLS_PER_SLOW_READ == 0)
                except Exception:  # Nobody restarts a wall panel at night, so this loop must outlive a bug.
                    if self.problem != _UNREADABLE:
                        log.exception("reading the status failed")
                    self.problem = _UNREADABLE
                    await self.client.close()
                polls += 1
                await asyncio.sleep(_RETRY_S if self.problem else POLL_S)
            self._heard_s = -math.inf
            await self.client.close()

    async def refresh(self, *, everything: bool = True) -> None:
        try:
            status = await self.client.status()
            if everything or not self.live or not self.status or status.positions != self.status.positions:
                await self._read_slow_values()
        except ClientError as error:
            denied = isinstance(error, AccessDenied)
            if denied or not self.problem:
                log.warning("access denied" if denied else "no link to the controller", reason=str(error))
            self.problem, self._heard_s = str(error), -math.inf
            # Trying a refused password again and again would lock its user out.
            self.shut_out |= denied
            return
        if not self.live:
            self.live_since_s = time.monotonic()
        self.status, self.problem = status, ""
        self.status_s = self._heard_s = time.monotonic()

    async def _read_slow_values(self) -> None:
        user, role, configuration = (await self.client.read_many(_SLOW)).values()
        self.user, self.role = user or ANONYMOUS, Role.__members__.get(str(role).upper(), Role.VIEWER)
        if configuration and configuration != self._configuration:
            keys = read_keys(configuration)
            names = dict.fromkeys(key.split(".")[1] for key in keys if key.startswith("positions."))
            self.positions = tuple(
                Position(name, keys[f"positions.{name}.tilt_deg"], keys[f"positions.{name}.rotation_deg"])
                for name in names
            )
            self._configuration = configuration
