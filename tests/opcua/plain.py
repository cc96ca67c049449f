"""A plain asyncua client with short ways to name our nodes."""

import asyncio
import contextlib

from asyncua import Client, ua

from tests.runtime.waiting import PATIENCE_S


def nid(path):
    return ua.NodeId(path, 2)


class Plain(Client):
    def __init__(self, url):
        super().__init__(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)

    def node(self, path):
        return self.get_node(nid(path))

    async def read(self, path):
        return await self.node(path).read_value()

    async def data(self, path):
        return await self.node(path).read_data_value(raise_on_bad_status=False)

    async def write(self, path, value, variant_type=None):
        await self.node(path).write_value(ua.Variant(value, variant_type))

    async def call(self, path, *arguments):
        return await self.node(path.rpartition(".")[0]).call_method(nid(path), *arguments)

    async def try_call(self, object_id, method_id, *arguments):
        request = ua.CallMethodRequest(object_id, method_id, list(arguments))
        return (await self.uaclient.call([request]))[0]

    async def until(self, path, wanted):
        """`wanted` is a value, or a test of the DataValue."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                data = await self.data(path)
                if wanted(data) if callable(wanted) else data.Value.Value == wanted:
                    return data
                await asyncio.sleep(0.01)

    @contextlib.asynccontextmanager
    async def events(self, event_type, source=None):
        """Yields an Inbox. The type is a NodeId."""
        inbox = Inbox()
        inbox.subscription = await self.create_subscription(50, inbox)
        await inbox.subscription.subscribe_events(source or self.nodes.server, event_type, queuesize=1000)
        yield inbox
        await inbox.subscription.delete()


class Inbox(asyncio.Queue):
    def event_notification(self, event):
        self.put_nowait(event)

    def datachange_notification(self, node, value, data):
        self.put_nowait(value)

    async def next(self):
        return await asyncio.wait_for(self.get(), PATIENCE_S)
