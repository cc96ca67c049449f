"""A session's waiting Publish requests, and their sharing among its subscriptions."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.opcua.stack.nodes import status
from controller.opcua.stack.subscriptions.subscription import Subscription

_MAX_WAITING = 50  # more than a session's subscriptions, as the standard requires

Reply = Callable[[Any], None]


def fault(code: int) -> ua.ServiceFault:
    return ua.ServiceFault(ResponseHeader=ua.ResponseHeader(ServiceResult=status(code)))


@dataclass(frozen=True)
class _Request:
    reply: Reply
    deadline_s: float | None
    acknowledged: list[ua.StatusCode]


class Publishing:
    def __init__(self, subscriptions: dict[int, Subscription]) -> None:
        self._subscriptions = subscriptions
        self._waiting: deque[_Request] = deque()
        self._losses: deque[ua.PublishResult] = deque(maxlen=_MAX_WAITING)

    @property
    def has_request(self) -> bool:
        return bool(self._waiting)

    def accept(self, params: ua.PublishParameters, timeout_ms: int, reply: Reply) -> None:
        if not self._subscriptions and not self._losses:
            raise uaerrors.BadNoSubscription
        acknowledged = [self._acknowledge(each) for each in params.SubscriptionAcknowledgements]
        deadline_s = time.monotonic() + timeout_ms / 1000 if timeout_ms else None
        self._waiting.append(_Request(reply, deadline_s, acknowledged))
        if len(self._waiting) > _MAX_WAITING:
            self._waiting.popleft().reply(fault(ua.StatusCodes.BadTooManyPublishRequests))
        for subscription in self._subscriptions.values():
            subscription.touch()
        self.serve()

    def serve(self) -> None:
        """Answer waiting requests while there is something to say: by priority, then by longest wait."""
        while self._waiting:
            request = self._waiting[0]
            due = [each for each in self._subscriptions.values() if each.due_since_s is not None]
            if request.deadline_s is not None and time.monotonic() > request.deadline_s:
                self._waiting.popleft().reply(fault(ua.StatusCodes.BadTimeout))
                continue
            if self._losses:
                result = self._losses.popleft()
            elif due:
                result = min(due, key=lambda each: (-each.priority, each.due_since_s)).take_message()
            else:
                if not self._subscriptions:
                    self.refuse_waiting(ua.StatusCodes.BadNoSubscription)
                return
            result.Results = request.acknowledged
            self._waiting.popleft().reply(ua.PublishResponse(Parameters=result))

    def announce_loss(self, subscription: Subscription, code: int) -> None:
        """Tell the client that a subscription has expired or gone to another session."""
        change = ua.StatusChangeNotification(status(code))
        message = ua.NotificationMessage(subscription.sequence_number, NotificationData=[change])
        self._losses.append(ua.PublishResult(subscription.id, NotificationMessage=message))
        self.serve()

    def refuse_waiting(self, code: int) -> None:
        while self._waiting:
            self._waiting.popleft().reply(fault(code))

    def _acknowledge(self, ack: ua.SubscriptionAcknowledgement) -> ua.StatusCode:
        subscription = self._subscriptions.get(ack.SubscriptionId)
        if subscription is None:
            return status(ua.StatusCodes.BadSubscriptionIdInvalid)
        known = subscription.unacknowledged.pop(ack.SequenceNumber, None) is not None
        return status() if known else status(ua.StatusCodes.BadSequenceNumberUnknown)
