"""A client's session: who it is, what it owns, and when it ends."""

import asyncio
import secrets
import time
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua import uaerrors
from cryptography import x509

from controller.opcua.stack.browse import Points
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.subscriptions.publishing import Publishing
from controller.opcua.stack.subscriptions.subscription import Subscription
from controller.security.gate import Gate
from controller.security.roles import ANONYMOUS, Caller, Role
from controller.security.users import User

_MIN_TIMEOUT_S = 5.0
_MAX_TIMEOUT_S = 600.0


@dataclass(frozen=True, eq=False)
class Channel:
    """The other end of one connection."""

    address: str
    certificate: x509.Certificate | None
    """None unless the channel is encrypted."""
    response_bytes: int = Limits.message_bytes
    """The largest answer that it takes."""


class Session:
    def __init__(
        self,
        gate: Gate,
        channel: Channel,
        timeout_s: float,
        response_bytes: int,
        when_closed: Callable[["Session"], None],
    ) -> None:
        self._gate, self._when_closed = gate, when_closed
        self.peer = channel
        self.connected = True
        self.id = ua.NodeId(uuid.uuid4(), 1)
        self.token = ua.NodeId(secrets.token_bytes(32))
        self.nonce = secrets.token_bytes(32)
        self.timeout_s = min(timeout_s, _MAX_TIMEOUT_S) if timeout_s >= _MIN_TIMEOUT_S else _MIN_TIMEOUT_S
        self.activated = False
        self.closed = False
        self.user: User | None = None
        self.caller = Caller(ANONYMOUS, Role.VIEWER, self.id.to_string(), channel.address)
        self.subscriptions: dict[int, Subscription] = {}
        self.publishing = Publishing(self.subscriptions)
        self.browse_points: Points = {}
        self.used_s = self._last_request_s = time.monotonic()
        self._response_bytes = response_bytes
        self._timer = asyncio.get_running_loop().call_later(self.timeout_s, self._check_timeout)

    @property
    def response_bytes(self) -> int:
        """The largest answer that its client takes."""
        return min(self._response_bytes or self.peer.response_bytes, self.peer.response_bytes)

    @property
    def client(self) -> Hashable:
        """The same for all sessions of one client, which may hand subscriptions to each other."""
        return self.user.name if self.user else (self.peer.certificate, self.peer.address)

    @property
    def is_present(self) -> bool:
        return self.connected and not self.closed

    def is_idle(self, idle_s: float) -> bool:
        return not self.subscriptions and time.monotonic() - self.used_s >= idle_s

    def note_use(self) -> None:
        self.used_s = time.monotonic()

    def activate(self, channel: Channel, user: User | None, role: Role) -> None:
        if channel is not self.peer:
            self.publishing.refuse_waiting(ua.StatusCodes.BadSecureChannelIdInvalid)
        self.peer, self.user = channel, user
        self.activated = self.connected = True
        self.nonce = secrets.token_bytes(32)
        self.caller = Caller(user.name if user else ANONYMOUS, role, self.id.to_string(), channel.address)
        self.used_s = self._last_request_s = time.monotonic()

    def authorize(self) -> None:
        """Run before each request, so that removing a user or a certificate takes effect at once."""
        if not self.activated:
            self.close(delete_subscriptions=True)
            raise uaerrors.BadSessionNotActivated
        gate, certificate = self._gate, self.peer.certificate
        role = gate.role_of(self.user)
        if role is None or (certificate is not None and not gate.trusts(certificate)):
            self.close(delete_subscriptions=True)
            raise uaerrors.BadSessionIdInvalid
        if role != self.caller.role:
            self.caller = Caller(self.caller.user, role, self.caller.session_id, self.caller.address)
        self._last_request_s = time.monotonic()

    def subscription(self, subscription_id: int) -> Subscription:
        """One of this session's own; those of others do not exist for it."""
        if subscription_id not in self.subscriptions:
            raise uaerrors.BadSubscriptionIdInvalid
        self.subscriptions[subscription_id].touch()
        return self.subscriptions[subscription_id]

    def disconnect(self) -> None:
        """The connection is gone. The client may come back on another, until the session times out."""
        self.connected = False
        self.publishing.refuse_waiting(ua.StatusCodes.BadSecureChannelClosed)
        if not self.activated:
            self.close(delete_subscriptions=True)

    def close(self, *, delete_subscriptions: bool) -> None:
        """Subscriptions that are not deleted can be transferred until their lifetime ends."""
        if self.closed:
            return
        self.closed = True
        self._timer.cancel()
        self.publishing.refuse_waiting(ua.StatusCodes.BadSessionClosed)
        if delete_subscriptions:
            for subscription in list(self.subscriptions.values()):
                subscription.delete()
        self._when_closed(self)

    def _check_timeout(self) -> None:
        left_s = self._last_request_s + self.timeout_s - time.monotonic()
        if left_s > 0:
            self._timer = asyncio.get_running_loop().call_later(left_s, self._check_timeout)
        else:
            self.close(delete_subscriptions=False)
