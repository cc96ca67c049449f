"""What all connections of one server share, and the limits on its totals."""

import asyncio
import itertools
import secrets

import structlog
from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.access import Access
from controller.opcua.stack.address_space import LeanInternalServer
from controller.opcua.stack.browse import FastViewService
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.session import Channel, Session
from controller.opcua.stack.subscriptions.events import Events
from controller.opcua.stack.subscriptions.subscription import Subscription
from controller.security.gate import Gate
from controller.security.roles import Role
from controller.settings.tables.server import is_loopback

log = structlog.get_logger()


class Core(LeanInternalServer):
    """Clients get the sessions and subscriptions of this package; the server's own code keeps asyncua's."""

    time_task: asyncio.Task[None] | None

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self.gate = gate
        self.limits = Limits()
        self.access = Access(self.aspace)
        self.sessions: dict[ua.NodeId, Session] = {}  # by authentication token
        self.subscriptions: dict[int, Subscription] = {}
        self.item_count = 0
        self.view_service = FastViewService(self.aspace)
        self.events = Events(self)
        self.subscription_service = self.isession.subscription_service = self.events
        # Random starts, so that an id from before a restart does not name another client's.
        self._channel_id_counter = secrets.randbelow(2**30)
        self._subscription_ids = itertools.count(1 + secrets.randbelow(2**30))

    def open_session(self, channel: Channel, timeout_s: float, response_bytes: int = 0) -> Session:
        pending = [each for each in self.sessions.values() if not each.activated]
        if len(pending) >= self.limits.connections:
            pending[0].close(delete_subscriptions=True)
        session = Session(self, channel, timeout_s, response_bytes)
        self.sessions[session.token] = session
        return session

    def make_room_for_session(self, session: Session, address: str, role: Role) -> None:
        """Whoever may stop the mirror always gets in. A viewer takes only the place of one who has left.

        Only sessions that have logged in count, so that strangers cannot use the places up.
        """
        others = [each for each in self.sessions.values() if each.activated and each is not session]
        pools = [(others, self.limits.sessions)]
        if role == Role.VIEWER:
            pools.append(([s for s in others if s.caller.role == role], self.limits.viewer_sessions))
        if not is_loopback(address):
            pools.append(([s for s in others if s.peer.address == address], self.limits.sessions_per_address))
        for pool, limit in reversed(pools):
            while len(present := [each for each in pool if not each.closed]) >= limit:
                least = min(present, key=_worth)
                if least.connected:
                    if role == Role.VIEWER:
                        raise uaerrors.BadTooManySessions
                    whose = least.caller
                    log.warning("session closed to make room", user=whose.user, address=whose.address)
                least.close(delete_subscriptions=True)

    def open_subscription(self, session: Session, wanted: ua.CreateSubscriptionParameters) -> Subscription:
        if len(session.subscriptions) >= self.limits.subscriptions_per_session or (
            len(self.subscriptions) >= self.limits.subscriptions and not self._drop_abandoned()
        ):
            raise uaerrors.BadTooManySubscriptions
        subscription = Subscription(next(self._subscription_ids), session, wanted)
        self.subscriptions[subscription.id] = session.subscriptions[subscription.id] = subscription
        return subscription

    def make_room_for_item(self, session: Session, for_events: bool) -> None:
        event_items = sum(len(each.events) for each in session.subscriptions.values())
        if for_events and event_items >= self.limits.event_items_per_session:
            raise uaerrors.BadTooManyMonitoredItems
        if sum(map(len, session.subscriptions.values())) >= self.limits.items_per_session:
            raise uaerrors.BadTooManyMonitoredItems
        while self.item_count >= self.limits.items:
            if not self._drop_abandoned():
                raise uaerrors.BadTooManyMonitoredItems

    async def stop(self) -> None:
        for session in list(self.sessions.values()):
            session.close(delete_subscriptions=True)
        for subscription in list(self.subscriptions.values()):
            subscription.delete()
        self.gate.close()
        if self.time_task is not None:  # asyncua would wait out the second that its clock sleeps
            self.time_task.cancel()
            self.time_task = None
        await super().stop()

    def _drop_abandoned(self) -> bool:
        """Give the oldest subscription whose client has left to one who is here."""
        for subscription in self.subscriptions.values():
            if subscription.session.closed or not subscription.session.connected:
                subscription.expire()
                return True
        return False


def _worth(session: Session) -> tuple[bool, bool, bool, float]:
    """The least gives way: one without a connection, an idle one, a viewer's, or the longest unused."""
    may_stop = session.caller.role >= Role.OPERATOR
    return session.connected, not session.is_idle, may_stop, session.used_s
