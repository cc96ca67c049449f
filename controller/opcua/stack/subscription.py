"""A client's subscription. It takes Publish requests from its session, on whatever connection that is."""

import asyncio
import itertools
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.items import EventItem, Item, ValueItem
from controller.opcua.stack.nodes import status

if TYPE_CHECKING:
    from controller.opcua.stack.session import Session

_MAX_KEEP_ALIVE_MS = 60_000
_MIN_LIFETIME_MS = 10_000
_MAX_LIFETIME_MS = 600_000


class Subscription:
    def __init__(
        self, subscription_id: int, session: "Session", wanted: ua.CreateSubscriptionParameters
    ) -> None:
        self.id = subscription_id
        self.session = session
        self.enabled = wanted.PublishingEnabled
        self.values: dict[int, ValueItem] = {}
        self.events: dict[int, EventItem] = {}
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self.due_since_s: float | None = None
        """Since when it has had something to say, and no Publish request to say it with."""
        self._core = session.core
        self._item_ids = itertools.count(1)
        self._sequence_number = 1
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

    def move_to(self, session: "Session") -> None:
        self.session.subscriptions.pop(self.id, None)
        self.session = session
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
            core.make_room_for_item(self.session)
            if target.AttributeId == ua.AttributeIds.EventNotifier:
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
        return result

    def take_message(self) -> ua.PublishResult:
        """The next notifications, or a keep-alive."""
        message = ua.NotificationMessage(self._sequence_number)
        notifications = message.NotificationData
        # Events first: a flood of values must not hold an alarm back.
        events = self._drain(self.events, ua.EventFieldList, self._batch)
        values = self._drain(self.values, ua.MonitoredItemNotification, self._batch - len(events))
        if values:
            notifications.append(ua.DataChangeNotification(values))
        if events:
            notifications.append(ua.EventNotificationList(events))
        if notifications:
            self.unacknowledged[self._sequence_number] = message
            self._sequence_number = self._sequence_number % (2**32 - 1) + 1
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

    def _drain(self, items: dict[int, Any], wrap: Callable[[int, Any], Any], room: int) -> list[Any]:
        taken: list[Any] = []
        for item_id, item in list(items.items()) if self.enabled else ():
            if len(taken) >= room:
                break
            if item.has_news:
                for _ in range(min(len(item.queue), room - len(taken))):
                    taken.append(wrap(item.client_handle, item.queue.popleft()))
                items[item_id] = items.pop(item_id)  # to the back, so that each item gets its turn
        return taken

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.interval_ms / 1000, self._cycle)

    def _cycle(self) -> None:
        self._schedule()
        self._unserved_cycles = 0 if self.session.publishing.has_request else self._unserved_cycles + 1
        if self._unserved_cycles > self.lifetime_count:
            self.delete()
            self.session.publishing.announce_loss(self.id, ua.StatusCodes.BadTimeout)
            return
        now_s = time.monotonic()
        for item in self.values.values():
            item.sample_if_due(now_s)
        self._silent_cycles += 1
        if self.due_since_s is None and (self._silent_cycles >= self.keep_alive_count or self._has_news()):
            self.due_since_s = now_s
        self.session.publishing.serve()
