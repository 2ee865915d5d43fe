"""Mutations to extreme numbers and values, which libFuzzer would take hours to find by itself."""

import math
import random
import re
import struct

import atheris

LONGEST_BYTES = 1 << 13
_STRETCH_BYTES = 60_000

_VALUE = re.compile(rb'"[^"\n]*"|-?\d+(?:\.\d+)?|true|false|null')
_TEXTS = (
    *b"0 -1 0.0001 1e-320 1e-30 1e19 1e39 1e308 1e999 99999999 nan NaN inf -Infinity".split(),
    *rb'null true [] [[1]] {} "" "\n" "\u0000" "\ud800" "~x" 0001-01-01 23:59:60 1,5'.split(),
    b"9" * 400,
    b"[" * 2000,
)
_NUMBERS = (0, -1, 1, 1e-30, 120, 3e5, 9e8, 3e38, math.inf, math.nan)
_BINARY = (
    *(struct.pack(layout, number) for layout in ("<f", "<d") for number in _NUMBERS),
    *(struct.pack("<d", number) for number in (5e-324, 1e300, -1e300)),
)


def mutate(data: bytes, most_bytes: int, seed: int) -> bytes:
    chance = random.Random(seed)
    draw, first = chance.random(), chance.randint(0, len(data))
    if draw < 0.25 and (values := list(_VALUE.finditer(data, 0, 4096))):
        first, end = chance.choice(values).span()
        new = chance.choice(_TEXTS)
        if chance.random() < 0.4:  # Keep the length, for formats with fixed-width fields.
            end = first + len(new := new.ljust(end - first))
    elif draw < 0.35:
        end = first + len(new := chance.choice(_BINARY))
    else:
        return atheris.Mutate(data, min(most_bytes, len(data) + 64))
    return (data[:first] + new + data[end:])[:most_bytes]


def stretched(data: bytes) -> bytes:
    """Insert a long repetition, to expose work that grows faster than the input."""
    first = random.randint(0, len(data))
    run = data[first : first + random.choice((1, 1, 2, 40))] * _STRETCH_BYTES
    return data[:first] + run[:_STRETCH_BYTES] + data[first:]
