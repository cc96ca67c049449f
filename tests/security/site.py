"""A running server with its state folder, and clients that come to it as users do."""

import itertools
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from asyncua import ua

from controller.opcua.stack.server import create_server
from controller.security.client import prepare_client, trusted_client_folder
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.settings.tables.server import ServerSettings
from tests.opcua.stack.bench import ServerBench, free_port, outcome

PASSWORD = "correct horse"
_numbers = itertools.count()


@dataclass(kw_only=True)
class Site(ServerBench):
    state_dir: Path

    def add_user(self, role=Role.OPERATOR, password=PASSWORD):
        name = f"{role.label}{next(_numbers)}"
        UserFile(self.state_dir).put(name, role, password)
        return name

    async def prepared(self, user=None, password=PASSWORD, folder=None):
        client = self.unconnected()
        await prepare_client(client, user, password, folder or trusted_client_folder(self.state_dir))
        return client

    @asynccontextmanager
    async def logged_in(self, *args, **options):
        client = await self.prepared(*args, **options)
        await client.connect()
        try:
            yield client
        finally:
            with suppress(ua.UaError, OSError):
                await client.disconnect()

    async def attempt(self, *args, **options):
        """The name of the status with which a login ends."""
        return await try_to_connect(await self.prepared(*args, **options))


async def try_to_connect(client):
    result = await outcome(client.connect())
    if result == "Good":
        await client.disconnect()
    return result


@asynccontextmanager
async def running_site(state_dir, **settings):
    port = free_port()
    server = await create_server(ServerSettings(port=port, **settings), state_dir)
    server.socket_address = ("127.0.0.1", port)  # whatever the settings say, a test stays on loopback
    async with server:
        yield Site(server, f"opc.tcp://127.0.0.1:{port}", state_dir=state_dir)
