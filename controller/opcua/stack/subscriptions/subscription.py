"""A client's subscription. It takes Publish requests from its owner, on whatever connection that is."""

import asyncio
import itertools
import math
import secrets
import time
from collections.abc import Callable, Hashable
from typing import Any, Protocol

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors

from controller.opcua.stack.access import Access
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.nodes import status
from controller.opcua.stack.subscriptions.items import EventItem, Item, ValueItem
from controller.opcua.stack.values import most_bytes
from controller.security.roles import Caller

_MAX_KEEP_ALIVE_MS = 60_000
_MIN_LIFETIME_MS = 10_000
_MAX_LIFETIME_MS = 600_000
_ENVELOPE_BYTES = 1024  # of a Publish answer, around its notifications


class Outlet(Protocol):
    """Where a subscription's messages go: see `Publishing`."""

    @property
    def has_request(self) -> bool: ...

    def serve(self) -> None: ...

    def announce_loss(self, subscription: "Subscription", code: int) -> None: ...


class Owner(Protocol):
    """What subscriptions need of the session that they belong to."""

    caller: Caller
    subscriptions: dict[int, "Subscription"]

    @property
    def publishing(self) -> Outlet: ...

    @property
    def client(self) -> Hashable: ...

    @property
    def is_present(self) -> bool: ...

    @property
    def response_bytes(self) -> int: ...


class Subscriptions(dict[int, "Subscription"]):
    """All of one server, by id, and the limits on their totals."""

    def __init__(self, space: AddressSpace, access: Access, limits: Limits) -> None:
        self.space, self.access, self.limits = space, access, limits
        self.item_count = 0
        # A random start, so that an id from before a restart does not name another client's.
        self._ids = itertools.count(1 + secrets.randbelow(2**30))

    def open(self, owner: Owner, wanted: ua.CreateSubscriptionParameters) -> "Subscription":
        if len(owner.subscriptions) >= self.limits.subscriptions_per_session or (
            len(self) >= self.limits.subscriptions and not self._drop_abandoned()
        ):
            raise uaerrors.BadTooManySubscriptions
        new = Subscription(next(self._ids), self, owner, wanted)
        self[new.id] = owner.subscriptions[new.id] = new
        return new

    def make_room_for_item(self, owner: Owner, for_events: bool) -> None:
        event_items = sum(len(each.events) for each in owner.subscriptions.values())
        if for_events and event_items >= self.limits.event_items_per_session:
            raise uaerrors.BadTooManyMonitoredItems
        if sum(map(len, owner.subscriptions.values())) >= self.limits.items_per_session:
            raise uaerrors.BadTooManyMonitoredItems
        while self.item_count >= self.limits.items:
            if not self._drop_abandoned():
                raise uaerrors.BadTooManyMonitoredItems

    def _drop_abandoned(self) -> bool:
        """Give the oldest subscription whose client has left to one who is here."""
        for subscription in self.values():
            if not subscription.owner.is_present:
                subscription.expire()
                return True
        return False


