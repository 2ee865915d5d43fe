"""The train of heartbeats in a stretch of chest vibration, with no ECG to say where they are.

The piece that recurs best becomes a template. A chain of its matches is chosen that correlates
well and, where the evidence is weak, is regular. It need not be periodic, since atrial
fibrillation is not.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from ..signals import Signals, grid_index
from .motion_quality import working_axes

Positions = NDArray[np.int64]  # the first sample of each of some pieces

RATE_HZ = 100

_BAND = ZeroPhaseFilter(RATE_HZ, 6, 40, order=2)
_ENVELOPE_BAND = ZeroPhaseFilter(RATE_HZ, 1, 8, order=1)
_ENVELOPE_WEIGHT = 0.7  # relative to all the axes together
_LEVELLING_REACH = round(0.6 * RATE_HZ)
_SHORTEST_S = 2.5

_LENGTH = round(0.5 * RATE_HZ)  # the template holds both heart sounds
_SHORTEST_RR = round(0.28 * RATE_HZ)
_SEEDS = 3
_FIRST_MEMBERS = 5
_REFINEMENTS = 2
_CANDIDATES_PER_S = 5
_CANDIDATE_SPACING = round(0.05 * RATE_HZ)
_LOUDNESS_WINDOW = np.hanning(13).astype(np.float32)
# A beat scores its correlation, as a share of the typical beat's, minus this.
_BEAT_COST = 0.65
# Above this share it scores more, so that no clear beat is skipped to make the chain regular.
_CLEAR, _CLEAR_BONUS = 0.7, 2.5
# A chain pays this for each unit of log ratio between successive intervals, up to a limit.
_UNEVEN_COST, _UNEVEN_LIMIT = 0.8, 0.7


@dataclass(frozen=True, slots=True, eq=False)
class Vibration:
    """Chest motion, conditioned so that each heartbeat looks as much like the next as it can.

    There is one row per axis, then their joint envelope, which repeats even if the phase does not.
    """

    start_s: float
    rows: Samples

    @property
    def axes(self) -> Samples:
        return self.rows[:-1]

    @property
    def duration_s(self) -> float:
        return self.rows.shape[1] / RATE_HZ


@dataclass(frozen=True, slots=True, eq=False)
class BeatTrain:
    """Where each beat's template starts, and how well it fits there.

    A beat's `margin` is its correlation with the mean of the others, less the best correlation
    elsewhere nearby. It is about 0 for noise, which fits nowhere, and for hum, which fits anywhere.
    """

    times_s: NDArray[np.float64]
    margin: Samples


class TemplateMatcher:
    """Correlates every piece of one length in a (row, sample) block with the mean of a few."""

    def __init__(self, rows: Samples, length: int) -> None:
        self._rows, self._length = rows, length
        self._gains = _inverse_norms(rows, length)

    def correlation(self, members: Positions) -> Samples:
        """The correlation, -1 to 1, of each piece with the mean of those at `members`."""
        return _correlate(self._rows, self._gains, members, self._length)


def find_beats(vibration: Vibration) -> BeatTrain | None:
    """The likeliest train. Noise has one too, so judge it by its margins."""
    matcher = TemplateMatcher(vibration.rows, _LENGTH)
    beats = _best_recurring(vibration, matcher)
    for _ in range(_REFINEMENTS):
        if len(beats) > 1:
            beats = _refine(matcher, beats, round(_CANDIDATES_PER_S * vibration.duration_s))
    if len(beats) < 2:
        return None
    # Any two bursts have similar envelopes, so the margins are taken from the waveform alone.
    correlation = TemplateMatcher(vibration.axes, _LENGTH).correlation(beats)
    leave_each_out(correlation, beats)
    margin = correlation[beats] - highest_other_peaks(correlation, beats, _SHORTEST_RR)
    return BeatTrain(vibration.start_s + beats / RATE_HZ, margin)


def _best_recurring(vibration: Vibration, matcher: TemplateMatcher) -> Positions:
    """Try the loudest pieces as templates, and return the matches of the one that recurs best."""
    power = np.einsum("ij,ij->j", vibration.rows, vibration.rows)
    lead = _LENGTH // 3
    loudness = np.convolve(power, _LOUDNESS_WINDOW, "same")[lead : lead - _LENGTH + 1]
    best, best_total = np.empty(0, dtype=np.int64), -math.inf
    for seed in highest_peaks(loudness, _SEEDS, _SHORTEST_RR)[:, np.newaxis]:
        correlation = matcher.correlation(seed)
        matches = highest_peaks(correlation, _FIRST_MEMBERS, _SHORTEST_RR)
        if (total := correlation[matches].sum()) > best_total:
            best, best_total = matches, total
    return best


def _refine(matcher: TemplateMatcher, beats: Positions, candidates: int) -> Positions:
    correlation = matcher.correlation(beats)
    peaks = np.sort(highest_peaks(correlation, candidates, _CANDIDATE_SPACING))
    leave_each_out(correlation, beats)
    typical = max(float(np.sort(correlation[beats])[len(beats) // 2]), 0.01)
    fit = correlation[peaks] / typical
    gains = fit - _BEAT_COST + _CLEAR_BONUS * np.maximum(fit - _CLEAR, 0)
    return _best_chain(peaks, gains.astype(np.float32))


@kernel("i8[::1](i8[::1], f4[::1])")
def _best_chain(peaks: Positions, gains: Samples) -> Positions:
    """Viterbi's search, in which a state is a chain's last two peaks."""
    count = len(peaks)
    totals, log_rr = np.full((count, count), -np.inf), np.zeros((count, count))
    earlier = np.full((count, count), -1)
    best, end = -np.inf, (-1, -1)
    for last in range(count):
        for middle in range(last):
            if peaks[last] - peaks[middle] < _SHORTEST_RR:
                break
            log_rr[last, middle] = interval = math.log(peaks[last] - peaks[middle])
            total = gains[middle]
            for first in range(middle):
                uneven = min(abs(interval - log_rr[middle, first]), _UNEVEN_LIMIT)
                extended = totals[middle, first] - _UNEVEN_COST * uneven
                if extended > total:
                    total, earlier[last, middle] = extended, first
            totals[last, middle] = total + gains[last]
            if totals[last, middle] > best:
                best, end = totals[last, middle], (last, middle)
    chain, start = np.empty(count, dtype=np.int64), count
    while end[0] >= 0:
        start -= 1
        chain[start], end = peaks[end[0]], (end[1], earlier[end])
    return chain[start:]


def read_vibration(signals: Signals, start_s: float) -> Vibration | None:
    """The latest stretch without a gap since `start_s`; None if it is too short."""
    axes = working_axes(signals)
    block = signals.read(axes, start_s, signals.now_s, RATE_HZ)
    known = np.flatnonzero(np.isfinite(block).all(axis=0))
    if not axes or not len(known):
        return None
    gaps = np.flatnonzero(known[1:] - known[:-1] > 1)
    first, end = int(known[gaps[-1] + 1 if len(gaps) else 0]), int(known[-1]) + 1
    if end - first < _SHORTEST_S * RATE_HZ:
        return None
    first_s = (grid_index(start_s, RATE_HZ) + first) / RATE_HZ
    return Vibration(first_s, _condition(block[:, first:end]))


def _condition(block: Samples) -> Samples:
    axes = _BAND(block)
    _whiten(axes)
    power = np.einsum("ij,ij->j", axes, axes)
    envelope = _ENVELOPE_BAND(np.sqrt(power)[np.newaxis])
    envelope *= _ENVELOPE_WEIGHT * math.sqrt(power.sum() / (np.vdot(envelope, envelope) + 1e-12))
    rows = np.concatenate((axes, envelope))
    _level(rows, power)
    return rows


@kernel("void(f4[:, ::1])", reorder=True)
def _whiten(axes: Samples) -> None:
    """Take out what each sample's predecessor predicts, and give every axis the same size."""
    for row in range(len(axes)):
        axis, lagged, energy, size = axes[row], 0.0, 1e-30, 1e-30
        for index in range(len(axis) - 1):
            lagged += axis[index] * axis[index + 1]
            energy += axis[index] * axis[index]
        for index in range(len(axis) - 1, 0, -1):
            axis[index] -= lagged / energy * axis[index - 1]
            size += abs(axis[index])
        for index in range(len(axis)):
            axis[index] *= len(axis) / size


