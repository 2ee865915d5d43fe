"""Describes each beat for the beat classifier: its shape, its timing and the noise around it.

Beats are clustered by QRS shape into a few templates. The dominant template stands for the
patient's own conducted beat: it is frequent, narrow and not premature. Every measure is relative
to it, so gain and polarity change nothing.

Intervals are natural logarithms of seconds. The offsets and factors on the measures bring each to
about unit size, and the shipped network was trained on exactly these. The kernels call each other,
so they share this file: Numba's cache would not notice a change in another.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernels import inlined, kernel
from ..stage import Stage
from .conditioning import RATE_HZ, EcgConditioner

BEFORE, AFTER = 50, 30  # samples of a beat on each side of its R-peak: 400 and 240 ms
WIDTH = BEFORE + AFTER
WAVES = 3  # the beat, the dominant template, and their difference
MEASURES = 97
FEATURES = WAVES * WIDTH + MEASURES

# The parts of a beat, as (first, end) samples.
_P = (BEFORE - 34, BEFORE - 8)
_QRS = (BEFORE - 12, BEFORE + 15)
_ST = (BEFORE + 10, WIDTH)
_LAG = 6  # the detector may mark either the R or the S wave of one shape
_NOISE_BINS, _NOISE_BIN = 14, 16  # the 1.8 s before the QRS complex
_LOOKBACK = 256  # samples that are read before the R-peak
_TEMPLATES = 8
_SAME_SHAPE = 0.11  # a distance; at equal size, a correlation of 0.89
_MEMORY_S = 120.0  # the time constant with which a template's weight fades
_INTERVALS, _RECENT_INTERVALS = 48, 8
_LONGEST_INTERVAL_S = 3.0
_LARGEST_FEATURE = 5.0
_TINY = 1e-30

# The columns of the templates' statistics. All but the first two are running means.
_WEIGHT = 0  # about how many of the recent seconds its beats have filled
_COUNT = 1
_SHARE = 2  # of about the last ten beats
_PREMATURITY = 3  # the interval before its beats, less the recent ones; below 0 if they come early
_PAUSE = 4  # the same for the interval after its beats
_INTERVAL = 5
_DISTANCE = 6  # of its beats' QRS complexes from it
_SCATTER = 7  # the RMS difference of its beats from it, in one column for each part of the beat
_STATISTICS = _SCATTER + 3

# The slots of the remaining state.
_SEEN = 0  # the number of beats so far
_TIMED = 1  # the number of intervals that are held
_LAST_AT, _DOMINANT_AT = 2, 3  # the positions of the last beat, and of the last dominant one
_LAST_TEMPLATE = 4

Floats = NDArray[np.float64]


class BeatDescriber(Stage[Floats, NDArray[np.float32]]):
    """Turns R-peaks into rows of `FEATURES` numbers, reading the ECG from `conditioner`."""

    def __init__(self, conditioner: EcgConditioner) -> None:
        self._conditioner = conditioner
        self._templates = np.zeros((_TEMPLATES, WIDTH))
        self._statistics = np.zeros((_TEMPLATES, _STATISTICS))
        self._previous = np.zeros((2, WIDTH))
        self._intervals = np.zeros(_INTERVALS)
        self._state = np.array([0, 0, -np.inf, -np.inf, 0], dtype=np.float64)

    def push(self, positions: Floats, /) -> NDArray[np.float32]:
        """Describe the R-peaks at these ascending positions among the conditioned samples.

        `AFTER` samples past each should be known. A QRS complex in a gap gives a row of NaN.
        """
        ecg = self._conditioner
        state = self._templates, self._statistics, self._previous, self._intervals, self._state
        return _describe(positions, ecg.ring, ecg.written, *state)


@kernel("UniTuple(f8, 2)(f8[::1], f8[::1])", reorder=True)
def _align(padded: Floats, template: Floats) -> tuple[float, float]:
    """The least distance of a beat's QRS complex from a template's, and the lag that gives it.

    The distance is 0 for equal waves, 1 for unrelated ones and 2 for opposite ones.
    """
    wave = template[_QRS[0] : _QRS[1]]
    count, wave_sum, wave_squares = len(wave), 0.0, 0.0
    for index in range(count):
        wave_sum += wave[index]
        wave_squares += wave[index] ** 2
    best, best_lag, left, right, last = np.inf, 0, 0.0, 0.0, 0.0
    for lag in range(-_LAG, _LAG + 1):
        part = padded[_QRS[0] + _LAG + 2 + lag :]
        total = squares = products = 0.0
        for index in range(count):
            total += part[index]
            squares += part[index] ** 2
            products += part[index] * wave[index]
        energy = squares + wave_squares - (total**2 + wave_sum**2) / count
        distance = 1 - 2 * (products - total * wave_sum / count) / (energy + _TINY)
        if distance < best:
            best, best_lag, left = distance, lag, last
        elif lag == best_lag + 1:
            right = distance
        last = distance
    if abs(best_lag) == _LAG:
        return best, float(best_lag)
    offset = 0.5 * (left - right) / (left + right - 2 * best + 1e-12)
    return max(0.0, best - 0.25 * (left - right) * offset), best_lag + offset


@kernel("f8[::1](f8[::1], f8)", reorder=True)
def _shifted(padded: Floats, lag: float) -> Floats:
    """The beat at a fractional lag, by cubic interpolation, with its PR segment at zero."""
    whole = int(np.floor(lag))
    t, source, beat = lag - whole, padded[_LAG + 1 + whole :], np.empty(WIDTH)
    a, b = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
    c, d = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
    for i in range(WIDTH):
        beat[i] = a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3]
    beat -= beat[BEFORE - 18 : BEFORE - 8].mean()
    return beat


@kernel("UniTuple(f8, 3)(f8[::1], f8[::1], UniTuple(i8, 2))", reorder=True)
def _compare(beat: Floats, other: Floats, part: tuple[int, int]) -> tuple[float, float, float]:
    """The correlation, log size ratio and RMS difference of one part of two detrended beats."""
    x, y = beat[part[0] : part[1]], other[part[0] : part[1]]
    count = len(x)
    sum_x = sum_y = trend_x = trend_y = xx = yy = xy = 0.0
    for index in range(count):
        time = index - (count - 1) / 2
        sum_x, sum_y = sum_x + x[index], sum_y + y[index]
        trend_x, trend_y = trend_x + time * x[index], trend_y + time * y[index]
        xx, yy, xy = xx + x[index] ** 2, yy + y[index] ** 2, xy + x[index] * y[index]
    times = count * (count**2 - 1) / 12
    xx = max(xx - sum_x**2 / count - trend_x**2 / times, _TINY)
    yy = max(yy - sum_y**2 / count - trend_y**2 / times, _TINY)
    xy -= sum_x * sum_y / count + trend_x * trend_y / times
    difference = np.sqrt(max(xx + yy - 2 * xy, 0.0) / count)
    return xy / np.sqrt(xx * yy), 0.5 * np.log(xx / yy), difference


@kernel("UniTuple(f8, 2)(f8[::1])", reorder=True)
def _widths(beat: Floats) -> tuple[float, float]:
    """Two log measures of QRS width: its size over its slope, and how far its slopes spread."""
    wave = beat[_QRS[0] - 1 : _QRS[1]]
    level, energy, slopes, first, second = wave.mean(), _TINY, _TINY, 0.0, 0.0
    for index in range(1, len(wave)):
        slope = (wave[index] - wave[index - 1]) ** 2
        energy += (wave[index] - level) ** 2
        slopes, first, second = slopes + slope, first + slope * index, second + slope * index**2
    spread = max(second / slopes - (first / slopes) ** 2, 0.25)
    return 0.5 * np.log(energy / slopes / 4), 0.5 * np.log(spread / 9)


@kernel("UniTuple(i8, 2)(f8[:, ::1], f8[:, ::1])")
def _rank(templates: Floats, statistics: Floats) -> tuple[int, int]:
    """The dominant template, and the runner-up, which is the same one if there is no other."""
    best, second, best_score, second_score = 0, 0, -np.inf, -np.inf
    for index in range(_TEMPLATES):
        row = statistics[index]
        if row[_COUNT]:
            # In bigeminy both shapes are as frequent, but one comes early and before a pause.
            timing = min(max(row[_PREMATURITY] - row[_PAUSE], -0.5), 0.2)
            timing *= row[_COUNT] / (row[_COUNT] + 1)
            slowness, spread = _widths(templates[index])
            score = np.log(row[_WEIGHT] + _TINY) + 2 * timing - slowness - spread
            if score > best_score:
                second, second_score, best, best_score = best, best_score, index, score
            elif score > second_score:
                second, second_score = index, score
    return best, second if second_score > -np.inf else best


@inlined
def _put(row: Floats, at: int, values: tuple[float, ...]) -> int:
    """Write values from index `at` on, and return the next index, as every `_put_` does."""
    for offset, value in enumerate(values):
        row[at + offset] = value
    return at + len(values)


@inlined
def _compress(value: float) -> float:
    """A signed square root, so that a P wave still shows beside a QRS complex."""
    return value / np.sqrt(abs(value) + 0.05)


@kernel("f8(f8[::1], i8)")
def _interquartile_mean(values: Floats, count: int) -> float:
    """The mean of the middle half of the first `count` values, which bigeminy does not flip."""
    ordered = values[: max(count, 1)].copy()
    for end in range(1, len(ordered)):
        value, index = ordered[end], end
        while index and ordered[index - 1] > value:
            ordered[index] = ordered[index - 1]
            index -= 1
        ordered[index] = value
    return ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4].mean()


@kernel("i8(f8[::1], i8, f8, f8[::1], i8)")
def _put_timing(row: Floats, at: int, interval: float, earlier: Floats, known: int) -> int:
    """Write a log interval's relation to the `known` ones before it, which start at the latest."""
    recent = _interquartile_mean(earlier, min(known, _RECENT_INTERVALS))
    usual = _interquartile_mean(earlier, known)
    changes = np.abs(earlier[1:] - earlier[:-1])
    jitter = _interquartile_mean(changes, min(known - 1, _RECENT_INTERVALS))
    usual_jitter = _interquartile_mean(changes, known - 1)
    history = earlier[: max(known, 1)]
    longer, shorter = np.maximum(history - usual, 0).mean(), np.maximum(usual - history, 0).mean()
    early, step = interval - recent, interval - earlier[0]
    at = _put(row, at, (interval, recent, usual, 3 * early, 3 * (interval - usual)))
    at = _put(row, at, (np.tanh(8 * early), np.tanh(8 * step), 5 * longer, 5 * shorter))
    at = _put(row, at, (np.log(jitter + 0.01) + 3, np.log(usual_jitter + 0.01) + 3))
    for spread in (jitter, usual_jitter):
        at = _put(row, at, (np.arcsinh(early / (spread + 0.01)) / 2,))
    for back in range(4):
        row[at + back] = 3 * (interval - earlier[back]) if back < known else 0.0
    # A premature beat and its compensatory pause add up to two usual intervals.
    pair = np.log((np.exp(interval) + np.exp(earlier[0])) / np.exp(usual))
    similar_share = (np.abs(history - interval) < 0.05).mean()
    longer_share = (history > interval + 0.15).mean()
    return _put(row, at + 4, (np.tanh(4 * pair), similar_share, longer_share))


