"""Delivery of events up the notifier tree, and the refresh of retained conditions."""

import copy
from typing import Any

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.internal_server import InternalServer
from asyncua.server.subscription_service import SubscriptionService

from controller.opcua.stack.nodes import ancestors, standard
from controller.opcua.stack.subscriptions.filters import own_event
from controller.opcua.stack.subscriptions.items import EventItem
from controller.opcua.stack.subscriptions.subscription import Subscriptions

_SERVER = standard(ua.ObjectIds.Server)
_NOTIFIES = (ua.ObjectIds.HasNotifier, ua.ObjectIds.HasEventSource)


class Events(SubscriptionService):
    """Also holds the server's own subscriptions, which stay as asyncua made them."""

    def __init__(self, server: InternalServer, of_clients: Subscriptions) -> None:
        super().__init__(server.aspace, server)
        self._of_clients = of_clients
        self._retained: dict[ua.NodeId, tuple[Event, set[ua.NodeId]]] = {}

    async def trigger_event(self, event: Any, subscription_id: int | None = None) -> None:
        """What `EventGenerator.trigger` calls."""
        await self.deliver(event, event.emitting_node)

    async def deliver(self, event: Any, device_id: ua.NodeId | None) -> None:
        event = copy.copy(event)  # a generator reuses its event for the next occurrence
        notifiers = {_SERVER}
        for origin in (device_id, event.emitting_node, event.SourceNode):
            if origin is not None:
                notifiers.update(ancestors(self.aspace, origin, _NOTIFIES))
        if (condition_id := getattr(event, "NodeId", None)) is not None:
            self._retained.pop(condition_id, None)
            if getattr(event, "Retain", False):
                self._retained[condition_id] = (event, notifiers)
        for subscription in self._of_clients.values():
            for item in subscription.events.values():
                if item.node_id in notifiers:
                    item.offer(event)
        for own in list(self.subscriptions.values()):
            for notifier in notifiers:
                routed = copy.copy(event)
                routed.emitting_node = notifier
                await own.monitored_item_srv.trigger_event(routed)

    def refresh(self, items: list[EventItem]) -> None:
        """Repeat each retained condition's last event, between two markers that no filter may drop."""
        start = own_event(ua.ObjectIds.RefreshStartEventType, "Condition refresh")
        end = own_event(ua.ObjectIds.RefreshEndEventType, "Condition refresh")
        for item in items:
            item.offer(start, unfiltered=True)
            for event, notifiers in self._retained.values():
                if item.node_id in notifiers:
                    item.offer(event)
            item.offer(end, unfiltered=True)
