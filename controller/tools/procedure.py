"""What commissioning and the acceptance run share: one command after another, watched by a person."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing, suppress
from typing import Any, Protocol

from controller.client.asynchronous import AsyncClient
from controller.client.errors import ClientError, NoServer, Refused, WaitTimeout
from controller.client.values import Command, State, Status
from controller.settings.errors import SettingsError
from controller.settings.files.loading import parse_settings
from controller.settings.schema import Settings

Readings = dict[str, Any]
"""Variables of one moment, by path. None is unknown."""

TIME = "M3.MachineTime"
POWERED = tuple(f"M3.Drives.{motor}.Powered" for motor in ("Pos", "Abl", "Tilt"))

# The controller bounds each command by itself; this only has to outlast a simulation in slow motion.
_WAIT_S = 4 * 3600.0
_POLL_S = 0.05
_SPACING_S = 0.1


class Interrupted(ClientError):
    """The person ended the procedure. The mechanism stands still."""

    def __init__(self) -> None:
        super().__init__("Interrupted, and the mechanism was stopped.")


class Attendant(Protocol):
    """The person who runs a procedure."""

    interrupted: bool

    def show(self, step: str, progress: float) -> None:
        """What is going on, and how far it has come, from 0 to 1."""

    async def ask(self, question: str) -> bool | None:
        """Yes, no, or None for no answer."""


class Procedure:
    def __init__(self, client: AsyncClient, attendant: Attendant, settings: Settings) -> None:
        self.client, self.attendant, self.settings = client, attendant, settings
        self.step = ""
        """For the person, and for the message of a failure."""
        self.started = False
        """A command was accepted, so something may have moved."""

    async def watch(
        self, start: Callable[[], Awaitable[Command]], paths: Iterable[str] = (), *, into: list[Readings]
    ) -> Command:
        """Run a command to its end, and raise unless it is done. `into` keeps its readings even then."""
        self._raise_if_interrupted()
        paths = (TIME, *paths)
        command = await start()
        self.started = True
        try:
            async with aclosing(self.client.follow(command, timeout_s=_WAIT_S)) as steps:
                async for command in steps:
                    self._raise_if_interrupted()
                    self.attendant.show(self.step, command.progress)
                    await self._sample(paths, into)
        except (Interrupted, WaitTimeout):
            await self._stop()
            raise
        return await self.client.wait(command)

    async def run(self, start: Callable[[], Awaitable[Command]]) -> Command:
        return await self.watch(start, into=[])

    async def rest(self, duration_s: float, paths: Iterable[str]) -> list[Readings]:
        """The readings of so many of the machine's seconds. The last one is from after them."""
        paths, start_s, readings = (TIME, *paths), (await self.read([TIME]))[TIME], []
        while True:
            readings.append(await self.read(paths))
            # A restarted controller counts its time from zero again.
            if (gone_s := abs(readings[-1][TIME] - start_s)) >= duration_s:
                return readings
            self._raise_if_interrupted()
            self.attendant.show(self.step, gone_s / duration_s)
            await asyncio.sleep(_POLL_S)

    async def read(self, paths: Iterable[str]) -> Readings:
        """Values that must all be known."""
        readings = await self.client.read_many(paths)
        if unknown := [path for path, value in readings.items() if value is None]:
            causes = "".join(
                f" {each.name}: {each.message}" for each in await self.client.alarms() if each.active
            )
            raise ClientError(f"The controller has no value for {unknown[0]}.{causes}")
        return readings

    async def _sample(self, paths: tuple[str, ...], into: list[Readings]) -> None:
        # The command goes on while a server is started again, and `follow` waits for that.
        with suppress(NoServer):
            readings = await self.client.read_many(paths)
            if readings[TIME] is not None and (not into or readings[TIME] >= into[-1][TIME] + _SPACING_S):
                into.append(readings)

    def _raise_if_interrupted(self) -> None:
        if self.attendant.interrupted:
            raise Interrupted

    async def _stop(self) -> None:
        try:
            await self.client.stop()
        except NoServer as error:
            raise NoServer(f"The mechanism may still be moving. {error}") from None


async def prepare(client: AsyncClient) -> tuple[Status, Settings]:
    """The status and the settings in force. It refuses unless the mechanism is at rest and free to move."""
    status = await client.status()
    if faults := [alarm for alarm in status.alarms if alarm.severity == "fault"]:
        raise Refused(f"There is a fault, {faults[0].name}: {faults[0].message} {faults[0].remedy}")
    if status.state not in (State.UNINITIALIZED, State.IDLE):
        raise Refused(f"The deviator is {status.state}. Wait, or stop it first.")
    if status.inhibited:
        cause = f"locked ({status.lock_reason})" if status.lock_reason else "the inhibit input is open"
        raise Refused(f"Motion is inhibited: {cause}.")
    if waiting := await client.read("M3.Configuration.NeedsRestart"):
        raise Refused(f"Restart the controller first: {', '.join(waiting)} changed, and is not yet in force.")
    return status, await settings_in_force(client)


async def settings_in_force(client: AsyncClient) -> Settings:
    try:
        return parse_settings(await client.configuration(), source="the controller's configuration")
    except SettingsError as error:
        raise Refused(f"{error} Use the controller's release of m3.") from None
