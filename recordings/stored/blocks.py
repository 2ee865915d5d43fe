"""The compressed form of a few seconds of signal and of their beats.

ECG is kept in steps of 5 µV, as in the MIT-BIH databases. Any other channel is kept in 255 steps
between its lowest and highest value in the block, which is enough to draw it.
"""

import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples

ECG_STEP_MV = 0.005
_BEAT = struct.Struct("<hc")  # A beat has its milliseconds from the block's start, and a label.
_LONGEST_BEAT_OFFSET_S = 32.0
_UNLABELLED = "?"


class Quantised(NamedTuple):
    """Samples as whole numbers. A code of 0 is a gap, and code `n` is `low + (n - 1) * step`."""

    scales: Samples  # `low` and `step` of each channel, shaped (2, channel, 1)
    codes: NDArray[np.unsignedinteger]


class Beat(NamedTuple):
    """A heartbeat. Its label is one of N, S, V, P and Q, or None if it was given none."""

    at: float
    label: str | None


def quantise(samples: Samples, is_ecg: bool) -> Quantised:
    """Round a (channel, sample) array, which may have gaps."""
    scales = np.empty((2, len(samples), 1), np.float32)
    low, step = scales
    np.minimum.reduce(samples, axis=1, keepdims=True, out=low)
    np.maximum.reduce(samples, axis=1, keepdims=True, out=step)
    if not np.isfinite(scales).all():
        is_known = np.isfinite(samples)
        filler = np.where(is_known, samples, np.inf).min(axis=1, keepdims=True)
        filled = np.where(is_known, samples, np.nan_to_num(filler, posinf=0))
        scales, codes = quantise(filled, is_ecg)
        return Quantised(scales, codes * is_known)
    steps, finest, dtype = (65_000, ECG_STEP_MV, np.uint16) if is_ecg else (254, 1e-12, np.uint8)
    np.maximum(step / steps - low / steps, finest, out=step)
    return Quantised(scales, ((samples - low) / step + 1.5).astype(dtype))


def compress(block: Quantised) -> bytes:
    """Deflate the differences between samples, with their low and high bytes apart."""
    codes = block.codes.ravel()
    differences = codes + 128  # A small difference of either sign then has a high byte of 0.
    differences[1:] -= codes[:-1]
    planes = differences.astype(codes.dtype.newbyteorder("<"), copy=False).view(np.uint8)
    deflater = zlib.compressobj(1, wbits=9, memLevel=6, strategy=zlib.Z_RLE)
    packed = deflater.compress(planes.reshape(-1, codes.itemsize).T.tobytes()) + deflater.flush()
    return bytes([codes.itemsize]) + block.scales.astype("<f4").tobytes() + packed


def decompress(data: bytes, channels: int) -> Samples:
    """The (channel, sample) array in the output of `compress`, with NaN in its gaps."""
    width, end = data[0], 1 + 8 * channels
    low, step = np.frombuffer(data[1:end], "<f4").reshape(2, channels, 1)
    planes = np.frombuffer(zlib.decompress(data[end:]), np.uint8).reshape(width, -1)
    differences = np.ascontiguousarray(planes.T).view(f"<u{width}").ravel() - 128
    codes = differences.cumsum(dtype=differences.dtype).reshape(channels, -1)
    return np.where(codes, low + (codes - np.float32(1)) * step, np.float32("nan"))


def pack_beats(beats: Iterable[Beat], start: float) -> bytes:
    return b"".join(
        _BEAT.pack(round((at - start) * 1000), (label or _UNLABELLED).encode())
        for at, label in beats
        if abs(at - start) < _LONGEST_BEAT_OFFSET_S
    )


def unpack_beats(data: bytes, start: float) -> list[Beat]:
    return [
        Beat(start + offset_ms / 1000, label.decode().strip(_UNLABELLED) or None)
        for offset_ms, label in _BEAT.iter_unpack(data)
    ]
