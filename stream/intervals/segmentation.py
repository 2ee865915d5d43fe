"""Cutting the seismocardiogram into beats for the time intervals (Elnaggar 2022).

Beats are aligned on a fiducial point of the running mean QRS complex, not on the detector's mark.
Where the R and S waves are of similar size, the detector keeps to whichever it met first, so its
mark can differ by 20 to 40 ms between two recordings of one person. The fiducial point depends only
on the shape of the QRS complex, and moves smoothly with it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..beats.selection import BeatSelector, RmsGate
from ..events import Samples
from ..filters import VALVE_BAND
from ..kernels import kernel
from ..signals import Signals, grid_index
from ..stage import Stage
from ..tick import Cycle, Tick

RATE_HZ = VALVE_BAND.rate_hz
# A beat starts this many samples before the R-peak, so that smoothing has no edge effect at the
# aortic opening. It ends at most 0.8 s after the R-peak, which holds systole at any heart rate.
LEAD_IN = 40
LENGTH = LEAD_IN + 320

_MIN_SENSOR_HZ = 190  # The band needs 200 Hz, and a nominal 200 Hz may run a little slow.
_COMPARED_SAMPLES = 200  # DTW compares the first 0.5 s, which is systole.
_WARP_SAMPLES = 8
_PREMATURE_RR_RATIO = 0.8  # A beat is premature below this share of the recent mean RR interval.
_MIN_RMS = 0.1  # Below this share of the running median RMS, the axis is taken to be dead.

# The fiducial point's distances, in samples at `RATE_HZ`.
_MARGIN = 48  # The mean QRS extends this far to each side of the detector's mark.
_REACH = 24  # Another deflection of the same QRS lies at most this far from the mark.
_SAME_DEFLECTION = 4  # Marks this close together are on the same deflection.
_FLANK = 12  # A deflection's size is measured over this much on each side.
_WEIGHT_HALVING = 10  # A deflection this much later must be twice as large to count the same.

_MIN_QRS_CORRELATION = 0.8  # A beat must match the mean QRS this well to realign it.
_MEMORY_BEATS = 16

QRS_TIMES_S = np.arange(-_MARGIN, _MARGIN + 1) / RATE_HZ

Curve = NDArray[np.float64]


class ValveBeat(NamedTuple):
    """One beat of `acc_z` in the band of the valve vibrations, with the ECG of the same span.

    Both start `LEAD_IN` samples before the R-peak, and end at the next one or at `LENGTH`.
    """

    cycle: Cycle
    samples: Samples  # The unit is the running median RMS.
    ecg_mv: Samples  # Gaps are NaN.
    rms: float
    usable: bool  # The beat passed the RMS gate and is not premature.
    selected: bool  # The beat is usable and passed both stages of DTW selection.
    correlation: float  # This is with the mean of the other recent beats.


def unsuitable_sensors(signals: Signals) -> str | None:
    """Return the reason why these sensors cannot give time intervals, or None if they can."""
    accelerometer = signals.source("acc_z")
    if accelerometer is None or not signals.has("ecg", "acc_z"):
        return "time intervals need both ecg and acc_z"
    if not signals.share_clock("ecg", "acc_z"):
        return "time intervals need ecg and acc_z from one device, on one clock"
    if accelerometer.rate_hz < _MIN_SENSOR_HZ:
        return f"time intervals need acc_z at 200 Hz or more, not {accelerometer.rate_hz:.0f} Hz"
    return None


class ValveBeatSegmenter(Stage[Tick, list[ValveBeat]]):
    """Cuts `acc_z` at the R-peaks, and puts each beat through the RMS gate and two-stage DTW."""

    def __init__(self) -> None:
        self._gate = RmsGate(channels=1)
        self._selector = BeatSelector(_COMPARED_SAMPLES, _WARP_SAMPLES, stages=2)
        self._fiducial = FiducialTracker()
        self._recent_rr_s: deque[float] = deque(maxlen=8)
        self._last_end_s = -math.inf

    def push(self, tick: Tick) -> list[ValveBeat]:
        """Return a beat for each cycle without a gap. Many cycles in one tick cost far less."""
        cycles, signals = tick.cycles, tick.signals
        if not cycles or unsuitable_sensors(signals):
            return []
        first = grid_index(cycles[0].start_s, RATE_HZ) - _MARGIN - LEAD_IN
        span_s = first / RATE_HZ, cycles[-1].end_s + (_MARGIN + 2) / RATE_HZ
        (ecg_mv,) = signals.read(("ecg",), *span_s, RATE_HZ)
        whole = signals.filtered(("acc_z",), *span_s, VALVE_BAND)
        beats = []
        for cycle in cycles:
            premature = self._is_premature(cycle)
            mark = grid_index(cycle.start_s, RATE_HZ) - first
            peak = mark + self._fiducial.push(ecg_mv[mark - _MARGIN : mark + _MARGIN + 1])
            low, high = round(peak) - LEAD_IN, round(peak + cycle.rr_s * RATE_HZ)
            if whole is None:
                beat_s = (first + low) / RATE_HZ, (first + high) / RATE_HZ
                block = signals.filtered(("acc_z",), *beat_s, VALVE_BAND)
            else:
                block = whole[:, low:high]
            if block is not None:
                beats.append(self._classify(cycle, block, ecg_mv[low:high], premature))
        return beats

    def _classify(
        self, cycle: Cycle, block: Samples, ecg_mv: Samples, premature: bool
    ) -> ValveBeat:
        gated, passes_gate = self._gate.push(block)
        scaled = gated[0]
        rms = math.sqrt(scaled.dot(scaled) / len(scaled))
        usable = passes_gate and rms > _MIN_RMS and not premature
        selected, correlation = self._selector.push(scaled[LEAD_IN:]) if usable else (False, 0.0)
        return ValveBeat(
            cycle, scaled[:LENGTH], ecg_mv[:LENGTH], rms, usable, selected, correlation
        )

    def _is_premature(self, cycle: Cycle) -> bool:
        """Record the cycle. A premature beat has no time to fill, and ejects briefly if at all."""
        rr_s, follows = self._recent_rr_s, cycle.start_s - self._last_end_s <= 0.01
        premature = follows and rr_s[-1] < _PREMATURE_RR_RATIO * sum(rr_s) / len(rr_s)
        rr_s.append(cycle.rr_s)
        self._last_end_s = cycle.end_s
        return premature


def fiducial_time_s(qrs_mv: Curve) -> float:
    """Return the time of the fiducial point in a QRS complex that is sampled at `QRS_TIMES_S`."""
    return _fiducial_offset(qrs_mv) / RATE_HZ


class FiducialTracker(Stage[Samples, float]):
    """Keeps the running mean QRS complex, centred on the detector's latest mark."""

    def __init__(self) -> None:
        self._mean_mv = np.zeros(2 * _MARGIN + 1)

    def push(self, ecg_mv: Samples) -> float:
        """Take the ECG centred on a mark, and return the samples from it to the fiducial point."""
        _update_mean_qrs(ecg_mv, self._mean_mv)
        return _fiducial_offset(self._mean_mv)


