"""The server's process, from its start to its end."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.opcua.deviator import DeviatorServer
from controller.opcua.history.storage import History
from controller.opcua.nodes.layout import build
from controller.opcua.stack.server import create_server, freeze_heap
from controller.runtime.link.messages import LinkEnd, ServerLink
from controller.settings.tables.server import ServerSettings


@dataclass(frozen=True)
class ServerOptions:
    server: ServerSettings
    state_dir: Path
    config_path: Path
    """The local configuration."""


def run_server(link_end: LinkEnd, options: ServerOptions) -> None:
    """Serve until the scan closes the link."""

    async def run() -> None:
        gc.disable()  # Hardly anything that the start makes is garbage.
        async with _listening(link_end, options) as deviator:
            freeze_heap()
            gc.enable()
            await deviator.run()

    asyncio.run(run())


@asynccontextmanager
async def serving(link_end: LinkEnd, options: ServerOptions) -> AsyncIterator[DeviatorServer]:
    """The same on the caller's event loop, for as long as the block lasts."""
    async with _listening(link_end, options) as deviator:
        running = asyncio.create_task(deviator.run())
        try:
            yield deviator
        finally:
            deviator.close_link()
            await running


@asynccontextmanager
async def _listening(link_end: LinkEnd, options: ServerOptions) -> AsyncIterator[DeviatorServer]:
    history = History(options.state_dir / "history.sqlite", options.server.history_max_mb)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(history.stop)
        server = await create_server(options.server, options.state_dir, history=history)
        space = await build(server)
        link = await ServerLink.open(link_end)
        stack.callback(link.close)
        deviator = DeviatorServer(server, space, history, link, options.config_path, options.state_dir)
        await deviator.prepare()
        await stack.enter_async_context(server)
        link.announce_ready()
        yield deviator
