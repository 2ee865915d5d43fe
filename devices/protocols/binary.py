"""What the binary protocols share."""

import struct
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


class CorruptPacket(ValueError):
    """Bytes that make no sense. They are counted and skipped."""


def unpack(layout: str, data: bytes, offset: int = 0) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(layout, data, offset)
    except struct.error:
        raise CorruptPacket(f"{len(data)} bytes are too few") from None


def integers(
    digits: NDArray[np.uint8], order: Literal["little", "big"], signed: bool = True
) -> NDArray[np.int64]:
    """Integers of any width, from their bytes along the last axis."""
    width = digits.shape[-1]
    weights = 256 ** np.arange(width, dtype=np.int64)
    values = digits @ (weights if order == "little" else weights[::-1])
    return sign_extended(values, 8 * width) if signed else values


def sign_extended(values: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
    sign = (1 << bits) >> 1
    return (values ^ sign) - sign
