import pytest_asyncio
from asyncua import Server

from controller.opcua.stack.server import create_server
from controller.settings.tables.server import ServerSettings
from tests.opcua.stack.bench import ServerBench, free_port


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bench(tmp_path_factory):
    port = free_port()
    async with await create_server(ServerSettings(port=port), tmp_path_factory.mktemp("state")) as server:
        yield ServerBench(server, f"opc.tcp://127.0.0.1:{port}")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def stock():
    server = Server()
    server.iserver.bind_condition_methods = True
    server.disable_clock()
    await server.init()
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    server.set_endpoint(url)
    async with server:
        # Little patience: here a wait is expected to fail.
        yield ServerBench(server, url, patience_s=1.0)
