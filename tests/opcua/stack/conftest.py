import asyncio
from functools import partial

import pytest_asyncio
from asyncua import Server

from controller.opcua.stack.address_space import LeanInternalServer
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
    # The same nodes, as test_address_space shows, and a second sooner.
    server.iserver.load_standard_address_space = partial(
        LeanInternalServer.load_standard_address_space, server.iserver
    )
    server.iserver.bind_condition_methods = True
    server.disable_clock()
    await server.init()
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    server.set_endpoint(url)
    async with server:
        # Little patience: here a wait is expected to fail.
        yield ServerBench(server, url, patience_s=1.0)
    # asyncua leaves the tasks of sessions and subscriptions running whose clients have vanished.
    left = [task for task in asyncio.all_tasks() if task.get_coro().__qualname__.startswith("InternalS")]
    for task in left:
        task.cancel()
    await asyncio.gather(*left, return_exceptions=True)
