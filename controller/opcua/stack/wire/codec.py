"""Requests from bytes and answers to bytes, within bounds and in turns: both are slow in Python."""

import dataclasses
import functools
import math
import typing
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaerrors
from asyncua.ua.ua_binary import Primitives, from_binary, get_safe_type_hints, struct_to_binary, to_binary

from controller.opcua.stack.turns import in_turns

# A field takes a few microseconds to decode, and may be one byte long. These also bound nesting.
MAX_FIELDS_PER_OPERATION = 20_000  # An event filter with every field of an alarm has about 1,000.
MAX_FIELDS = 100_000  # above the longest list of monitored items, each with a deadband
_MAX_MATRIX_CELLS = 200  # elements times dimensions: each may become a list of its own


@functools.cache
def bound_the_decoder() -> None:
    """In asyncua's own decoder, a few wrong bytes can claim minutes and gigabytes.

    It is a module of functions, so this holds for the whole process. It refuses only malformed messages, and
    large matrices, which nothing here takes.
    """
    read, unpack_array, reshape = Buffer.read, ua_binary.unpack_uatype_array, ua_binary._reshape

    def read_forwards(buffer: Buffer, size: int) -> Any:
        if size < 0:  # it would step back, and the data would never run out
            raise uaerrors.BadDecodingError
        return read(buffer, size)

    def unpack_real_array(kind: ua.VariantType, data: Buffer) -> Any:
        # Nulls take no bytes, so again the data would never run out.
        if kind == ua.VariantType.Null and ua_binary.Primitives.Int32.unpack(data.copy()) > 1:
            raise uaerrors.BadDecodingError
        return unpack_array(kind, data)

    def reshape_without_padding(flat: list[Any], dimensions: list[int]) -> Any:
        if math.prod(max(each, 1) for each in dimensions[:32]) > max(len(flat), 32) or len(dimensions) > 32:
            raise uaerrors.BadDecodingError
        if len(dimensions) > 1 and len(flat) * len(dimensions) > _MAX_MATRIX_CELLS:
            raise uaerrors.BadEncodingLimitsExceeded
        return reshape(flat, dimensions)

    Buffer.read = read_forwards
    ua_binary.unpack_uatype_array = unpack_real_array
    ua_binary._reshape = reshape_without_padding


class _Budget:
    def __init__(self) -> None:
        self.in_request, self.in_operation = MAX_FIELDS, MAX_FIELDS_PER_OPERATION


class _Metered(Buffer):
    def __init__(self, source: Buffer, budget: _Budget) -> None:
        super().__init__(source._data, source.cur_pos, len(source))
        self._budget = budget

    def read(self, size: int) -> Any:
        budget = self._budget
        budget.in_request -= 1
        budget.in_operation -= 1
        if budget.in_request < 0 or budget.in_operation < 0:
            raise uaerrors.BadEncodingLimitsExceeded
        return super().read(size)

    def copy(self, size: int = -1) -> Buffer:
        return _Metered(super().copy(size), self._budget)


class Decoder:
    """Reads on from where `body` stands, and leaves that as it is."""

    def __init__(self, body: Buffer) -> None:
        self._budget = _Budget()
        self.rest = _Metered(body, self._budget)

    def take(self, kind: Any) -> Any:
        self._budget.in_operation = MAX_FIELDS_PER_OPERATION
        try:
            return from_binary(kind, self.rest)
        except uaerrors.BadEncodingLimitsExceeded:
            raise
        except RecursionError:
            raise uaerrors.BadEncodingLimitsExceeded from None
        except Exception as error:  # whatever asyncua's decoder trips over
            out_of_range = isinstance(error, ValueError) and _BAD_CHOICE.get(kind)
            raise ua.UaStatusCodeError(out_of_range or ua.StatusCodes.BadDecodingError) from None

    async def parameters(self, service: str, operations: str = "", limit: int = 0) -> Any:
        """`operations` names the list that needs 1 to `limit` members. They are counted before decoding."""
        kind, values = getattr(ua, f"{service}Parameters"), {}
        for name, field_type in _fields(kind).items():
            if name != operations:
                values[name] = self.take(field_type)
                continue
            count = self.take(ua.Int32)
            if not 0 < count <= limit:
                raise uaerrors.BadTooManyOperations if count > 0 else uaerrors.BadNothingToDo
            (member,) = typing.get_args(field_type)
            values[name] = [self.take(member) async for _ in in_turns(range(count))]
        if values.get("TimestampsToReturn") == ua.TimestampsToReturn.Invalid:
            raise uaerrors.BadTimestampsToReturnInvalid
        return kind(**values)


_BAD_CHOICE = {
    ua.TimestampsToReturn: ua.StatusCodes.BadTimestampsToReturnInvalid,
    ua.MonitoringMode: ua.StatusCodes.BadMonitoringModeInvalid,
}


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = get_safe_type_hints(kind, {"ua": ua})
    return {each.name: hints[each.name] for each in dataclasses.fields(kind)}


async def encoded(response: Any, max_bytes: int) -> bytes:
    """Gives up with BadResponseTooLarge as soon as that is known."""
    holder = getattr(response, "Parameters", response)
    if [each.name for each in dataclasses.fields(holder)][-2:] != ["Results", "DiagnosticInfos"]:
        return bytes(struct_to_binary(response))
    # Such an answer ends in the lengths of these two lists.
    results, holder.Results = holder.Results, []
    empty = struct_to_binary(response)
    body = bytearray(empty[:-8] + Primitives.Int32.pack(len(results)))
    async for result in in_turns(results):
        body += to_binary(type(result), result)
        if len(body) > max_bytes:
            raise uaerrors.BadResponseTooLarge
    return bytes(body + empty[-4:])
