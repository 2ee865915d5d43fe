"""Makes a recording of arrays that a caller holds."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..recordings import Recording, Signal
from ..recordings.arrays import array_sources
from ..recordings.opening import with_usable_ecg
from ..recordings.recording import AlignedSource
from ..recordings.source import ReadOptions
from ..stream.errors import PrecordiaError

_NAME = "arrays"


def recording_of(
    arrays: Mapping[str, ArrayLike], rate_hz: float | Mapping[str, float] | None
) -> Recording:
    """Take the samples of each of `ecg`, `acc`, `gyro`, `pcg` and `rr` that is given."""
    if "rr" in arrays and len(arrays) > 1:
        raise PrecordiaError("rr is analysed alone; leave it out, or leave out the waveforms")
    signals = []
    for sensor, values in arrays.items():
        own_hz = rate_hz.get(sensor) if isinstance(rate_hz, Mapping) else rate_hz
        if sensor != "rr" and not own_hz:
            raise PrecordiaError(f"{sensor} needs its samples per second as rate_hz")
        signals += _signals(sensor, values, own_hz)
    path, options = Path(_NAME), ReadOptions()
    sources = [
        AlignedSource(usable, offset_s=0.0, clock="")
        for source in array_sources(path, signals, options)
        for usable in with_usable_ecg(path, source)
    ]
    # A warning's advice is about choosing a column, which does not apply here.
    options.warnings[:] = [warning.partition("; ")[0] for warning in options.warnings]
    return Recording(_NAME, sources, None, options.warnings)


def _signals(sensor: str, values: ArrayLike, rate_hz: float | None) -> Iterator[Signal]:
    try:
        array = np.squeeze(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))
    except (TypeError, ValueError):
        raise PrecordiaError(f"{sensor} must be an array of numbers") from None
    is_motion = sensor in ("acc", "gyro")
    if not array.size:
        raise PrecordiaError(f"{sensor} is empty")
    if array.ndim <= 1:
        # A lone axis is the one that shows the heart best: out of the chest, or about its length.
        name = {"acc": "acc_z", "gyro": "gyro_y"}.get(sensor, sensor)
        yield Signal(name, np.atleast_1d(array), rate_hz)
    elif is_motion and array.ndim == 2 and 3 in array.shape:
        for axis, row in zip("xyz", array if len(array) == 3 else array.T, strict=True):
            yield Signal(f"{sensor}_{axis}", row, rate_hz)
    else:
        allowed = "one axis or three" if is_motion else "one series"
        raise PrecordiaError(f"{sensor} is shaped {array.shape}, but must be {allowed}")
