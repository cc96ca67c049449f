"""Checks on what a client writes, and the parts of a value that it asks to read."""

import dataclasses
import math
import re
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors
from asyncua.ua.ua_binary import variant_to_binary

from controller.opcua.stack.limits import MAX_LENGTH
from controller.opcua.stack.nodes import attribute, content, property_value, standard, status, supertypes

_INDEX_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_MAX_DIMENSIONS = 32
_NUMBER_BYTES = 9
_AROUND_BYTES = 32  # the client's handle, the status and the timestamps
_STRUCTURE = standard(ua.ObjectIds.Structure)
_ENUMERATION = standard(ua.ObjectIds.Enumeration)
_BUILT_IN = {standard(kind.value): kind for kind in ua.VariantType} | {_ENUMERATION: ua.VariantType.Int32}


def written_variant(write: ua.WriteValue) -> ua.Variant:
    """The client's timestamps are ignored."""
    written = write.Value
    if write.IndexRange or (written.StatusCode is not None and written.StatusCode.value != 0):
        raise uaerrors.BadWriteNotSupported
    return written.Value or ua.Variant()


def checked_value(space: AddressSpace, node_id: ua.NodeId, variant: ua.Variant) -> Any:
    """The plain value of a write, if it suits the variable."""
    types = supertypes(space, attribute(space, node_id, ua.AttributeIds.DataType))
    expected = next((_BUILT_IN[each] for each in types if each in _BUILT_IN), None)
    wants_array = attribute(space, node_id, ua.AttributeIds.ValueRank) >= 0
    if variant.VariantType != expected or bool(variant.is_array) != wants_array:
        raise uaerrors.BadTypeMismatch
    if len(variant.Dimensions or ()) > 1:
        raise uaerrors.BadTypeMismatch
    elements = (variant.Value or []) if wants_array else [variant.Value]
    if expected == ua.VariantType.String:
        elements = [each or "" for each in elements]  # many clients send an empty string as null
    span = property_value(space, node_id, "EURange")
    choices = _choices(space, types[0]) if _ENUMERATION in types else None
    if len(elements) > MAX_LENGTH or not all(_fits(each, span, choices) for each in elements):
        raise uaerrors.BadOutOfRange
    return elements if wants_array else elements[0]


def _choices(space: AddressSpace, enumeration: ua.NodeId) -> set[int] | None:
    if names := property_value(space, enumeration, "EnumStrings"):
        return set(range(len(names)))
    members = property_value(space, enumeration, "EnumValues")
    return {member.Value for member in members} if members else None


def _fits(value: Any, span: ua.Range | None, choices: set[int] | None) -> bool:
    if isinstance(value, str):
        # Bytes that were not UTF-8 arrive as lone surrogates, which no file or database takes.
        return len(value) <= MAX_LENGTH and not re.search("[\ud800-\udfff]", value)
    if isinstance(value, bytes):
        return len(value) <= MAX_LENGTH
    if choices is not None:
        return value in choices
    if isinstance(value, int | float):
        return math.isfinite(value) and (span is None or span.Low <= value <= span.High)
    return True


def parse_range(text: str | None) -> slice | None:
    """An IndexRange, such as "2" or "0:3". One of several dimensions is valid, and finds nothing here."""
    if not text:
        return None
    parts = []
    for dimension in text.split(",", _MAX_DIMENSIONS):
        match = _INDEX_RANGE.fullmatch(dimension)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            raise uaerrors.BadIndexRangeInvalid
        parts.append(slice(int(match[1]), int(match[2] or match[1]) + 1))
    return parts[0] if len(parts) == 1 else slice(0)


def check_encoding(space: AddressSpace, target: ua.ReadValueId) -> None:
    """Values come in binary only. Some clients ask for that by name for every one."""
    if target.DataEncoding.Name in (None, "", "Default Binary"):
        return
    data_type = attribute(space, target.NodeId, ua.AttributeIds.DataType)
    if (
        target.AttributeId == ua.AttributeIds.Value
        and data_type
        and _STRUCTURE in supertypes(space, data_type)
    ):
        raise uaerrors.BadDataEncodingUnsupported
    raise uaerrors.BadDataEncodingInvalid


def cut(value: ua.DataValue, part: slice | None) -> ua.DataValue:
    """The elements of an array, or the characters of a string, that an IndexRange names."""
    if part is None or value.Value is None or (value.StatusCode is not None and value.StatusCode.is_bad()):
        return value
    whole = content(value)
    if not isinstance(whole, list | str | bytes) or not whole[part]:
        return ua.DataValue(StatusCode=status(ua.StatusCodes.BadIndexRangeNoData))
    return dataclasses.replace(value, Value=ua.Variant(whole[part], value.Value.VariantType))


def stamped(value: ua.DataValue, wanted: ua.TimestampsToReturn) -> ua.DataValue:
    """The value with just the timestamps that the client asked for."""
    source = wanted in (ua.TimestampsToReturn.Source, ua.TimestampsToReturn.Both)
    server = wanted in (ua.TimestampsToReturn.Server, ua.TimestampsToReturn.Both)
    if source and server and value.ServerTimestamp is not None:
        return value
    server_time = (value.ServerTimestamp or datetime.now(UTC)) if server else None
    return ua.DataValue(value.Value, value.StatusCode, value.SourceTimestamp if source else None, server_time)


def most_bytes(notification: ua.DataValue | list[ua.Variant]) -> int:
    """The most that a value or an event's fields take in a message. Numbers need no trial encoding."""
    variants = notification if isinstance(notification, list) else [notification.Value or ua.Variant()]
    return _AROUND_BYTES + sum(
        _NUMBER_BYTES if isinstance(each.Value, float | int | None) else len(variant_to_binary(each))
        for each in variants
    )
