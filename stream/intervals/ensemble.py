"""Ensemble averaging: beats are aligned on their R-peaks and summed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from .segmentation import LENGTH, RATE_HZ, Curve, ValveBeat

# The closing valve's click appears in all of these bands at once. The ringing of the chest wall is
# louder, but lies below them.
_CLICK_BANDS = [
    ZeroPhaseFilter(RATE_HZ, low_hz, high_hz, order=2)
    for low_hz, high_hz in ((28, 40), (40, 60), (60, 100))
]
_ROWS = 4 + 2 * len(_CLICK_BANDS)
_SELECTED_WEIGHT = 2.0


class MeanBeat(NamedTuple):
    """Means over beats, from `LEAD_IN` before the R-peak to where half of the beats have ended.

    The click curves are shaped (band, sample).
    """

    waveform: Curve
    magnitude: Curve
    ecg_mv: Curve
    click_waveforms: Curve
    click_magnitudes: Curve


class BeatSums(NamedTuple):
    """Weighted sums over beats. They can be joined, so any recording takes fixed memory."""

    sums: Samples  # The rows are those of `MeanBeat`, and then the total weight at each sample.
    beats: int
    correlation_sum: float
    # These two include the beats left out of the sums, or premature beats would bias the rate.
    cycles: int
    duration_s: float

    @classmethod
    def of(cls, beats: Sequence[ValveBeat], selected_only: bool = False) -> "BeatSums":
        """Sum beats. With `selected_only`, those that DTW selected count equally, as in the paper.

        DTW selects about a fifth of the beats, which is too few to show a faint closing. By default
        every usable beat therefore counts: a selected one double, and a loud one less.
        """
        kept = [beat for beat in beats if (beat.selected if selected_only else beat.usable)]
        waves = np.zeros((len(kept), LENGTH), dtype=np.float32)
        for row, beat in enumerate(kept):
            waves[row, : len(beat.samples)] = beat.samples
        clicks = np.array([band(waves) for band in _CLICK_BANDS])
        sums = np.zeros((_ROWS, LENGTH), dtype=np.float32)
        for row, beat in enumerate(kept):
            weight = (_SELECTED_WEIGHT if beat.selected else 1) / max(1, beat.rms) ** 2
            _add_beat(sums, beat.samples, beat.ecg_mv, clicks, row, 1 if selected_only else weight)
        correlation_sum = sum(beat.correlation for beat in kept)
        duration_s = sum(beat.cycle.rr_s for beat in beats)
        return cls(sums, len(kept), correlation_sum, len(beats), duration_s)

    @classmethod
    def joined(cls, parts: Sequence["BeatSums"]) -> "BeatSums":
        return cls._make(map(sum, zip(*parts, strict=True)))

    @property
    def rr_s(self) -> float:
        return self.duration_s / self.cycles

    def mean_beat(self) -> MeanBeat:
        means, clicks_end = _means(self.sums), 3 + len(_CLICK_BANDS)
        return MeanBeat(means[0], means[1], means[2], means[3:clicks_end], means[clicks_end:])


@kernel("void(f4[:, ::1], f4[::1], f4[::1], f4[:, :, ::1], i8, f4)", reorder=True)
def _add_beat(
    sums: Samples, wave: Samples, ecg_mv: Samples, clicks: Samples, beat: int, weight: float
) -> None:
    """Add one beat to the sums. `clicks` is shaped (band, beat, sample)."""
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