@kernel("f8(f8[::1], f4[::1])", reorder=True)
def _correlation(first: Curve, second: Samples) -> float:
    """Return Pearson's correlation of `first` with the start of `second`."""
    count, a, b, aa, bb, ab = len(first), 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(count):
        x, y = first[index], np.float64(second[index])
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    return (count * ab - a * b) / math.sqrt((count * aa - a * a) * (count * bb - b * b) + 1e-30)


@kernel("void(f4[::1], f8[::1])")
def _update_mean_qrs(ecg_mv: Samples, mean_mv: Curve) -> None:
    """Add a beat to the mean. If the mark has moved to another deflection, realign the mean."""
    for value_mv in ecg_mv:
        if not math.isfinite(value_mv):
            return
    core_mv, best_fit, slide = (
        mean_mv[_MARGIN - _REACH : _MARGIN + _REACH + 1],
        _MIN_QRS_CORRELATION,
        0,
    )
    for lag in range(-_REACH, _REACH + 1):
        fit = _correlation(core_mv, ecg_mv[_MARGIN - _REACH + lag :])
        if fit > best_fit:
            best_fit, slide = fit, lag if abs(lag) > _SAME_DEFLECTION else 0
    old_mv = mean_mv.copy()
    for index in range(len(mean_mv)):
        kept_mv = old_mv[min(max(index - slide, 0), 2 * _MARGIN)]
        mean_mv[index] = kept_mv + (ecg_mv[index] - kept_mv) / _MEMORY_BEATS


@kernel("f8(f8[::1])")
def _fiducial_offset(qrs_mv: Curve) -> float:
    """Return the offset from the centre to the first large deflection.

    It is a weighted mean over all extrema, so it lies between two deflections of similar size.
    """
    offsets, sizes, count = np.empty(2 * _REACH + 1), np.empty(2 * _REACH + 1), 0
    for index in range(_MARGIN - _REACH, _MARGIN + _REACH + 1):
        before, after = qrs_mv[index] - qrs_mv[index - 1], qrs_mv[index] - qrs_mv[index + 1]
        if before * after > 0:
            sign, rise, fall = np.sign(before), 0.0, 0.0
            for step in range(1, _FLANK + 1):
                rise = max(rise, sign * (qrs_mv[index] - qrs_mv[index - step]))
                fall = max(fall, sign * (qrs_mv[index] - qrs_mv[index + step]))
            offsets[count] = index - _MARGIN + 0.5 * (before - after) / (before + after)
            sizes[count] = min(rise, fall)
            count += 1
    apex = 0.0
    # The first pass finds the largest deflection. The second favours earlier ones of similar size.
    for preference in (1.0, 2.0):
        total, moment = 1e-300, 0.0
        for extremum in range(count):
            earliness = min(max((apex - offsets[extremum]) / _WEIGHT_HALVING, -1), 1)
            weight = (sizes[extremum] * preference**earliness) ** 4
            total += weight
            moment += weight * offsets[extremum]
        apex = moment / total
    return apex
