"""Our server and a stock asyncua, on loopback, and the means to put the same check to both."""

import asyncio
import itertools
import socket
import struct
import time
from collections import defaultdict
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from unittest import mock

import pytest
from asyncua import Client, Server, ua

from controller.opcua.stack.server import UaServer
from controller.security.roles import Role

_numbers = itertools.count(1)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fails_on_stock(check):
    """A test that `check` passes on our server, and fails on asyncua as it comes."""

    async def test(bench, stock):
        await check(bench)
        with pytest.raises((AssertionError, ua.UaStatusCodeError)):
            await check(stock)

    test.__name__ = check.__name__
    return test


async def outcome(request):
    """The name of the status with which a request ends."""
    try:
        await request
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


@dataclass
class ServerBench:
    server: Server
    url: str
    patience_s: float = 30.0

    @asynccontextmanager
    async def client(self):
        client = self.unconnected()
        await client.connect()
        try:
            yield client
        finally:
            with suppress(ua.UaError, OSError):
                await client.disconnect()

    def unconnected(self):
        client = Client(self.url, timeout=30, watchdog_intervall=300)
        client.session_timeout = 600_000
        return client

    async def until(self, condition):
        deadline = time.monotonic() + self.patience_s
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            await asyncio.sleep(0.005)

    async def variable(self, value=0.0, *, writer=None, span=None, **options):
        """A new variable; writable for the role `writer`, if given."""
        node = await self.server.nodes.objects.add_variable(2, f"V{next(_numbers)}", value, **options)
        if span:
            await node.add_property(0, "EURange", ua.Range(*span))
        kind = (await node.read_data_value()).Value.VariantType

        async def store(value, caller):
            await node.write_value(ua.Variant(value, kind))
            return ua.StatusCode()

        if writer and isinstance(self.server, UaServer):
            self.server.access.allow_write(node.nodeid, writer, store)
        elif writer:
            await node.set_writable()
        return node

    async def method(self, handler, role=Role.OPERATOR):
        """A new method of the Objects folder."""
        node = await self.server.nodes.objects.add_method(2, f"M{next(_numbers)}", handler)
        if role and isinstance(self.server, UaServer):
            self.server.access.allow_call(node.nodeid, role)
        return node

    @contextmanager
    def limits(self, **changes):
        with mock.patch.multiple(self.server.core.limits, **changes):
            yield

    @asynccontextmanager
    async def watch(self, **parameters):
        async with self.client() as client:
            yield await Watch(self, client).start(**parameters)


class Watch:
    """A subscription that keeps the raw notifications of each item."""

    def __init__(self, bench, client):
        self.bench, self.client = bench, client
        self.messages = []
        self._seen = defaultdict(list)

    async def start(self, interval_ms=50, keep_alive=10, batch=0):
        wanted = ua.CreateSubscriptionParameters(interval_ms, 1000, keep_alive, batch, True)
        self.granted = await self.client.uaclient.create_subscription(wanted, self.receive)
        self.id = self.granted.SubscriptionId
        self._marker = await self.bench.variable()
        self._marks = await self.item(self._marker)
        return self

    def receive(self, result):
        self.messages.append(result)
        for part in result.NotificationMessage.NotificationData or ():
            for each in getattr(part, "MonitoredItems", ()):
                self._seen[each.ClientHandle].append(each.Value)
            for each in getattr(part, "Events", ()):
                self._seen[each.ClientHandle].append([field.Value for field in each.EventFields])

    async def item(self, node, *, queue=100, sampling_ms=0, where=None, mode=None, keep_newest=True):
        """The list in which the item's values, or its events' fields, will gather."""
        handle = next(_numbers)
        events = isinstance(where, ua.EventFilter)
        target = ua.ReadValueId(
            node.nodeid, ua.AttributeIds.EventNotifier if events else ua.AttributeIds.Value
        )
        wanted = ua.MonitoringParameters(handle, sampling_ms, where, queue, keep_newest)
        request = ua.MonitoredItemCreateRequest(target, mode or ua.MonitoringMode.Reporting, wanted)
        params = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [request])
        (self.last,) = await self.client.uaclient.create_monitored_items(params)
        self.last.StatusCode.check()
        return self._seen[handle]

    async def settle(self):
        """Wait until all that has happened so far has been reported."""
        for _ in range(2):
            mark = float(next(_numbers))
            await self._marker.write_value(mark)
            await self.bench.until(lambda mark=mark: mark in plain(self._marks))


def plain(values):
    return [each.Value.Value if each.Value else None for each in values]


async def cut(client):
    """Lose the connection without a goodbye."""
    client.uaclient.protocol.transport.abort()
    with suppress(ua.UaError, OSError):
        await client.disconnect()


@asynccontextmanager
async def channel(client):
    """An open secure channel, with no session yet."""
    await client.connect_sessionless()
    try:
        yield client
    finally:
        client.disconnect_socket()


@asynccontextmanager
async def raw_connection(bench):
    reader, writer = await asyncio.open_connection("127.0.0.1", bench.server.endpoint.port)
    try:
        yield reader, writer
    finally:
        writer.close()


async def farewell(bench, reader):
    """The status with which the server closes a connection."""
    answer = asyncio.ensure_future(reader.read())
    await bench.until(answer.done)
    kind, _, code = struct.unpack_from("<4sII", answer.result())
    assert kind == b"ERRF"
    return ua.StatusCode(code).name


def use_token(client, token):
    client.uaclient.protocol.authentication_token = token


def token_of(client):
    return client.uaclient.protocol.authentication_token
