"""Monitored items: sampling, deadbands and queues as OPC UA Part 4 defines them."""

import dataclasses
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors

from controller.opcua.stack.access import Access
from controller.opcua.stack.limits import Limits
from controller.opcua.stack.nodes import attribute, content, property_value, standard, status, supertypes
from controller.opcua.stack.subscriptions.filters import EventSelector, own_event
from controller.opcua.stack.values import check_encoding, cut, parse_range, stamped
from controller.security.roles import Caller

_OVERFLOW = 0x480  # the info bits of a status code: "belongs to a DataValue" and "overflow"
_MAX_SAMPLING_INTERVAL_MS = 3_600_000.0
_GONE = status(ua.StatusCodes.BadNodeIdUnknown)
_Id = ua.AttributeIds


class Item(ABC):
    """What value and event items share: a mode and a queue."""

    def __init__(self, space: AddressSpace, limits: Limits, target: ua.ReadValueId) -> None:
        if target.NodeId not in space:
            raise uaerrors.BadNodeIdUnknown
        if target.AttributeId not in space[target.NodeId].attributes:
            raise uaerrors.BadAttributeIdInvalid
        self._space = space
        self._limits = limits
        self.node_id = target.NodeId
        self.mode = ua.MonitoringMode.Disabled
        self.queue: deque[Any] = deque()
        self.queue_size = 1
        self.client_handle = 0
        self.sampling_interval_ms = 0.0
        self.has_fired = False
        """It has queued something since the items that it triggers last reported."""
        self._released = 0

    @abstractmethod
    def configure(
        self,
        wanted: ua.MonitoringParameters,
        timestamps: ua.TimestampsToReturn,
        publishing_interval_ms: float,
    ) -> None:
        """Apply a client's parameters, or raise a UaStatusCodeError and change nothing."""

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode == ua.MonitoringMode.Disabled:
            self.queue.clear()
            self._released = 0

    @property
    def has_news(self) -> bool:
        return bool(self.queue) and (self.mode == ua.MonitoringMode.Reporting or self._released > 0)

    def release(self) -> None:
        """Report what is queued now, even if the mode is only to sample."""
        self._released = len(self.queue)

    def take(self) -> Any:
        self._released = min(max(self._released - 1, 0), len(self.queue) - 1)
        return self.queue.popleft()


class EventItem(Item):
    def __init__(self, space: AddressSpace, limits: Limits, target: ua.ReadValueId) -> None:
        super().__init__(space, limits, target)
        if not attribute(space, self.node_id, _Id.EventNotifier) & (1 << ua.EventNotifier.SubscribeToEvents):
            raise uaerrors.BadNotReadable

    def configure(
        self,
        wanted: ua.MonitoringParameters,
        timestamps: ua.TimestampsToReturn,
        publishing_interval_ms: float,
    ) -> None:
        self._selector = EventSelector(self._space, wanted.Filter)
        self.client_handle = wanted.ClientHandle
        # Whatever was asked: one fault raises several alarms at once, and a refresh sends them all.
        self.queue_size = self._limits.event_queue

    def offer(self, event: Event, *, unfiltered: bool = False) -> None:
        if self.mode != ua.MonitoringMode.Disabled and (unfiltered or self._selector.matches(event)):
            self.has_fired = True
            self.queue.append(self._selector.fields(event))
            if len(self.queue) > self.queue_size:
                # The oldest is lost. This notice heads the queue, and tells the client to refresh.
                notice = own_event(ua.ObjectIds.EventQueueOverflowEventType, "Events were lost")
                self.queue.popleft()
                self.queue[0] = self._selector.fields(notice)


