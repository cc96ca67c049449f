"""Values and events over time: live from a subscription, or page by page from the history."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.client.errors import ClientError, InvalidRequest
from controller.client.session import Session, check_known, plain, to_sample
from controller.client.values import Event, Sample, Summary

_KEPT_PER_VARIABLE = 1000
_QUIET_S = 0.5
_PAGE_SIZE = 1000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_AGGREGATES = ("Minimum", "Maximum", "Average", "End")
_EVENT_FIELDS = ("EventId", "Time", "EventType", "SourceName", "Severity", "Message")


class _Inbox:
    """Bounded for each variable apart, so that a busy one never pushes out another's last change."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._samples: dict[str, deque[Sample]] = {}
        self.filled = asyncio.Event()
        self.ended = False

    def deliver(self, result: ua.PublishResult) -> None:
        for notification in result.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                for item in notification.MonitoredItems:
                    path = self._paths[item.ClientHandle]
                    queue = self._samples.setdefault(path, deque(maxlen=_KEPT_PER_VARIABLE))
                    queue.append(to_sample(path, item.Value))
            elif isinstance(notification, ua.StatusChangeNotification):
                self.ended = True
            self.filled.set()

    def take(self) -> list[Sample]:
        self.filled.clear()
        samples, self._samples = self._samples, {}
        return [sample for queue in samples.values() for sample in queue]


async def changes(
    session: Session, paths: Sequence[str], interval_s: float, queue_size: int
) -> AsyncGenerator[list[Sample]]:
    """The present values, then the changes as they arrive, each variable's in order."""
    inbox = _Inbox(paths)
    parameters = ua.CreateSubscriptionParameters(
        RequestedPublishingInterval=interval_s * 1000,
        RequestedLifetimeCount=max(30, round(60 / max(interval_s, 0.05))),
        RequestedMaxKeepAliveCount=10,
        PublishingEnabled=True,
    )
    async with session.request("Subscribing") as client:
        subscription = (await client.uaclient.create_subscription(parameters, inbox.deliver)).SubscriptionId
    try:
        await _monitor(session, subscription, paths, queue_size)
        while True:
            try:
                async with asyncio.timeout(_QUIET_S):
                    await inbox.filled.wait()
            except TimeoutError:
                # Silence is either a machine at rest or a cut cable.
                await session.read(["M3.Heartbeat"])
            if samples := inbox.take():
                yield samples
            if inbox.ended or not session.is_current(client):
                raise session.lost()
    finally:
        if session.is_current(client):
            with contextlib.suppress(OSError, ua.UaError):
                await client.uaclient.delete_subscriptions([subscription])


async def _monitor(session: Session, subscription: int, paths: Sequence[str], queue_size: int) -> None:
    parameters = ua.CreateMonitoredItemsParameters()
    parameters.SubscriptionId = subscription
    parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
    for handle, path in enumerate(paths):
        item = ua.MonitoredItemCreateRequest()
        item.ItemToMonitor = ua.ReadValueId(session.node_id(path), ua.AttributeIds.Value)
        item.MonitoringMode = ua.MonitoringMode.Reporting
        item.RequestedParameters = ua.MonitoringParameters(
            ClientHandle=handle, QueueSize=queue_size, DiscardOldest=True
        )
        parameters.ItemsToCreate.append(item)
    async with session.request("Subscribing") as client:
        results = await client.uaclient.create_monitored_items(parameters)
        for path, result in zip(paths, results, strict=True):
            check_known(path, result.StatusCode.name)
            result.StatusCode.check()


async def past_values(session: Session, path: str, start: datetime, end: datetime) -> AsyncGenerator[Sample]:
    details = ua.ReadRawModifiedDetails()
    details.IsReadModified = details.ReturnBounds = False
    details.NumValuesPerNode = _PAGE_SIZE
    await session.connected()
    async for (page,) in _pages(session, path, [session.node_id(path)], details, start, end):
        for data in page.DataValues or ():
            yield to_sample(path, data)