class Subscription:
    def __init__(
        self, subscription_id: int, pool: Subscriptions, owner: Owner, wanted: ua.CreateSubscriptionParameters
    ) -> None:
        self.id = subscription_id
        self.owner = owner
        self.enabled = wanted.PublishingEnabled
        self.values: dict[int, ValueItem] = {}
        self.events: dict[int, EventItem] = {}
        self._links: dict[int, set[int]] = {}
        """For each triggering item, those that report with it."""
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self.due_since_s: float | None = None
        """Since when it has had something to say, and no Publish request to say it with."""
        self._pool = pool
        self._item_ids = itertools.count(1)
        self.sequence_number = 1
        self._unserved_cycles = 0
        self._timer: asyncio.TimerHandle | None = None
        self.configure(wanted)
        self._silent_cycles = self.keep_alive_count  # so that the first cycle sends at least a keep-alive

    def __len__(self) -> int:
        return len(self.values) + len(self.events)

    def configure(self, wanted: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        limits = self._pool.limits
        interval_ms = wanted.RequestedPublishingInterval
        if not interval_ms >= limits.min_publishing_interval_ms:  # NaN too
            interval_ms = limits.min_publishing_interval_ms
        self.interval_ms = min(interval_ms, limits.max_publishing_interval_ms)
        self.keep_alive_count = min(wanted.RequestedMaxKeepAliveCount or 3, self._cycles(_MAX_KEEP_ALIVE_MS))
        self.lifetime_count = max(
            min(wanted.RequestedLifetimeCount, self._cycles(_MAX_LIFETIME_MS)),
            self._cycles(_MIN_LIFETIME_MS),
            3 * self.keep_alive_count,
        )
        self.priority = wanted.Priority
        self._batch = min(wanted.MaxNotificationsPerPublish or 2**32, limits.notifications_per_publish)
        self._schedule()

    def touch(self) -> None:
        """The client is still there."""
        self._unserved_cycles = 0

    def delete(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        for item_id in [*self.values, *self.events]:
            self.delete_item(item_id)
        self.owner.subscriptions.pop(self.id, None)
        self._pool.pop(self.id, None)

    def expire(self) -> None:
        self.delete()
        self.owner.publishing.announce_loss(self, ua.StatusCodes.BadTimeout)

    def move_to(self, owner: Owner) -> None:
        previous, self.owner = self.owner, owner
        previous.subscriptions.pop(self.id, None)
        previous.publishing.announce_loss(self, ua.StatusCodes.GoodSubscriptionTransferred)
        owner.subscriptions[self.id] = self
        self.touch()

    def resend(self) -> None:
        for item in self.values.values():
            item.resend()

    def create_item(
        self, request: ua.MonitoredItemCreateRequest, timestamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemCreateResult:
        pool, target = self._pool, request.ItemToMonitor
        item: ValueItem | EventItem
        try:
            for_events = target.AttributeId == ua.AttributeIds.EventNotifier
            pool.make_room_for_item(self.owner, for_events)
            if for_events:
                item = EventItem(pool.space, pool.limits, target)
            else:
                item = ValueItem(pool.space, pool.limits, target, pool.access, lambda: self.owner.caller)
            item.configure(request.RequestedParameters, timestamps, self.interval_ms)
        except ua.UaStatusCodeError as error:
            return ua.MonitoredItemCreateResult(status(error.code))
        item_id = next(self._item_ids)
        if isinstance(item, EventItem):
            self.events[item_id] = item
        else:
            self.values[item_id] = item
        pool.item_count += 1
        item.set_mode(request.MonitoringMode)
        return ua.MonitoredItemCreateResult(status(), item_id, item.sampling_interval_ms, item.queue_size)

    def modify_item(
        self, request: ua.MonitoredItemModifyRequest, timestamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemModifyResult:
        try:
            item = self._item(request.MonitoredItemId)
            item.configure(request.RequestedParameters, timestamps, self.interval_ms)
        except ua.UaStatusCodeError as error:
            return ua.MonitoredItemModifyResult(status(error.code))
        return ua.MonitoredItemModifyResult(status(), item.sampling_interval_ms, item.queue_size)

    def set_item_mode(self, item_id: int, mode: ua.MonitoringMode) -> ua.StatusCode:
        try:
            self._item(item_id).set_mode(mode)
        except ua.UaStatusCodeError as error:
            return status(error.code)
        return status()

    def delete_item(self, item_id: int) -> ua.StatusCode:
        result = self.set_item_mode(item_id, ua.MonitoringMode.Disabled)
        if self.values.pop(item_id, None) or self.events.pop(item_id, None):
            self._pool.item_count -= 1
            self._links.pop(item_id, None)
            for linked in self._links.values():
                linked.discard(item_id)
        return result

    def set_triggering(self, params: ua.SetTriggeringParameters) -> ua.SetTriggeringResult:
        """A linked item that only samples reports whenever the triggering one has something new."""
        trigger = self._item(params.TriggeringItemId)
        linked = self._links.setdefault(params.TriggeringItemId, set())
        if not linked:
            trigger.has_fired = False
        room = self._pool.limits.links_per_subscription - sum(map(len, self._links.values())) + len(linked)
        result = ua.SetTriggeringResult()
        for item_id in params.LinksToRemove or ():
            known = item_id in linked
            result.RemoveResults.append(
                status() if known else status(ua.StatusCodes.BadMonitoredItemIdInvalid)
            )
            linked.discard(item_id)
        for item_id in params.LinksToAdd or ():
            if item_id not in self.values and item_id not in self.events:
                result.AddResults.append(status(ua.StatusCodes.BadMonitoredItemIdInvalid))
            elif len(linked) >= room:
                result.AddResults.append(status(ua.StatusCodes.BadResourceUnavailable))
            else:
                result.AddResults.append(status())
                linked.add(item_id)
        return result

    def take_message(self) -> ua.PublishResult:
        """The next notifications, or a keep-alive."""
        message = ua.NotificationMessage(self.sequence_number)
        notifications = message.NotificationData
        # Events first: a flood of values must not hold an alarm back.
        room = _Room(self._batch, self.owner.response_bytes - _ENVELOPE_BYTES)
        events = self._drain(self.events, ua.EventFieldList, room)
        values = self._drain(self.values, ua.MonitoredItemNotification, room)
        if values:
            notifications.append(ua.DataChangeNotification(values))
        if events:
            notifications.append(ua.EventNotificationList(events))
        if notifications:
            self.unacknowledged[self.sequence_number] = message
            self.sequence_number = self.sequence_number % (2**32 - 1) + 1
            if len(self.unacknowledged) > self._pool.limits.unacknowledged_messages:
                del self.unacknowledged[next(iter(self.unacknowledged))]
        more = self._has_news()
        self._silent_cycles = 0
        self.due_since_s = time.monotonic() if more else None
        return ua.PublishResult(self.id, list(self.unacknowledged), more, message)

    def _item(self, item_id: int) -> Item:
        item = self.values.get(item_id) or self.events.get(item_id)
        if item is None:
            raise uaerrors.BadMonitoredItemIdInvalid
        return item

    def _cycles(self, duration_ms: float) -> int:
        return math.ceil(duration_ms / self.interval_ms)

    def _has_news(self) -> bool:
        items: itertools.chain[Item] = itertools.chain(self.events.values(), self.values.values())
        return self.enabled and any(item.has_news for item in items)

    def _drain(self, items: dict[int, Any], wrap: Callable[[int, Any], Any], room: "_Room") -> list[Any]:
        taken: list[Any] = []
        for item_id, item in list(items.items()) if self.enabled else ():
            before = len(taken)
            while item.has_news and room.takes(item.queue[0]):
                taken.append(wrap(item.client_handle, item.take()))
            if len(taken) > before:
                items[item_id] = items.pop(item_id)  # to the back, so that each item gets its turn
            if item.has_news:
                break
        return taken

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.interval_ms / 1000, self._cycle)

    def _cycle(self) -> None:
        self._schedule()
        self._unserved_cycles = 0 if self.owner.publishing.has_request else self._unserved_cycles + 1
        if self._unserved_cycles > self.lifetime_count:
            self.expire()
            return
        now_s = time.monotonic()
        for item in self.values.values():
            item.sample_if_due(now_s)
        for item_id, linked in self._links.items():
            if (trigger := self._item(item_id)).has_fired:
                trigger.has_fired = False
                for each in linked:
                    self._item(each).release()
        self._silent_cycles += 1
        if self.due_since_s is None and (self._silent_cycles >= self.keep_alive_count or self._has_news()):
            self.due_since_s = now_s
        self.owner.publishing.serve()


class _Room:
    """What is left of one message. A first notification always goes in, so that none blocks the rest."""

    def __init__(self, count: int, size: int) -> None:
        self._count, self._bytes, self._is_empty = count, size, True

    def takes(self, notification: ua.DataValue | list[ua.Variant]) -> bool:
        size = most_bytes(notification)
        if not self._is_empty and (self._count == 0 or size > self._bytes):
            return False
        self._count, self._bytes, self._is_empty = self._count - 1, self._bytes - size, False
        return True
