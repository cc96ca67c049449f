"""What all connections of one server share, and the limits on its sessions."""

import asyncio
import secrets

import structlog
from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.access import Access
from controller.opcua.stack.address_space import LeanInternalServer
from controller.opcua.stack.browse import Browser
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.session import Channel, Session
from controller.opcua.stack.subscriptions.events import Events
from controller.opcua.stack.subscriptions.subscription import Subscriptions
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
        self.subscriptions = Subscriptions(self.aspace, self.access, self.limits)
        self.view_service: Browser = Browser(self.aspace, self.limits)
        self.events = Events(self, self.subscriptions)
        self.subscription_service = self.isession.subscription_service = self.events
        # A random start, so that an id from before a restart does not name another client's.
        self._channel_id_counter = secrets.randbelow(2**30)

    def open_session(self, channel: Channel, timeout_s: float, response_bytes: int = 0) -> Session:
        pending = [each for each in self.sessions.values() if not each.activated]
        if len(pending) >= self.limits.connections:
            pending[0].close(delete_subscriptions=True)
        session = Session(self.gate, channel, timeout_s, response_bytes, self._forget)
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
                least = min(present, key=self._worth)
                if least.connected:
                    if role == Role.VIEWER:
                        raise uaerrors.BadTooManySessions
                    whose = least.caller
                    log.warning("session closed to make room", user=whose.user, address=whose.address)
                least.close(delete_subscriptions=True)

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

    def _forget(self, session: Session) -> None:
        del self.sessions[session.token]
        if session.activated:
            self.access.session_closed(session.caller.session_id)

    def _worth(self, session: Session) -> tuple[bool, bool, bool, float]:
        """The least gives way: one without a connection, an idle one, a viewer's, or the longest unused."""
        may_stop = session.caller.role >= Role.OPERATOR
        return session.connected, not session.is_idle(self.limits.idle_s), may_stop, session.used_s
