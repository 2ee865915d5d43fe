"""Atrial fibrillation, from the intervals between beats and from the waveform.

Two networks in one file are averaged. One sees the last beats, as intervals and as shapes aligned
on the R-peak. The other sees the last ten seconds of ECG, whatever the beat detector found.

The offsets and factors on the features bring each to about unit size, and the shipped network was
trained on exactly these.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from ...stream.events import Samples
from ...stream.kernels import inlined, kernel
from ...stream.lockstep import Steps, run_alone
from ...stream.stage import Stage
from .networks import Network, load_network
from .ventricular import normalise

BEATS, SPAN_S = 48, 40.0  # a verdict rests on at most this many beats, and none older than this
BEFORE, AFTER = 53, 11  # the samples kept around each R-peak: from -424 ms to 88 ms
WIDTH = BEFORE + AFTER
WINDOW = 10 * RATE_HZ
INTERVAL_FEATURES, SHAPE_FEATURES = 10, 8
# The network's classes.
CLASSES = 3
NO_FIBRILLATION, FIBRILLATION, UNREADABLE = range(CLASSES)

LEAST_BEATS, LEAST_SPAN_S = 6, 6.0
_EVERY_S = 3.0
# A full span of beats that is this unlikely to be fibrillation is judged less often, to save CPU.
_CALM_PROBABILITY, _CALM_SPAN_S, _CALM_EVERY_S = 0.02, 30.0, 9.0
_LONGEST_INTERVAL_S = 3.5  # anything longer is a break in the record of beats
# These samples of a shape are the start of the QRS complex, and the limits of the P wave.
_QRS, _P_START, _P_END = BEFORE - 7, BEFORE - 35, BEFORE - 9


@dataclass(frozen=True, slots=True)
class AtrialVerdict:
    """The atrial rhythm at the beat at `time_s`, counted from the conditioner's first sample."""

    time_s: float
    is_fibrillation: bool | None  # None while the beats are too few or too noisy to judge
    probability: float  # of fibrillation, before hysteresis; NaN if it was not computed


class AtrialFibrillationDetector(Stage[float, AtrialVerdict | None]):
    """Judges the last 48 beats of one lead every three seconds, whatever its gain and polarity.

    Push every detected R-peak, ectopic or not, as its position among the conditioned samples
    (`ecg.index_of(peak)`). The first verdict needs six beats over six seconds.
    """

    def __init__(self, ecg: EcgConditioner, network: Network | None = None) -> None:
        self._ecg = ecg
        self._network = network or load_network("atrial")
        self._shapes = np.zeros((BEATS, WIDTH), dtype=np.float32)
        self._times_s = np.full(BEATS, -np.inf)
        self._count = 0
        self._next_s = self._calm_until_s = 0.0
        self._window_logits = np.zeros(CLASSES)  # a mean in which old windows fade
        self._window_weight = self._window_s = 0.0
        self._is_fibrillation: bool | None = None

    def push(self, r_peak: float, /) -> AtrialVerdict | None:
        """Take the next R-peak, and return a verdict if one is due."""
        return run_alone(self.steps(r_peak))

    def steps(self, r_peak: float) -> Steps[AtrialVerdict | None]:
        """`push`, for running in lockstep."""
        index, time_s, slot = round(r_peak), r_peak / RATE_HZ, self._count % BEATS
        self._shapes[slot] = self._ecg.read(index - BEFORE, index + AFTER)
        self._times_s[slot] = time_s
        self._count += 1
        if time_s < self._next_s:
            return None
        self._next_s = time_s + _EVERY_S
        if time_s < self._calm_until_s:
            return AtrialVerdict(time_s, False, np.nan)
        *features, span_s = describe(self._shapes, self._times_s, slot)
        if span_s < LEAST_SPAN_S:
            self._is_fibrillation, self._next_s = None, time_s
            return AtrialVerdict(time_s, None, np.nan)
        window = self._ecg.read(index + AFTER - WINDOW, index + AFTER)
        normalise(window)
        from_beats, from_window = yield self._network.step, (*features, window[np.newaxis])
        _, probability, unreadable = self._combine(from_beats[0], from_window[0], time_s)
        self._is_fibrillation = self._decide(probability, unreadable, span_s)
        if probability + unreadable < _CALM_PROBABILITY and span_s > _CALM_SPAN_S:
            self._calm_until_s = time_s + _CALM_EVERY_S
        return AtrialVerdict(time_s, self._is_fibrillation, probability)

    def _combine(self, from_beats: Samples, from_window: Samples, time_s: float) -> list[float]:
        """The probability of each class, from the logits of the beats and of the recent windows."""
        settings = self._network.settings
        self._window_weight *= math.exp((self._window_s - time_s) / settings["window_memory_s"])
        self._window_weight, self._window_s = self._window_weight + 1, time_s
        self._window_logits += (from_window - self._window_logits) / self._window_weight
        share = settings["window_share"]
        odds = np.exp((1 - share) * from_beats + share * self._window_logits)
        return (odds / odds.sum()).tolist()

    def _decide(self, probability: float, unreadable: float, span_s: float) -> bool | None:
        """Apply hysteresis: between the two thresholds, the last verdict stays."""
        settings = self._network.settings
        if unreadable > settings["most_unreadable"]:
            return None
        if probability >= settings["onset_probability"]:
            return True
        if probability <= settings["release_probability"]:
            return False
        if self._is_fibrillation is None and span_s >= settings["undecided_s"]:
            return False
        return self._is_fibrillation


