"""Bringing a file's ECG within the rates at which beats can be found."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..stream.errors import PrecordiaError
from ..stream.events import Event, Frame
from .source import Source

MIN_ECG_HZ = 100
MAX_ECG_HZ = 2048
_AVERAGED_HZ = 1000


def with_usable_ecg(path: Path, source: Source) -> list[Source]:
    """Refuse an ECG that is too slow. One that is too fast becomes a slower source of its own."""
    if "ecg" not in source.channels or not source.rate_hz:
        return [source]
    if source.rate_hz < 0.97 * MIN_ECG_HZ:
        raise PrecordiaError(
            f"{path}: its ECG has {source.rate_hz:.4g} samples a second, and at least "
            f"{MIN_ECG_HZ} are needed; if that rate is wrong, give --rate"
        )
    if source.rate_hz < 1.01 * MAX_ECG_HZ:
        return [source]
    size = math.floor(source.rate_hz / _AVERAGED_HZ + 0.01)
    ecg = replace(source, channels=("ecg",), read=lambda *span: _averaged(source.read(*span), size))
    rest = source.channels[1:]
    others = Source(rest, source.duration_s, lambda *span: _without_ecg(source.read(*span)))
    return [ecg, others] if rest else [ecg]


def _averaged(events: Iterable[Event], size: int) -> Iterator[Frame]:
    """The mean of each `size` samples of the first channel, timed at their middle."""
    left, end_s = np.empty(0, dtype=np.float32), math.nan
    for frame in (event for event in events if isinstance(event, Frame)):
        left = left if abs(frame.start_s - end_s) < 0.5 / frame.rate_hz else left[:0]
        start_s = frame.start_s + ((size - 1) / 2 - len(left)) / frame.rate_hz
        samples = np.concatenate((left, frame.samples[0]))
        whole = len(samples) // size * size
        left, end_s = samples[whole:], frame.end_s
        means = samples[:whole].reshape(-1, size).mean(axis=1)
        yield Frame(("ecg",), frame.rate_hz / size, start_s, means)


def _without_ecg(events: Iterable[Event]) -> Iterator[Frame]:
    for frame in (event for event in events if isinstance(event, Frame)):
        yield replace(frame, channels=frame.channels[1:], samples=frame.samples[1:])