@kernel("void(f4[:, ::1], f4[::1])")
def _level(rows: Samples, power: Samples) -> None:
    """Even out loudness over about a second, so that no jolt outweighs the beats."""
    length = len(power)
    totals, gains = np.zeros(length + 1), np.empty(length, dtype=np.float32)
    for index in range(length):
        totals[index + 1] = totals[index] + power[index]
    for index in range(length):
        first, end = max(0, index - _LEVELLING_REACH), min(length, index + _LEVELLING_REACH)
        gains[index] = 1 / math.sqrt((totals[end] - totals[first]) / (end - first) + 1e-6)
    for row in range(len(rows)):
        for index in range(length):
            rows[row, index] *= gains[index]


@kernel("void(f4[::1], i8[::1])")
def leave_each_out(correlation: Samples, members: Positions) -> None:
    """Correlate each member with the mean of the other members instead, in place.

    Even a piece of noise resembles a mean of which it is a part.
    """
    size = 0.0  # the norm of the members' sum, as each has norm 1
    for member in members:
        size += correlation[member]
    for member in members:
        shared = size * correlation[member]
        correlation[member] = (shared - 1) / math.sqrt(abs(size * size - 2 * shared + 1) + 1e-6)


@kernel("f4[::1](f4[:, ::1], i8)")
def _inverse_norms(rows: Samples, length: int) -> Samples:
    totals = np.zeros(rows.shape[1] + 1)
    for index in range(rows.shape[1]):
        power = 0.0
        for row in range(len(rows)):
            power += rows[row, index] ** 2
        totals[index + 1] = totals[index] + power
    gains = np.empty(len(totals) - length, dtype=np.float32)
    for index in range(len(gains)):
        gains[index] = 1 / math.sqrt(totals[index + length] - totals[index] + 1e-6)
    return gains


