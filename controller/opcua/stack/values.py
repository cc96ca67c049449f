"""Checks on what a client writes, and the parts of a value that it asks to read."""

import dataclasses
import math
import re
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua import uaerrors

from controller.opcua.stack.limits import MAX_LENGTH
from controller.opcua.stack.nodes import attribute, content, property_value, standard, status, supertypes

_INDEX_RANGE = re.compile(r"([0-9]{1,10})(?::([0-9]{1,10}))?")
_ENUMERATION = standard(ua.ObjectIds.Enumeration)
_BUILT_IN = {standard(kind.value): kind for kind in ua.VariantType} | {_ENUMERATION: ua.VariantType.Int32}


def checked_value(space: AddressSpace, write: ua.WriteValue) -> Any:
    """The plain value of a write, if it suits the variable. The client's timestamps are ignored."""
    written = write.Value
    if write.IndexRange or (written.StatusCode is not None and written.StatusCode.value != 0):
        raise uaerrors.BadWriteNotSupported
    types = supertypes(space, attribute(space, write.NodeId, ua.AttributeIds.DataType))
    expected = next((_BUILT_IN[each] for each in types if each in _BUILT_IN), None)
    variant = written.Value
    wants_array = attribute(space, write.NodeId, ua.AttributeIds.ValueRank) >= 0
    if variant is None or variant.VariantType != expected or bool(variant.is_array) != wants_array:
        raise uaerrors.BadTypeMismatch
    if len(variant.Dimensions or ()) > 1:
        raise uaerrors.BadTypeMismatch
    elements = (variant.Value or []) if wants_array else [variant.Value]
    if expected == ua.VariantType.String:
        elements = [each or "" for each in elements]  # many clients send an empty string as null
    span = property_value(space, write.NodeId, "EURange")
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
    """An IndexRange of one dimension, such as "2" or "0:3"."""
    if not text:
        return None
    match = _INDEX_RANGE.fullmatch(text)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        raise uaerrors.BadIndexRangeInvalid
    return slice(int(match[1]), int(match[2] or match[1]) + 1)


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