@kernel("i8(f8[::1], i8, f8[::1], f8)", reorder=True)
def _put_noise(row: Floats, at: int, ecg: Floats, size: float) -> int:
    """Write the RMS slope in each short span before the QRS complex, and the quietest levels."""
    end = _LOOKBACK - 10
    for span in range(_NOISE_BINS):
        part, total = ecg[end - (span + 1) * _NOISE_BIN - 1 :], 0.0
        for index in range(_NOISE_BIN):
            total += (part[index + 1] - part[index]) ** 2
        row[at + span] = np.log(np.sqrt(total / _NOISE_BIN) / size + 0.002) / 2 + 1.5
    levels = row[at : at + _NOISE_BINS]
    overall = np.log(ecg.std() / size + 0.01) + 1.5
    typical = _interquartile_mean(levels, _NOISE_BINS)
    return _put(row, at + _NOISE_BINS, (levels.min(), typical, overall))


@inlined
def _put_waves(row: Floats, beat: Floats, dominant: Floats, gain: float) -> int:
    """Write the beat, the dominant template and their difference, at the start of the row."""
    for index in range(WIDTH):
        row[index] = _compress(gain * beat[index])
        row[WIDTH + index] = _compress(gain * dominant[index])
        row[2 * WIDTH + index] = _compress(gain * (beat[index] - dominant[index]))
    return WAVES * WIDTH


