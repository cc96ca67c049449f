"""How values, events and times are stored: OPC UA's own binary encoding, and microseconds since 1970."""

import math
import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.common.events import Event
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

EVENT_SERIES = "events"
DEVICE_FIELD = "/Device"
"""The notifier that an event was sent to besides its source. No browse path can spell this name."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# How a DataValue begins: which fields it has, the Variant's type, the Double, and the status.
_DOUBLE = struct.Struct("<BBdI")
_HAS_VALUE, _HAS_STATUS, _NOT_GOOD = 0x01, 0x02, 0xC000_0000
_NUMBER_TYPES = (bytes([ua.VariantType.Double.value]), bytes([ua.VariantType.Null.value]))


def series_of(node_id: ua.NodeId) -> str:
    return str(node_id.to_string())


def to_us(time: datetime) -> int:
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // _MICROSECOND


def from_us(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


def encode_value(value: ua.DataValue) -> bytes:
    return bytes(ua_binary.struct_to_binary(value))


def decode_value(body: bytes) -> ua.DataValue:
    value: ua.DataValue = ua_binary.struct_from_binary(ua.DataValue, Buffer(body))
    return value


def is_number(body: bytes) -> bool:
    """A Double, or the lack of a value."""
    return body[1:2] in _NUMBER_TYPES or not int.from_bytes(body[:1]) & _HAS_VALUE


def number_in(body: bytes) -> float | None:
    """None unless it is a Good and finite Double. This is ten times as fast as decoding it."""
    if len(body) < _DOUBLE.size:
        return None
    fields, kind, value, status = _DOUBLE.unpack_from(body)
    good = fields & _HAS_VALUE and not (fields & _HAS_STATUS and status & _NOT_GOOD)
    return value if good and kind == ua.VariantType.Double.value and math.isfinite(value) else None


def event_fields(event: Event) -> dict[str, ua.Variant]:
    """The fields that are set. Stored by name, they suit any event type without a table of its own."""
    return {
        name: value if isinstance(value, ua.Variant) else ua.Variant(value, event.data_types.get(name))
        for name, value in vars(event).items()
        if value is not None and name not in event.internal_properties
    }


def encode_event(fields: Mapping[str, ua.Variant]) -> bytes:
    return b"".join(
        ua_binary.Primitives.String.pack(name) + ua_binary.variant_to_binary(value)
        for name, value in fields.items()
    )


def decode_event(body: bytes) -> Event:
    buffer = Buffer(body)
    fields = {}
    while len(buffer):
        name = ua_binary.Primitives.String.unpack(buffer) or ""
        fields[name] = ua_binary.variant_from_binary(buffer)
    return Event.from_field_dict(fields)