@kernel("f4[::1](f4[:, ::1], f4[::1], i8[::1], i8)", reorder=True)
def _correlate(rows: Samples, gains: Samples, members: Positions, length: int) -> Samples:
    result = np.zeros(len(gains), dtype=np.float32)
    energy = 1e-12
    for row in range(len(rows)):
        for lag in range(length):
            shifted, weight = rows[row, lag:], np.float32(0)
            for member in members:
                weight += shifted[member] * gains[member]
            energy += weight * weight
            for index in range(len(result)):
                result[index] += weight * shifted[index]
    scale = np.float32(energy**-0.5)
    for index in range(len(result)):
        result[index] *= gains[index] * scale
    return result


@kernel("i8[::1](f4[::1], i8, i8)")
def highest_peaks(values: Samples, count: int, spacing: int) -> Positions:
    """Up to `count` local maxima that are at least `spacing` apart, the highest first."""
    peaks, left = np.empty(len(values), dtype=np.int64), 0
    for index in range(1, len(values) - 1):
        peaks[left] = index
        left += (values[index] > values[index - 1]) & (values[index] >= values[index + 1])
    chosen, found = np.empty(count, dtype=np.int64), 0
    while left and found < count:
        best, kept = peaks[0], 0
        for index in range(left):
            best = peaks[index] if values[peaks[index]] > values[best] else best
        for index in range(left):
            peaks[kept] = peaks[index]
            kept += abs(peaks[index] - best) >= spacing
        chosen[found], found, left = best, found + 1, kept
    return chosen[:found]


@kernel("f4[::1](f4[::1], i8[::1], i8)")
def highest_other_peaks(values: Samples, positions: Positions, reach: int) -> Samples:
    """For each position, the highest other local maximum within `reach`, or 0."""
    result = np.zeros(len(positions), dtype=np.float32)
    for which, position in enumerate(positions):
        for index in range(max(1, position - reach), min(len(values) - 1, position + reach)):
            if abs(index - position) > 1 and values[index - 1] < values[index] >= values[index + 1]:
                result[which] = max(result[which], values[index])
    return result