@inlined
def _put_phase(row: Floats, at: int, interval: float, since_s: float, usual: Floats) -> int:
    """Write where a beat falls in the rhythm of the dominant beats, the last `since_s` ago."""
    since = np.log(min(max(since_s, 0.1), 10.0)) - usual[_INTERVAL]
    cycles = np.exp(since)
    on_time = np.cos(2 * np.pi * cycles) / (1 + cycles)
    return _put(row, at, (since, on_time, 3 * (interval - usual[_INTERVAL])))


@inlined
def _put_parts(
    row: Floats,
    at: int,
    beat: Floats,
    dominant: Floats,
    usual: Floats,
    previous: Floats,
    size: float,
) -> int:
    """Write how each part of a beat compares with the dominant template and the last two beats."""
    for column, part in enumerate((_P, _QRS, _ST)):
        correlation, ratio, difference = _compare(beat, dominant, part)
        scatter = np.log(usual[_SCATTER + column] + 0.003)
        excess = np.log(difference / size + 0.003) - scatter if usual[_COUNT] > 1 else 0.0
        at = _put(row, at, (correlation, ratio, excess, scatter / 2 + 1.5))
        for back in range(2):
            correlation, _, difference = _compare(beat, previous[back], part)
            at = _put(row, at, (correlation, np.log(difference / size + 0.003) / 2 + 1.5))
    return at


