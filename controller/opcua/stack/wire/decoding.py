"""Bounds for asyncua's decoder, in which a few wrong bytes can claim minutes and gigabytes.

The decoder is a module of functions, so this one repair holds for the whole process. It refuses only
malformed messages, and large matrices, which nothing here takes.
"""

import functools
import math
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaerrors

_MAX_MATRIX_CELLS = 200  # elements times dimensions: each may become a list of its own


@functools.cache
def bound_the_decoder() -> None:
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
