"""From the model's paths and Python values to OPC UA's, always with an explicit type and both timestamps."""

import functools
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.model.nodes import DataType, Scalar, Variable, type_name
from controller.opcua.stack.nodes import status

NAMESPACE_INDEX = 2
"""Ours is the first after the standard's and the server's own."""
UNKNOWN = ua.StatusCodes.BadNoData
STALE = ua.StatusCodes.BadNoCommunication

_CONVERSIONS: dict[Scalar, Any] = {
    Scalar.BOOLEAN: bool,
    Scalar.INT32: lambda value: (int(value) + 2**31) % 2**32 - 2**31,
    Scalar.UINT32: lambda value: int(value) % 2**32,
    Scalar.DOUBLE: float,
    # A file name may hold bytes that UTF-8 cannot carry, which would break every response that has it.
    Scalar.STRING: lambda value: value.encode(errors="replace").decode(),
    Scalar.DATE_TIME: lambda value: value,
}


def node_id(path: str) -> ua.NodeId:
    return ua.NodeId(path, NAMESPACE_INDEX)


@functools.cache
def standard_id(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, name))


def data_type_id(data_type: DataType) -> ua.NodeId:
    return standard_id(data_type.value) if isinstance(data_type, Scalar) else node_id(type_name(data_type))


def variant(data_type: DataType, value: Any, array: bool = False) -> ua.Variant:
    """Counters wrap around."""
    scalar = data_type if isinstance(data_type, Scalar) else Scalar.INT32
    convert = _CONVERSIONS[scalar]
    converted = [convert(item) for item in value] if array else convert(value)
    return ua.Variant(converted, ua.VariantType[scalar.value], is_array=array)


def stamped(value: ua.Variant, time: datetime | None = None, code: int = ua.StatusCodes.Good) -> ua.DataValue:
    now: Any = datetime.now(UTC)
    return ua.DataValue(value, status(code), SourceTimestamp=time or now, ServerTimestamp=now)


def data_value(variable: Variable, value: object, time: datetime | None = None) -> ua.DataValue:
    """None becomes a Bad status."""
    if value is None:
        return stamped(ua.Variant(), time, UNKNOWN)
    return stamped(variant(variable.data_type, value, variable.array), time)
