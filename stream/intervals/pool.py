"""Beats summed on their R-peaks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from .curves import Curve
from .cutter import LENGTH, RATE_HZ, ValveBeat

# The closing valve clicks in all of these at once. The wall's ringing is louder, but lies lower.
_CLICK_BANDS = [
    ZeroPhaseFilter(RATE_HZ, low_hz, high_hz, order=2)
    for low_hz, high_hz in ((28, 40), (40, 60), (60, 100))
]
_ROWS = 4 + 2 * len(_CLICK_BANDS)
_SELECTED_WEIGHT = 2.0


class Averages(NamedTuple):
    """Means over beats, from `LEAD_IN` before the R-peak to where half of the beats have ended."""

    waveform: Curve
    magnitude: Curve
    ecg_mv: Curve
    click_waveforms: Curve  # (band, sample)
    click_magnitudes: Curve


class Pool(NamedTuple):
    """Sums over beats. Pools can be joined, so a recording of any length fits in a few."""

    sums: Samples  # the rows of `Averages`, and last the weight at each sample
    beats: int
    likeness_sum: float
    cycles: int  # those left out of the sums too, or premature beats would bias the rate
    duration_s: float

    @classmethod
    def of(cls, beats: Sequence[ValveBeat], selected_only: bool = False) -> "Pool":
        """With `selected_only`, the paper's plain mean of the beats that DTW selected.

        Those are a fifth of all, too few for a faint closing. So otherwise every usable beat
        counts, a selected one double, and a loud one less.
        """
        kept = [beat for beat in beats if (beat.selected if selected_only else beat.usable)]
        waves = np.zeros((len(kept), LENGTH), dtype=np.float32)
        for row, beat in enumerate(kept):
            waves[row, : len(beat.samples)] = beat.samples
        clicks = np.array([band(waves) for band in _CLICK_BANDS])
        sums = np.zeros((_ROWS, LENGTH), dtype=np.float32)
        for row, beat in enumerate(kept):
            _add(
                sums, beat.samples, beat.ecg_mv, clicks, row, 1 if selected_only else _weight(beat)
            )
        return cls(
            sums=sums,
            beats=len(kept),
            likeness_sum=sum(beat.likeness for beat in kept),
            cycles=len(beats),
            duration_s=sum(beat.cycle.rr_s for beat in beats),
        )

    @classmethod
    def joined(cls, pools: Sequence["Pool"]) -> "Pool":
        return cls._make(map(sum, zip(*pools, strict=True)))

    @property
    def rr_s(self) -> float:
        return self.duration_s / self.cycles

    def averages(self) -> Averages:
        means, clicks_end = _means(self.sums), 3 + len(_CLICK_BANDS)
        return Averages(means[0], means[1], means[2], means[3:clicks_end], means[clicks_end:])


def _weight(beat: ValveBeat) -> float:
    return (_SELECTED_WEIGHT if beat.selected else 1) / max(1, beat.rms) ** 2


@kernel("void(f4[:, ::1], f4[::1], f4[::1], f4[:, :, ::1], i8, f4)", reorder=True)
def _add(
    sums: Samples, wave: Samples, ecg_mv: Samples, clicks: Samples, beat: int, weight: float
) -> None:
    """Add one beat. `clicks` is (band, beat, sample)."""
    level_mv = 0.0
    for value_mv in ecg_mv:
        level_mv += value_mv / len(ecg_mv)
    for index in range(len(wave)):
        sums[0, index] += weight * wave[index]
        sums[1, index] += weight * abs(wave[index])
        sums[-1, index] += weight
    for index in range(len(ecg_mv) if math.isfinite(level_mv) else 0):
        sums[2, index] += weight * (ecg_mv[index] - level_mv)
    for band in range(len(clicks)):
        for index in range(len(wave)):
            sums[3 + band, index] += weight * clicks[band, beat, index]
            sums[3 + len(clicks) + band, index] += weight * abs(clicks[band, beat, index])


@kernel("f8[:, ::1](f4[:, ::1])")
def _means(sums: Samples) -> Curve:
    weights, length = sums[-1], 0
    for weight in weights:
        length += weight > weights[0] / 2
    means = np.empty((len(sums) - 1, length))
    for row in range(len(means)):
        for index in range(length):
            means[row, index] = sums[row, index] / weights[index]
    return means
