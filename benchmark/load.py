"""Clients that keep the server busy, in a process of their own. They count values, and decode none."""

import asyncio
import os
import signal
import struct
import subprocess
import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import asyncua
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from benchmark.processes import started
from controller.model.nodes import NAMESPACE, Scalar
from controller.model.variables import VARIABLES

VALUES = 100
INTERVAL_MS = 100
NICENESS = 10
"""Real clients have computers of their own."""


class Tally(NamedTuple):
    values: int
    nodes: int
    """Browsed."""


def loaded(
    url: str, folder: Path, *, subscribers: int, browsers: int
) -> AbstractContextManager[subprocess.Popen[str]]:
    """`ask` the process for its `Tally` since the start."""
    command = sys.executable, "-m", "benchmark.load", url, str(subscribers), str(browsers)
    return started(*command, log=folder / "load.log")


class _Clients:
    def __init__(self, url: str) -> None:
        self._url = url
        self._values = self._nodes = 0

    async def run(self, subscribers: int, browsers: int) -> None:
        """Until the process is ended. A client that fails ends it too."""
        asyncio.get_running_loop().add_signal_handler(
            signal.SIGUSR1, lambda: print(self._values, self._nodes, flush=True)
        )
        async with asyncio.TaskGroup() as tasks:
            for _ in range(subscribers):
                client = await self._connected()
                tasks.create_task(self._keep_publishing(client, await _subscribe(client)))
            for _ in range(browsers):
                tasks.create_task(self._keep_browsing(await self._connected()))
            print("Ready", flush=True)

    async def _connected(self) -> asyncua.Client:
        client = asyncua.Client(self._url, timeout=30, watchdog_intervall=30)
        await client.connect()
        return client

    async def _keep_publishing(self, client: asyncua.Client, subscription: int) -> None:
        request = ua.PublishRequest()
        while True:
            number, count = _peek(await client.uaclient.protocol.send_request(request))
            self._values += count
            received = [ua.SubscriptionAcknowledgement(subscription, number)] if count else []
            request.Parameters.SubscriptionAcknowledgements = received

    async def _keep_browsing(self, client: asyncua.Client) -> None:
        while True:
            waiting, seen = [client.nodes.root], {client.nodes.root.nodeid}
            while waiting:
                children = [child for child in await waiting.pop().get_children() if child.nodeid not in seen]
                seen.update(child.nodeid for child in children)
                waiting += children
                self._nodes += 1


def _busiest_paths() -> list[str]:
    """The heartbeat and the measurements come first, since they change with every status."""
    sourced = [variable for variable in VARIABLES.values() if variable.source and not variable.array]
    sourced.sort(key=lambda variable: variable.data_type not in (Scalar.DOUBLE, Scalar.UINT32, Scalar.INT32))
    return [variable.path for variable in sourced[:VALUES]]


async def _subscribe(client: asyncua.Client) -> int:
    """By a bare request, or asyncua would start its own Publish loop, which decodes every value."""
    request = ua.CreateSubscriptionRequest()
    request.Parameters = ua.CreateSubscriptionParameters(INTERVAL_MS, 600, 10, 0, True)
    answer = await client.uaclient.protocol.send_request(request)
    subscription: int = struct_from_binary(ua.CreateSubscriptionResponse, answer).Parameters.SubscriptionId
    namespace = await client.get_namespace_index(NAMESPACE)
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(ua.NodeId(path, namespace), ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(ClientHandle=handle, QueueSize=1, DiscardOldest=True),
        )
        for handle, path in enumerate(_busiest_paths())
    ]
    assert len(items) == VALUES
    parameters = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, items)
    for result in await client.uaclient.create_monitored_items(parameters):
        result.StatusCode.check()
    return subscription


def _peek(response: Any) -> tuple[int, int]:
    """The sequence number of a PublishResponse, and how many values it carries."""

    def take(layout: str) -> Any:
        return struct.unpack(layout, response.read(struct.calcsize(layout)))

    nodeid_from_binary(response)
    struct_from_binary(ua.ResponseHeader, response)
    _subscription, available = take("<Ii")
    response.skip(4 * max(available, 0))
    _more, number, _time, notifications = take("<?Iqi")
    if notifications <= 0:
        return number, 0
    nodeid_from_binary(response)
    _encoding, _length, count = take("<Bii")
    return number, count


if __name__ == "__main__":
    os.nice(NICENESS)
    asyncio.run(_Clients(sys.argv[1]).run(int(sys.argv[2]), int(sys.argv[3])))