@inlined
def _correlation(first: Samples, second: Samples) -> float:
    sum_1 = sum_2 = squares_1 = squares_2 = product = np.float32(0)
    for index in range(len(first)):
        sum_1 += first[index]
        sum_2 += second[index]
        squares_1 += first[index] * first[index]
        squares_2 += second[index] * second[index]
        product += first[index] * second[index]
    count = len(first)
    spread = (squares_1 - sum_1 * sum_1 / count) * (squares_2 - sum_2 * sum_2 / count)
    return (product - sum_1 * sum_2 / count) / np.sqrt(max(spread, 0) + 1e-12)


@kernel("void(f8[::1], f4[:, ::1])")
def describe_intervals(times_s: NDArray[np.float64], features: Samples) -> None:
    """Fill one column for each beat's interval. The newest beat takes the last column.

    Ectopy is irregular too, but it repeats itself. So besides its change, each interval has the
    distance to the nearest earlier interval, pair and triple.
    """
    count = len(times_s)
    logs = np.full(count, np.nan)
    for beat in range(1, count):
        if 0.1 < times_s[beat] - times_s[beat - 1] < _LONGEST_INTERVAL_S:
            logs[beat] = np.log(times_s[beat] - times_s[beat - 1])
    median = np.nanmedian(logs)
    for beat in range(1, count):
        if np.isnan(logs[beat]):
            continue
        single = pair = triple = 0.3
        for earlier in range(1, beat):
            distance = abs(logs[beat] - logs[earlier])
            single = distance if distance < single else single
            second = abs(logs[beat - 1] - logs[earlier - 1])
            if distance < triple and second < triple:
                pair = min(pair, max(distance, second))
                third = abs(logs[beat - 2] - logs[earlier - 2]) if earlier > 1 else np.nan
                if third < triple:
                    triple = max(distance, second, third)
        step = 0.0 if np.isnan(logs[beat - 1]) else logs[beat] - logs[beat - 1]
        column = features[:, BEATS - count + beat]
        column[0] = 1  # This tells an interval from the padding.
        column[1] = 2 * logs[beat] + 0.6
        column[2] = 4 * (logs[beat] - median)
        column[3] = np.tanh(6 * step)
        column[4] = np.log(abs(step) + 0.01) + 3
        column[5] = np.log(abs(logs[beat] - median) + 0.01) + 3
        column[6] = np.log(single + 0.01) + 3
        column[7] = np.log(pair + 0.01) + 3
        column[8] = np.log(triple + 0.01) + 3
        column[9] = min(beat, 16) / 16  # Early beats have had little to be compared with.


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1])", reorder=True)
def _describe_shapes(shapes: Samples, features: Samples, averages: Samples) -> None:
    """Compare each beat with the usual one, and fill in that beat and the spread around it.

    P waves keep their place before the QRS complex and survive averaging. Fibrillatory waves
    do not, and show in the spread.
    """
    count = len(shapes)
    sizes = np.empty(count, dtype=np.float32)
    usual = np.zeros(WIDTH, dtype=np.float32)
    for beat in range(count):
        shapes[beat] -= shapes[beat, _P_START:_QRS].mean()
        sizes[beat] = shapes[beat, _QRS:].max() - shapes[beat, _QRS:].min() + 1e-20
    size = np.median(sizes)
    for beat in range(count):
        for sample in range(WIDTH):
            shapes[beat, sample] /= size
            usual[sample] += shapes[beat, sample] * size / max(sizes[beat], size) / count
    # Average again, with little weight on ectopic and noisy beats.
    weights = np.empty(count, dtype=np.float32)
    for beat in range(count):
        distance = 0.0
        for sample in range(_P_START, WIDTH):
            distance += (shapes[beat, sample] - usual[sample]) ** 2
        weights[beat] = distance
    weights = 1 / (weights + np.median(weights) + np.float32(1e-6)) ** 2
    weights /= weights.sum()
    usual[:] = 0
    for beat in range(count):
        for sample in range(WIDTH):
            usual[sample] += weights[beat] * shapes[beat, sample]
    spread, others = np.zeros(WIDTH, dtype=np.float32), np.empty(WIDTH, dtype=np.float32)
    # The rows are the P wave's slopes in this beat, in the others' mean, and in the beat before.
    slopes = np.zeros((3, _P_END - _P_START), dtype=np.float32)
    for beat in range(count):
        shape, weight = shapes[beat], weights[beat]
        for sample in range(WIDTH):
            others[sample] = (usual[sample] - weight * shape[sample]) / (1.0001 - weight)
            spread[sample] += weight * abs(shape[sample] - others[sample])
        residual = roughness = 0.0
        for sample in range(_P_START, _P_END):
            residual += abs(shape[sample] - others[sample])
            roughness += abs(shape[sample - 1] - 2 * shape[sample] + shape[sample + 1])
            slopes[2, sample - _P_START] = slopes[0, sample - _P_START]
            slopes[0, sample - _P_START] = shape[sample + 1] - shape[sample - 3]
            slopes[1, sample - _P_START] = others[sample + 1] - others[sample - 3]
        column = features[:, BEATS - count + beat]
        column[0] = -np.log(1.02 - _correlation(shape[_QRS:], others[_QRS:])) - 2
        column[1] = 2 * np.log(min(max(sizes[beat] / size, 0.2), 5))
        column[2] = 2 * _correlation(shape[_P_START:_P_END], others[_P_START:_P_END])
        column[3] = 2 * _correlation(slopes[0], slopes[1])
        column[4] = 2 * _correlation(slopes[0], slopes[2])
        column[5] = 2 * _correlation(slopes[0, 10:], slopes[1, 10:])
        column[6] = np.log(min(residual, 50) + 0.05)
        column[7] = np.log(min(roughness, 50) + 0.05)
    # The larger deflection is turned upwards, so polarity changes nothing.
    sign = 1 if usual[_QRS:].max() > -usual[_QRS:].min() else -1
    for sample in range(WIDTH):
        averages[0, sample] = np.arcsinh(12 * sign * usual[sample])
        averages[1, sample] = np.log(min(spread[sample], 5) + 0.003) + 3.5


