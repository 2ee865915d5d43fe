"""Beats summed on their R-peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from .curves import Curve
from .cutter import LENGTH, RATE_HZ, ValveBeat

# The closing valve clicks in all of these at once. The wall's ringing is louder, but lies lower.
_CLICK_BANDS = [
    ZeroPhaseFilter(RATE_HZ, low_hz, high_hz, order=2)
    for low_hz, high_hz in ((28, 40), (40, 60), (60, 100))
]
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
        waves, ecg_mv, weights = np.zeros((3, len(kept), LENGTH), dtype=np.float32)
        for row, beat in enumerate(kept):
            span = row, slice(len(beat.samples))
            waves[span], ecg_mv[span] = beat.samples, beat.ecg_mv
            weights[span] = 1 if selected_only else _weight(beat)
        clicks = [band(waves) for band in _CLICK_BANDS]
        rows = (waves, np.abs(waves), ecg_mv, *clicks, *map(np.abs, clicks))
        sums = [*(np.einsum("ij,ij->j", row, weights) for row in rows), weights.sum(axis=0)]
        return cls(
            sums=np.array(sums),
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
        weight = self.sums[-1]
        length = np.count_nonzero(weight > weight[0] / 2)
        means = self.sums[:-1, :length].astype(np.float64) / weight[:length]
        return Averages(means[0], means[1], means[2], *means[3:].reshape(2, -1, length))


def _weight(beat: ValveBeat) -> float:
    return (_SELECTED_WEIGHT if beat.selected else 1) / max(1, beat.rms) ** 2