@inlined
def _put_template(
    row: Floats, at: int, widths: tuple[float, float], template: Floats, own: Floats, total: float
) -> int:
    """Write how much wider a beat is than a template, and the template's `own` statistics."""
    slowness, spread = _widths(template)
    at = _put(row, at, (3 * (widths[0] - slowness), 3 * (widths[1] - spread)))
    at = _put(row, at, (own[_WEIGHT] / (total + 1), own[_SHARE]))
    at = _put(row, at, (np.log1p(min(own[_COUNT], 30.0)) / 2, own[_INTERVAL]))
    return _put(row, at, (3 * own[_PREMATURITY], 3 * own[_PAUSE]))


@inlined
def _log_distance(distance: float) -> float:
    return np.log(distance + 0.003) / 2 + 1


@kernel("f8[::1](f4[::1], i8, i8)")
def _surroundings(ring: NDArray[np.float32], written: int, peak: int) -> Floats:
    """The ECG around a peak, held level across gaps; empty if the QRS complex is not all there."""
    ecg = np.full(_LOOKBACK + AFTER + _LAG + 3, np.nan)
    first = peak - _LOOKBACK
    start = max(first, 0, written - len(ring))
    slot = start % len(ring)
    for index in range(start, min(peak + AFTER, written)):
        ecg[index - first] = ring[slot]
        slot = slot + 1 if slot + 1 < len(ring) else 0
    if np.isnan(ecg[_LOOKBACK - 4 : _LOOKBACK + 5].sum()):
        return ecg[:0].copy()
    for index in range(_LOOKBACK, len(ecg)):
        if np.isnan(ecg[index]):
            ecg[index] = ecg[index - 1]
    for index in range(_LOOKBACK, -1, -1):
        if np.isnan(ecg[index]):
            ecg[index] = ecg[index + 1]
    return ecg