@kernel("Tuple((f4[:, :, ::1], f4[:, :, ::1], f8))(f4[:, ::1], f8[::1], i8)")
def describe(
    shapes: Samples, times_s: NDArray[np.float64], newest: int
) -> tuple[Samples, Samples, float]:
    """The network's two inputs for the beats up to `newest`, and the seconds that they span.

    The arrays may be rings. Beats with lost samples are left out, and the intervals start
    afresh after them. The span is zero if too few beats are left.
    """
    beats = np.zeros((1, INTERVAL_FEATURES + SHAPE_FEATURES, BEATS), dtype=np.float32)
    averages = np.zeros((1, 2, WIDTH), dtype=np.float32)
    kept_s, kept = np.empty(BEATS), np.empty((BEATS, WIDTH), dtype=np.float32)
    first, break_s, span_s = BEATS, 0.0, 0.0
    for age in range(min(BEATS, len(times_s))):
        beat = (newest - age) % len(times_s)
        if not 0 <= times_s[newest] - times_s[beat] <= SPAN_S:
            break
        if np.isnan(shapes[beat].sum()):
            break_s += _LONGEST_INTERVAL_S
            continue
        first -= 1
        kept_s[first], kept[first] = times_s[beat] - break_s, shapes[beat]
        if first < BEATS - 1 and kept_s[first + 1] - kept_s[first] < _LONGEST_INTERVAL_S:
            span_s += kept_s[first + 1] - kept_s[first]
    if BEATS - first < LEAST_BEATS:
        return beats, averages, 0.0
    describe_intervals(kept_s[first:], beats[0, :INTERVAL_FEATURES])
    _describe_shapes(kept[first:], beats[0, INTERVAL_FEATURES:], averages[0])
    return beats, averages, span_s
