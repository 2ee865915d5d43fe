"""The train of heartbeats in a stretch of chest vibration, with no ECG to say where they are.

The piece that recurs best becomes a template. Of its matches, a chain is chosen that is strong
and, where the evidence is weak, even. Strict periodicity is not assumed: fibrillation has none.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from ..kernels import kernel
from .matching import Matcher, Positions, highest_peaks, leave_each_out, rivals
from .vibration import RATE_HZ, Vibration

_LENGTH = round(0.5 * RATE_HZ)  # the template holds both heart sounds
_SHORTEST_RR = round(0.28 * RATE_HZ)
_SEEDS = 3
_FIRST_MEMBERS = 5
_REFINEMENTS = 2
_CANDIDATES_PER_S = 5
_CANDIDATE_SPACING = round(0.05 * RATE_HZ)
_LOUDNESS_WINDOW = np.hanning(13).astype(np.float32)
# A beat earns its likeness, as a share of the typical beat's, less this.
_BEAT_COST = 0.65
# Above this share it earns more, so that no plain beat is skipped to make the chain even.
_PLAIN, _PLAIN_BONUS = 0.7, 2.5
# A chain pays this for each unit of log ratio between successive intervals, up to a limit.
_UNEVEN_COST, _UNEVEN_LIMIT = 0.8, 0.7


@dataclass(frozen=True, slots=True, eq=False)
class BeatTrain:
    """Where each beat's template starts, and how well it fits there.

    A beat's `margin` is its correlation with the mean of the others, less the best correlation
    elsewhere nearby. It is about 0 for noise, which fits nowhere, and for hum, which fits anywhere.
    """

    times_s: NDArray[np.float64]
    margin: Samples


def find_beats(vibration: Vibration) -> BeatTrain | None:
    """The likeliest train. Noise has one too, so judge it by its margins."""
    matcher = Matcher(vibration.rows, _LENGTH)
    beats = _best_recurring(vibration, matcher)
    for _ in range(_REFINEMENTS):
        if len(beats) > 1:
            beats = _refine(matcher, beats, round(_CANDIDATES_PER_S * vibration.duration_s))
    if len(beats) < 2:
        return None
    # Any two bursts have like envelopes, so only the waveform can vouch for a beat.
    likeness = Matcher(vibration.axes, _LENGTH).likeness(beats)
    leave_each_out(likeness, beats)
    margin = likeness[beats] - rivals(likeness, beats, _SHORTEST_RR)
    return BeatTrain(vibration.start_s + beats / RATE_HZ, margin)


def _best_recurring(vibration: Vibration, matcher: Matcher) -> Positions:
    """The closest matches of whichever loud piece has the closest."""
    power = np.einsum("ij,ij->j", vibration.rows, vibration.rows)
    lead = _LENGTH // 3
    loudness = np.convolve(power, _LOUDNESS_WINDOW, "same")[lead : lead - _LENGTH + 1]
    best, best_total = np.empty(0, dtype=np.int64), -math.inf
    for seed in highest_peaks(loudness, _SEEDS, _SHORTEST_RR)[:, np.newaxis]:
        likeness = matcher.likeness(seed)
        matches = highest_peaks(likeness, _FIRST_MEMBERS, _SHORTEST_RR)
        if (total := likeness[matches].sum()) > best_total:
            best, best_total = matches, total
    return best


def _refine(matcher: Matcher, beats: Positions, candidates: int) -> Positions:
    likeness = matcher.likeness(beats)
    peaks = np.sort(highest_peaks(likeness, candidates, _CANDIDATE_SPACING))
    leave_each_out(likeness, beats)
    typical = max(float(np.sort(likeness[beats])[len(beats) // 2]), 0.01)
    fit = likeness[peaks] / typical
    gains = fit - _BEAT_COST + _PLAIN_BONUS * np.maximum(fit - _PLAIN, 0)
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