@kernel("UniTuple(i8, 2)(f8[::1], f8[:, ::1], f8[:, ::1])")
def _match(padded: Floats, templates: Floats, statistics: Floats) -> tuple[int, int]:
    """The heaviest template of the beat's shape, or -1; and the nearest template."""
    match, nearest, least = -1, 0, np.inf
    for index in range(_TEMPLATES):
        if statistics[index, _COUNT]:
            distance, _ = _align(padded, templates[index])
            heavier = match < 0 or statistics[index, _WEIGHT] > statistics[match, _WEIGHT]
            # In a clean signal, a ventricular beat that resembles the normal one is kept apart.
            limit = 0.04 + 3 * statistics[index, _DISTANCE] + 0.1 / statistics[index, _COUNT]
            if distance < min(limit, _SAME_SHAPE) and heavier:
                match = index
            if distance < least:
                nearest, least = index, distance
    return match, nearest


@kernel("void(f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8, f8, f8, f8)")
def _learn(
    beat: Floats,
    dominant: Floats,
    templates: Floats,
    statistics: Floats,
    match: int,
    interval: float,
    prematurity: float,
    size: float,
) -> None:
    """Add a beat to its template, and let the others fade."""
    interval_s = np.exp(interval)
    weight = min(interval_s, 1.0) * min(interval_s / 0.7, 1.0)
    slowness, spread = _widths(beat)
    usual_slowness, usual_spread = _widths(dominant)
    if interval_s < 0.6 and slowness + spread > usual_slowness + usual_spread + 0.4:
        weight *= 0.1  # A long ventricular tachycardia must not become the patient's normal.
    statistics[:, _WEIGHT] *= 1 - weight / _MEMORY_S
    statistics[:, _SHARE] *= 0.9
    row = statistics[match]
    row[_WEIGHT] += weight
    row[_SHARE] += 0.1
    row[_COUNT] += 1
    rate = 1 / min(row[_COUNT], 16)
    row[_PREMATURITY] += rate * (prematurity - row[_PREMATURITY])
    row[_INTERVAL] += rate * (interval - row[_INTERVAL])
    if row[_COUNT] > 1:
        for column, part in enumerate((_P, _QRS, _ST)):
            scatter = _compare(beat, templates[match], part)[2] / size
            row[_SCATTER + column] += (scatter - row[_SCATTER + column]) / min(row[_COUNT] - 1, 16)
    # Premature beats count for little, so that the template keeps the sinus P wave.
    rate *= 0.25 if prematurity < -0.12 and row[_COUNT] > 4 else 1.0
    for index in range(WIDTH):
        templates[match, index] += rate * (beat[index] - templates[match, index])


