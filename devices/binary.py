"""Helpers for decoding the sensors' binary protocols."""

import struct
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


class CorruptPacket(ValueError):
    """Raised for bytes that cannot be decoded. Drivers count such a packet and skip it."""


def unpack(layout: str, data: bytes, offset: int = 0) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(layout, data, offset)
    except struct.error:
        raise CorruptPacket(f"{len(data)} bytes are too few") from None


@cache
def byte_weights(width: int, order: Literal["little", "big"]) -> NDArray[np.int64]:
    """Return the place value of each byte, so that a dot product reads an integer of any width."""
    weights = 256 ** np.arange(width, dtype=np.int64)
    return weights if order == "little" else weights[::-1]


def sign_extended(values: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
    sign = (1 << bits) >> 1
    return (values ^ sign) - sign
