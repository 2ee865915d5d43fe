"""Cutting chest motion into beats, and selecting the clean ones (Elnaggar 2021 and 2022).

A beat first passes an RMS gate, which refuses spikes. Dynamic time warping (DTW) then selects the
beats that resemble the typical recent beat.
"""

from typing import NamedTuple

import numpy as np

from ..events import MOTION, Samples
from ..filters import BEAT_BAND
from ..kernels import kernel
from ..stage import Stage
from ..tick import MotionBeat, Tick
from .dtw import dtw_to_many

# The largest peak that passes the gate, in multiples of the median RMS. Clean beats reach 3 to 7.
# The paper gives no figure, and says only that its limit is conservative.
_PEAK_LIMIT = 10.0
# An RMS below any sensor's resolution is rounding error around a constant: the axis is dead.
_DEAD_RMS = 1e-5


_COMPARED_SAMPLES = 170  # This is 0.85 s, which holds systole and early filling at any heart rate.
_WARP_SAMPLES = 17
_MIN_CORRELATION = 0.3  # Nine real beats in ten reach this, and one beat of noise in a hundred.


class RmsGate(Stage[Samples, tuple[Samples, bool]]):
    """Refuses beats with a spike far above the median RMS of the last `window` beats.

    The papers scale by the standard deviation of the whole recording, which a stream does not have.
    The running median follows a change of posture within half a window, and ignores one artefact.
    """

    def __init__(self, channels: int, window: int = 64) -> None:
        self._recent_rms = np.zeros((channels, window), dtype=np.float32)
        self._pushed = 0

    def push(self, samples: Samples) -> tuple[Samples, bool]:
        """Return a (channel, sample) beat in units of the median RMS, and whether it passes."""
        scaled = np.array(samples, dtype=np.float32, order="C")
        peak = _scale_by_median_rms(scaled, self._recent_rms, self._pushed)
        self._pushed += 1
        return scaled, peak <= _PEAK_LIMIT


@kernel("f4(f4[:, ::1], f4[:, ::1], i8)", reorder=True)
def _scale_by_median_rms(beat: Samples, recent_rms: Samples, earlier_beats: int) -> float:
    """Record each channel's RMS, divide the channel by its median RMS, and return the peak."""
    window, peak = recent_rms.shape[1], np.float32(0)
    count = min(earlier_beats + 1, window)
    for channel in range(len(beat)):
        row, recent, energy = beat[channel], recent_rms[channel], np.float32(0)
        for index in range(len(row)):
            energy += row[index] * row[index]
        recent[earlier_beats % window] = np.sqrt(energy / len(row))
        median_rms = np.float32(0)
        # Finding the median by counting vectorises, so it is faster than sorting at this size.
        for index in range(count):
            smaller = 0
            for other in range(count):
                smaller += recent[other] < recent[index]
            if smaller <= count // 2:
                median_rms = max(median_rms, recent[index])
        gain = np.float32(1 / median_rms if median_rms > _DEAD_RMS else 0)
        for index in range(len(row)):
            row[index] *= gain
            peak = max(peak, abs(row[index]))
    return float(peak)


class Selection(NamedTuple):
    """Whether DTW selected a beat, and its correlation with the mean of the other beats.

    The papers' rule is relative, so it selects some beats even from noise. The correlation tells
    the two apart: it is near 0 for noise.
    """

    selected: bool
    correlation: float


class BeatSelector(Stage[Samples, Selection]):
    """Keeps the beats that resemble the medoid of the last `window` beats.

    A beat is kept when it is nearer the medoid than the window's beats are on average. A second
    stage applies that rule again among those that the first kept.

    Departures from the papers: exact DTW in a band replaces FastDTW, which is slower and
    approximate; and beats are cut or padded with zeros to `length` samples after the R-peak,
    because stretching them would move systole whenever diastole varies.
    """

    def __init__(self, length: int, band: int, window: int = 64, stages: int = 1) -> None:
        self._band = band
        self._stages = stages
        self._recent = np.zeros((length, window), dtype=np.float32)
        self._distances = np.zeros((window, window), dtype=np.float32)
        self._pushed = 0

    def push(self, samples: Samples) -> Selection:
        """Compare one axis of a beat with the recent beats, which it then joins."""
        length, window = self._recent.shape
        beat = np.zeros(length, dtype=np.float32)
        beat[: len(samples)] = samples[:length]
        slot = self._pushed % window
        self._pushed += 1
        self._recent[:, slot] = beat
        distances = dtw_to_many(beat, self._recent, self._band)
        self._distances[slot] = self._distances[:, slot] = distances
        selected = _is_selected(self._distances, min(self._pushed, window), slot, self._stages)
        return Selection(selected, _correlation_with_others(self._recent, slot))


@kernel("b1(f4[:, ::1], i8, i8, i8)", reorder=True)
def _is_selected(distances: Samples, count: int, beat: int, stages: int) -> bool:
    # The sums are recomputed each time. That takes a microsecond, and cannot drift over days.
    kept = np.ones(count)
    for _ in range(stages):
        medoid, least_sum = 0, np.inf
        for row in range(count):
            total = 0.0
            for column in range(count):
                total += kept[column] * distances[row, column]
            if kept[row] and total < least_sum:
                medoid, least_sum = row, total
        mean_distance = least_sum / kept.sum()
        for column in range(count):
            if not distances[medoid, column] < mean_distance:
                kept[column] = 0
        if not kept[beat]:
            return False
    return True


@kernel("f8(f4[:, ::1], i8)", reorder=True)
def _correlation_with_others(recent: Samples, beat: int) -> float:
    """Correlate one beat with the sum of the others. All are band-passed, so have zero mean."""
    product = own_energy = others_energy = 0.0
    for row in recent:
        own, total = row[beat], np.float32(0)
        for column in range(len(row)):
            total += row[column]
        others = total - own
        product += own * others
        own_energy += own * own
        others_energy += others * others
    energy = own_energy * others_energy
    return product / np.sqrt(energy) if energy > 0 else 0.0


class BeatSegmenter(Stage[Tick, list[MotionBeat]]):
    """Cuts every recorded motion axis from R-peak to R-peak, and marks the clean beats."""

    def __init__(self, window: int = 64, stages: int = 1) -> None:
        self._window = window
        self._stages = stages
        self._reset(())

    def push(self, tick: Tick) -> list[MotionBeat]:
        """Return a beat for each of the tick's cycles whose motion was recorded without a gap."""
        beats = []
        for cycle in tick.cycles:
            channels = tuple(axis for axis in MOTION if tick.signals.reaches(axis, cycle.end_s))
            if not channels:
                continue
            samples = tick.signals.filtered(channels, cycle.start_s, cycle.end_s, BEAT_BAND)
            if samples is None:
                continue
            if channels != self._channels:
                self._reset(channels)
            scaled, selected = self._gate.push(samples)
            if selected:
                selection = self._selector.push(scaled[self._compared_row])
                selected = selection.selected and selection.correlation >= _MIN_CORRELATION
            beats.append(MotionBeat(cycle, channels, scaled, selected))
        return beats

    def _reset(self, channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._compared_row = channels.index("acc_z") if "acc_z" in channels else 0
        self._gate = RmsGate(len(channels), self._window)
        self._selector = BeatSelector(_COMPARED_SAMPLES, _WARP_SAMPLES, self._window, self._stages)
