"""Checks a call's arguments, which asyncua hands over as they came."""

import math
import re
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.ua import uaerrors

from controller.model.nodes import Argument, Scalar, type_name
from controller.opcua.stack.nodes import status

_Type = ua.VariantType
_INTEGERS = {_Type[f"{sign}Int{bits}"] for sign in ("", "U") for bits in (16, 32, 64)} | {
    _Type.SByte,
    _Type.Byte,
}
# A script's `90` arrives as an integer of whatever width its library chose.
_ALSO_TAKEN = {_Type.Double: _INTEGERS | {_Type.Float}, _Type.UInt32: _INTEGERS}


def refusal(arguments: Sequence[ua.Variant], types: Sequence[ua.VariantType]) -> ua.CallMethodResult | None:
    """The answer to a call with the wrong number, types or rank of arguments."""
    if len(arguments) != len(types):
        too_few = len(arguments) < len(types)
        code = ua.StatusCodes.BadArgumentsMissing if too_few else ua.StatusCodes.BadTooManyArguments
        return ua.CallMethodResult(status(code))
    fitting = [
        not given.is_array and given.VariantType in {wanted, *_ALSO_TAKEN.get(wanted, ())}
        for given, wanted in zip(arguments, types, strict=True)
    ]
    return _unless_all(fitting, ua.StatusCodes.BadTypeMismatch)


def decode(arguments: Sequence[ua.Variant], declared: Sequence[Argument]) -> list[Any] | ua.CallMethodResult:
    """Plain values, or the answer to a malformed call.

    NaN is a well-formed Double: the core refuses it like any impossible target, and names the valid range.
    """
    if refused := refusal(arguments, [_Type[type_name(each.data_type)] for each in declared]):
        return refused
    values = [_plain(given.Value, each) for given, each in zip(arguments, declared, strict=True)]
    fitting = [in_range(value, each) for value, each in zip(values, declared, strict=True)]
    return _unless_all(fitting, ua.StatusCodes.BadOutOfRange) or values


def written_argument(argument: Argument, given: ua.Variant) -> Any:
    """An argument's variable takes what the method takes, but for NaN and infinity."""
    values = decode([given], [argument])
    if isinstance(values, ua.CallMethodResult):
        raise ua.UaStatusCodeError(values.InputArgumentResults[0].value)
    if isinstance(values[0], float) and not math.isfinite(values[0]):
        raise uaerrors.BadOutOfRange
    return values[0]


def in_range(value: Any, argument: Argument) -> bool:
    if argument.data_type is Scalar.STRING:
        # Bytes that were not UTF-8 arrive as lone surrogates, which no file takes.
        return len(value) <= argument.max_length and not re.search("[\ud800-\udfff]", value)
    return argument.data_type is not Scalar.UINT32 or 0 <= value < 2**32


def _plain(value: Any, argument: Argument) -> Any:
    if argument.data_type is Scalar.STRING:
        return value or ""  # Some clients send an empty string as null.
    return float(value) if argument.data_type is Scalar.DOUBLE else value


def _unless_all(fitting: list[bool], code: int) -> ua.CallMethodResult | None:
    if all(fitting):
        return None
    results = [status() if fits else status(code) for fits in fitting]
    return ua.CallMethodResult(status(ua.StatusCodes.BadInvalidArgument), results)
