"""A client's subscription. It takes Publish requests from its session, on whatever connection that is."""

import asyncio
import itertools
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.nodes import status
from controller.opcua.stack.subscriptions.items import EventItem, Item, ValueItem
from controller.opcua.stack.values import most_bytes

if TYPE_CHECKING:
    from controller.opcua.stack.session import Session

_MAX_KEEP_ALIVE_MS = 60_000
_MIN_LIFETIME_MS = 10_000
_MAX_LIFETIME_MS = 600_000
_ENVELOPE_BYTES = 1024  # of a Publish answer, around its notifications


class Subscription:
    def __init__(
        self, subscription_id: int, session: "Session", wanted: ua.CreateSubscriptionParameters
    ) -> None:
        self.id = subscription_id
        self.session = session
        self.enabled = wanted.PublishingEnabled
        self.values: dict[int, ValueItem] = {}
        self.events: dict[int, EventItem] = {}
        self._links: dict[int, set[int]] = {}
        """For each triggering item, those that report with it."""
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self.due_since_s: float | None = None
        """Since when it has had something to say, and no Publish request to say it with."""
        self._core = session.core
        self._item_ids = itertools.count(1)
        self.sequence_number = 1
        self._unserved_cycles = 0
        self._timer: asyncio.TimerHandle | None = None
        self.configure(wanted)
        self._silent_cycles = self.keep_alive_count  # so that the first cycle sends at least a keep-alive

    def __len__(self) -> int:
        return len(self.values) + len(self.events)

    def configure(self, wanted: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        limits = self._core.limits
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
        self.session.subscriptions.pop(self.id, None)
        self._core.subscriptions.pop(self.id, None)

    def expire(self) -> None:
        self.delete()
        self.session.publishing.announce_loss(self, ua.StatusCodes.BadTimeout)

    def move_to(self, session: "Session") -> None:
        previous, self.session = self.session, session
        previous.subscriptions.pop(self.id, None)
        previous.publishing.announce_loss(self, ua.StatusCodes.GoodSubscriptionTransferred)
        session.subscriptions[self.id] = self
        self.touch()

    def resend(self) -> None:
        for item in self.values.values():
            item.resend()

    def create_item(
        self, request: ua.MonitoredItemCreateRequest, timestamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemCreateResult:
        core, target = self._core, request.ItemToMonitor
        item: ValueItem | EventItem
        try:
            for_events = target.AttributeId == ua.AttributeIds.EventNotifier
            core.make_room_for_item(self.session, for_events)
            if for_events:
                item = EventItem(core.aspace, core.limits, target)
            else:
                item = ValueItem(core.aspace, core.limits, target, core.access, lambda: self.session.caller)
            item.configure(request.RequestedParameters, timestamps, self.interval_ms)
        except ua.UaStatusCodeError as error:
            return ua.MonitoredItemCreateResult(status(error.code))
        item_id = next(self._item_ids)
        if isinstance(item, EventItem):
            self.events[item_id] = item
        else:
            self.values[item_id] = item
        core.item_count += 1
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
            self._core.item_count -= 1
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
        room = self._core.limits.links_per_subscription - sum(map(len, self._links.values())) + len(linked)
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
        room = _Room(self._batch, self.session.response_bytes - _ENVELOPE_BYTES)
        events = self._drain(self.events, ua.EventFieldList, room)
        values = self._drain(self.values, ua.MonitoredItemNotification, room)
        if values:
            notifications.append(ua.DataChangeNotification(values))
        if events:
            notifications.append(ua.EventNotificationList(events))
        if notifications:
            self.unacknowledged[self.sequence_number] = message
            self.sequence_number = self.sequence_number % (2**32 - 1) + 1
            if len(self.unacknowledged) > self._core.limits.unacknowledged_messages:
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
        self._unserved_cycles = 0 if self.session.publishing.has_request else self._unserved_cycles + 1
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
        self.session.publishing.serve()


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