class ValueItem(Item):
    """Values are queued by reference: a copy for each item would be four fifths of the cost of a write."""

    def __init__(
        self,
        space: AddressSpace,
        limits: Limits,
        target: ua.ReadValueId,
        access: Access,
        caller: Callable[[], Caller],
    ) -> None:
        super().__init__(space, limits, target)
        self._attribute = _Id(target.AttributeId)
        if self._attribute == _Id.Value and not access.is_readable(self.node_id):
            raise uaerrors.BadNotReadable
        check_encoding(space, target)
        self._access = access
        self._caller = caller
        self._personal = self._attribute != _Id.Value or access.is_per_session(self.node_id)
        self._part = parse_range(target.IndexRange)
        self._callback_handle: int | None = None
        self._reported: ua.DataValue | None = None
        self._unsampled: ua.DataValue | None = None
        self._next_sample_s = 0.0
        self._is_gone = False

    def configure(
        self,
        wanted: ua.MonitoringParameters,
        timestamps: ua.TimestampsToReturn,
        publishing_interval_ms: float,
    ) -> None:
        self._trigger, self._deadband = self._parse_filter(wanted.Filter)
        self._timestamps = timestamps
        self._discard_oldest = wanted.DiscardOldest
        self.client_handle = wanted.ClientHandle
        interval_ms = wanted.SamplingInterval if wanted.SamplingInterval >= 0 else publishing_interval_ms
        self.sampling_interval_ms = min(interval_ms, _MAX_SAMPLING_INTERVAL_MS)
        self._next_sample_s = 0.0
        self.queue_size = min(max(wanted.QueueSize, 1), self._limits.value_queue)
        self._trim()

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        super().set_mode(mode)
        if mode == ua.MonitoringMode.Disabled and self._callback_handle is not None:
            self._space.delete_datachange_callback(self._callback_handle)
            self._callback_handle = self._unsampled = None
        elif mode != ua.MonitoringMode.Disabled and self._callback_handle is None:
            self._watch()
            self.resend()

    def resend(self) -> None:
        """Report the present value, changed or not."""
        if self.mode != ua.MonitoringMode.Disabled and not self.queue:
            self._reported = None
            self._sample(self._read(), time.monotonic())

    def sample_if_due(self, now_s: float) -> None:
        """No timer runs: a value that stood when its sample was due is sampled as of that moment."""
        if self._unsampled is not None and now_s >= self._next_sample_s:
            self._sample(self._unsampled, self._next_sample_s)
        if self._is_gone and self._callback_handle is not None and self.node_id in self._space:
            # The node was removed, as a position may be, and is back.
            self._space.delete_datachange_callback(self._callback_handle)
            self._watch()
            self._unsampled = self._read()

    def _watch(self) -> None:
        self._is_gone = self.node_id not in self._space
        watch = self._space.add_datachange_callback
        _, self._callback_handle = watch(self.node_id, self._attribute, self._written)

    def _read(self) -> ua.DataValue:
        return self._access.read(self.node_id, self._attribute, self._caller())

    async def _written(self, _handle: int, value: ua.DataValue) -> None:
        now_s = time.monotonic()
        self.sample_if_due(now_s)
        self._is_gone = value.StatusCode == _GONE
        if self._personal and not self._is_gone:
            value = self._read()
        if now_s >= self._next_sample_s:
            self._sample(value, now_s)
        else:
            self._unsampled = value

    def _sample(self, value: ua.DataValue, now_s: float) -> None:
        self._unsampled = None
        value = cut(value, self._part)
        if self._reported is None or self._differs(self._reported, value):
            self._reported = value
            self._next_sample_s = now_s + self.sampling_interval_ms / 1000
            self.has_fired = True
            self.queue.append(stamped(value, self._timestamps))
            self._trim()

    def _differs(self, reported: ua.DataValue, value: ua.DataValue) -> bool:
        # Against the last value reported, not the last written, or a slow ramp would never be seen.
        if reported.StatusCode != value.StatusCode:
            return True
        if self._trigger == ua.DataChangeTrigger.Status:
            return False
        if self._deadband is not None:
            return _exceeds(content(reported), content(value), self._deadband)
        by_time = self._trigger == ua.DataChangeTrigger.StatusValueTimestamp
        restamped = by_time and reported.SourceTimestamp != value.SourceTimestamp
        return bool(restamped or content(reported) != content(value))

    def _trim(self) -> None:
        if len(self.queue) <= self.queue_size:
            return
        while len(self.queue) > self.queue_size:
            del self.queue[0 if self._discard_oldest else -2]
        if self.queue_size > 1:
            after_gap = 0 if self._discard_oldest else -1
            marked = self.queue[after_gap]
            code = marked.StatusCode.value if marked.StatusCode else 0
            self.queue[after_gap] = dataclasses.replace(marked, StatusCode=status(code | _OVERFLOW))

    def _parse_filter(self, wanted: Any) -> tuple[ua.DataChangeTrigger, float | None]:
        """The trigger, and the deadband in the variable's own unit."""
        if wanted is None or (isinstance(wanted, ua.ExtensionObject) and wanted.TypeId.is_null()):
            return ua.DataChangeTrigger.StatusValue, None
        if self._attribute != _Id.Value or isinstance(wanted, ua.EventFilter):
            raise uaerrors.BadFilterNotAllowed
        if not isinstance(wanted, ua.uaprotocol_auto.DataChangeFilter):  # what the decoder makes
            raise uaerrors.BadMonitoredItemFilterUnsupported
        if wanted.DeadbandType == ua.DeadbandType.None_:
            return wanted.Trigger, None
        types = supertypes(self._space, attribute(self._space, self.node_id, _Id.DataType))
        if standard(ua.ObjectIds.Number) not in types:
            raise uaerrors.BadFilterNotAllowed
        if wanted.DeadbandType == ua.DeadbandType.Absolute and 0 <= wanted.DeadbandValue < math.inf:
            return wanted.Trigger, wanted.DeadbandValue
        span = property_value(self._space, self.node_id, "EURange")
        if wanted.DeadbandType == ua.DeadbandType.Percent and span and 0 <= wanted.DeadbandValue <= 100:
            return wanted.Trigger, wanted.DeadbandValue / 100 * (span.High - span.Low)
        raise uaerrors.BadDeadbandFilterInvalid


def _exceeds(old: Any, new: Any, deadband: float) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return any(_exceeds(a, b, deadband) for a, b in zip(old, new, strict=True))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return not abs(new - old) <= deadband  # so that a change to or from NaN counts
    return bool(old != new)