@kernel("f4[:, ::1](f8[::1], f4[::1], i8, f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])")
def _describe(
    positions: Floats,
    ring: NDArray[np.float32],
    written: int,
    templates: Floats,
    statistics: Floats,
    previous: Floats,
    intervals: Floats,
    state: Floats,
) -> NDArray[np.float32]:
    """Return a row of features for each beat, and update the last five arguments."""
    features = np.full((len(positions), FEATURES), np.nan, dtype=np.float32)
    row = np.zeros(FEATURES)
    for number, position in enumerate(positions):
        peak = int(position + 0.5)
        ecg = _surroundings(ring, written, peak)
        if not len(ecg):
            state[_LAST_AT] = position
            continue
        # This has room on both sides of the beat for any lag, and for interpolation.
        padded = ecg[_LOOKBACK - BEFORE - _LAG - 2 :]
        own = _shifted(padded, 0.0)
        if not state[_SEEN]:
            templates[0], previous[0], previous[1] = own, own, own
        first, second = _rank(templates, statistics)
        dominant, usual = templates[first], statistics[first]
        distance, lag = _align(padded, dominant)
        beat = _shifted(padded, lag if distance < 0.5 else 0.0)
        top, bottom = dominant[_QRS[0] : _QRS[1]].max(), dominant[_QRS[0] : _QRS[1]].min()
        size = top - bottom + _TINY
        gain = (2 if top + bottom >= 0 else -2) / size  # The larger deflection points up.
        at = _put_waves(row, beat, dominant, gain)

        # Timing. After a gap or a long pause the interval is unknown, and is taken as the last.
        time = peak + lag if distance < 2 * _SAME_SHAPE else position
        interval_s, known = (time - state[_LAST_AT]) / RATE_HZ, int(state[_TIMED])
        is_timed = interval_s < _LONGEST_INTERVAL_S
        interval = np.log(max(interval_s, 0.1)) if is_timed else intervals[0]
        if not known:
            intervals[:] = interval
        at = _put_timing(row, at, interval, intervals, known)
        at = _put_phase(row, at, interval, (time - state[_DOMINANT_AT]) / RATE_HZ, usual)
        at = _put(row, at, (1.0 * is_timed, 2 / np.sqrt(1 + state[_SEEN]), _log_distance(distance)))

        # Shape, against the dominant template, the two beats before and the other templates.
        at = _put_parts(row, at, beat, dominant, usual, previous, size)
        match, nearest = _match(padded, templates, statistics)
        similar = nearest if match < 0 else match
        similar_distance, similar_lag = _align(padded, templates[similar])
        widths, total_weight = _widths(beat), statistics[:, _WEIGHT].sum()
        at = _put(row, at, (2 * widths[0], 2 * widths[1]))
        at = _put(row, at, (1.0 * (match < 0), 1.0 * (match == first)))
        for index in (first, second, similar):
            at = _put_template(row, at, widths, templates[index], statistics[index], total_weight)
        second_distance, _ = _align(padded, templates[second])
        at = _put(row, at, (_log_distance(similar_distance), _log_distance(second_distance)))
        at = _put_noise(row, at, ecg, size)
        assert at == FEATURES
        for index in range(FEATURES):
            features[number, index] = min(max(row[index], -_LARGEST_FEATURE), _LARGEST_FEATURE)

        # Only now is the beat learnt from, so that it has not been compared with itself.
        prematurity = interval - _interquartile_mean(intervals, min(known, _RECENT_INTERVALS))
        if is_timed:
            last = statistics[int(state[_LAST_TEMPLATE])]
            last[_PAUSE] += (prematurity - last[_PAUSE]) / min(max(last[_COUNT], 1), 16)
            intervals[1:] = intervals[:-1].copy()
            intervals[0], state[_TIMED] = interval, min(known + 1, _INTERVALS)
        if match < 0:  # A new shape replaces the lightest template.
            match = int(statistics[:, _WEIGHT].argmin())
            statistics[match] = 0
        else:
            own, joined = _shifted(padded, similar_lag), statistics[match]
            joined[_DISTANCE] += (similar_distance - joined[_DISTANCE]) / min(joined[_COUNT], 32)
        _learn(own, dominant, templates, statistics, match, interval, prematurity, size)
        previous[1] = previous[0]
        previous[0] = beat
        state[_SEEN], state[_LAST_AT], state[_LAST_TEMPLATE] = state[_SEEN] + 1, time, match
        if match == first:
            state[_DOMINANT_AT] = time
    return features
