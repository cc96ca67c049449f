"""The panel's one way into a simulated machine: the socket of `m3 sim`, in the state folder.

It goes past the OPC UA server, so that a real machine's server has no method that could break it. The panel
therefore guards it itself, by what the server says of the machine and of the person.
"""

import asyncio
from collections.abc import Callable
from pathlib import Path

import structlog

from controller.client import AsyncClient, ClientError
from controller.security.roles import Role
from simulator.control import ControlClient
from simulator.errors import SimulatorError
from simulator.faults import ALL_FAULTS, FAULT_GROUPS, ONE_SHOT_FAULTS, is_possible
from simulator.truth import Scene

__all__ = ["ALL_FAULTS", "FAULT_GROUPS", "ONE_SHOT_FAULTS", "Scene", "SimulatorLink", "is_possible"]

ROLE = Role.ENGINEER
_GUARDS = ("M3.Simulated", "M3.Session.Role", "M3.Session.User")

log = structlog.get_logger()


class SimulatorLink:
    def __init__(self, m3: AsyncClient, state_dir: Path | None) -> None:
        """`state_dir` is None for a panel that runs apart from its controller."""
        self._m3 = m3
        self._control = ControlClient(state_dir) if state_dir else None

    def obstacle(self, simulated: bool, role: Role) -> str:
        """Why this person cannot reach a simulator; empty if they can."""
        if not simulated:
            return "This is the real machine. It has no simulator."
        if self._control is None:
            return "The simulator can be reached only from the panel that m3 serve --simulate starts."
        return "" if role >= ROLE else f"Log in as {ROLE.label} to use the simulator."

    async def look(self) -> Scene:
        control, _ = await self._admitted()
        try:
            return await asyncio.to_thread(control.scene)
        except SimulatorError as error:
            raise ClientError(str(error)) from None

    async def set(self, **values: float) -> None:
        await self._change(lambda control: control.set(values), set=values)

    async def inject(self, fault: str) -> None:
        await self._change(lambda control: control.fault(fault), inject=fault)

    async def clear(self, fault: str | None = None) -> None:
        await self._change(lambda control: control.clear(fault), clear=fault or "all")

    async def _change(self, request: Callable[[ControlClient], object], **what: object) -> None:
        control, user = await self._admitted()
        try:
            await asyncio.to_thread(request, control)
        except SimulatorError as error:
            raise ClientError(str(error)) from None
        log.info("the simulated machine was changed", user=user, **what)

    async def _admitted(self) -> tuple[ControlClient, str]:
        """Asked anew each time: a role may have been taken away since the page was drawn."""
        simulated, role, user = (await self._m3.read_many(_GUARDS)).values()
        if obstacle := self.obstacle(simulated is True, Role.__members__.get(str(role).upper(), Role.VIEWER)):
            raise ClientError(obstacle)
        assert self._control
        return self._control, user