async def past_summaries(
    session: Session, path: str, start: datetime, end: datetime, interval_s: float
) -> AsyncGenerator[Summary]:
    if not 0.001 <= interval_s < math.inf:
        raise InvalidRequest(f"An interval must be finite and at least 0.001 s, not {interval_s}.")
    details = ua.ReadProcessedDetails(ProcessingInterval=interval_s * 1000)
    details.AggregateType = [
        ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}")) for name in _AGGREGATES
    ]
    await session.connected()
    async for pages in _pages(session, path, [session.node_id(path)] * len(_AGGREGATES), details, start, end):
        for low, high, mean, last in zip(*(page.DataValues or () for page in pages), strict=True):
            if last.StatusCode.value != ua.StatusCodes.BadNoData:
                yield Summary(
                    start=low.SourceTimestamp,
                    low=low.Value.Value,
                    high=high.Value.Value,
                    mean=mean.Value.Value,
                    last=last.Value.Value,
                    exact=not low.StatusCode.is_uncertain(),
                )


async def past_events(
    session: Session, start: datetime, end: datetime, fields: Sequence[str]
) -> AsyncGenerator[Event]:
    details = ua.ReadEventDetails(NumValuesPerNode=_PAGE_SIZE)
    details.Filter.SelectClauses = [_select(field) for field in (*_EVENT_FIELDS, *fields)]
    server = ua.NodeId(ua.ObjectIds.Server)
    async for (page,) in _pages(session, "the events", [server], details, start, end):
        for event in page.Events or ():
            event_id, time, kind, source, severity, message, *more = plain(event.EventFields)
            yield Event(
                id=event_id,
                time=time,
                type=kind,
                source=source or "",
                severity=severity,
                message=message or "",
                fields={field: value for field, value in zip(fields, more, strict=True) if value is not None},
            )


def _select(field: str) -> ua.SimpleAttributeOperand:
    return ua.SimpleAttributeOperand(
        TypeDefinitionId=ua.NodeId(ua.ObjectIds.BaseEventType),
        BrowsePath=[ua.QualifiedName.from_string(name) for name in field.split("/")],
        AttributeId=ua.AttributeIds.Value,
    )


async def _pages(
    session: Session, name: str, nodes: list[ua.NodeId], details: Any, start: datetime, end: datetime
) -> AsyncGenerator[list[Any]]:
    """Each page has a part for each node. They must end together."""
    if start.tzinfo is None or end.tzinfo is None:
        raise InvalidRequest("The history needs times with a time zone, such as datetime.now(UTC).")
    # OPC UA takes its own epoch, in 1601, for "no time".
    start = max(start, _EPOCH)
    if start >= end:
        return
    details.StartTime, details.EndTime = start.astimezone(UTC), end.astimezone(UTC)
    wanted = [ua.HistoryReadValueId(NodeId=node) for node in nodes]
    parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, wanted)
    while True:
        async with session.request(f"Reading the history of {name}") as client:
            results = await client.uaclient.history_read(parameters)
        for item, result in zip(wanted, results, strict=True):
            _check(name, result.StatusCode.name)
            item.ContinuationPoint = result.ContinuationPoint
        if all(isinstance(result.HistoryData, ua.HistoryData | ua.HistoryEvent) for result in results):
            yield [result.HistoryData for result in results]
        if not results[0].ContinuationPoint:
            return


def _check(name: str, status: str) -> None:
    check_known(name, status)
    if status in ("BadHistoryOperationUnsupported", "BadNotReadable"):
        raise InvalidRequest(f"The server keeps no history of {name}.")
    if status == "BadAggregateNotSupported":
        raise InvalidRequest(f"{name} is not a measurement, so it has no summaries. Read its history.")
    if status.startswith("Bad") and status != "BadNoData":
        raise ClientError(f"The server could not read the history of {name}: {status}.")
