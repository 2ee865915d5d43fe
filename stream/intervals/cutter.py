"""From cardiac cycles to judged beats of valve vibration (Elnaggar 2022)."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..beats.gate import RmsGate
from ..beats.selector import BeatSelector
from ..events import Samples
from ..filters import VALVE_BAND
from ..signals import Signals, grid_index
from ..tick import Cycle, Tick

RATE_HZ = VALVE_BAND.rate_hz
LEAD_IN = 40  # samples before the R-peak, so that smoothing has no edge near the opening
LENGTH = LEAD_IN + 320  # up to 0.8 s after it, which holds systole at any rate

_SLOWEST_SENSOR_HZ = 190  # twice the top of the band, less what a nominal 200 Hz may lack
_COMPARED_SAMPLES = 200  # 0.5 s: systole
_WARP_SAMPLES = 8
_PREMATURE = 0.8  # of the recent mean interval
_FAINTEST_RMS = 0.1  # of the running median: the axis has died


class ValveBeat(NamedTuple):
    cycle: Cycle
    samples: Samples  # from `LEAD_IN` before R to the next R or `LENGTH`, in running median RMS
    ecg_mv: Samples  # over the same span
    rms: float
    usable: bool  # it passed the RMS gate, and is not premature
    selected: bool  # and it passed both stages of DTW
    likeness: float


def unfit_sensors(signals: Signals) -> str | None:
    """Why these sensors can give no time intervals, if they cannot."""
    accelerometer = signals.source("acc_z")
    if accelerometer is None or not signals.has("ecg", "acc_z"):
        return "time intervals need both ecg and acc_z"
    if not signals.share_clock("ecg", "acc_z"):
        return "time intervals need ecg and acc_z from one device, on one clock"
    if accelerometer.rate_hz < _SLOWEST_SENSOR_HZ:
        return f"time intervals need acc_z at 200 Hz or more, not {accelerometer.rate_hz:.0f} Hz"
    return None


class BeatCutter:
    """Cuts `acc_z` at the R-peaks, and puts each beat through the RMS gate and two-stage DTW."""

    def __init__(self) -> None:
        self._gate = RmsGate(channels=1)
        self._selector = BeatSelector(_COMPARED_SAMPLES, _WARP_SAMPLES, stages=2)
        self._cycles: deque[Cycle] = deque(maxlen=8)

    def step(self, tick: Tick) -> list[ValveBeat]:
        """A beat for each of the tick's cycles that was recorded whole."""
        if not tick.cycles or unfit_sensors(tick.signals):
            return []
        return [beat for cycle in tick.cycles if (beat := self._cut(cycle, tick.signals))]

    def _cut(self, cycle: Cycle, signals: Signals) -> ValveBeat | None:
        premature = self._is_premature(cycle)
        self._cycles.append(cycle)
        start_s = (grid_index(cycle.start_s, RATE_HZ) - LEAD_IN) / RATE_HZ
        block = signals.filtered(("acc_z",), start_s, cycle.end_s, VALVE_BAND)
        if block is None:
            return None
        (scaled,), calm = self._gate.push(block)
        rms = math.sqrt(scaled @ scaled / len(scaled))
        usable = calm and rms > _FAINTEST_RMS and not premature
        selected, likeness = self._selector.push(scaled[LEAD_IN:]) if usable else (False, 0.0)
        samples = scaled[:LENGTH].copy()
        ecg_mv = _rough_ecg(signals, start_s, len(samples))
        return ValveBeat(cycle, samples, ecg_mv, rms, usable, selected, likeness)

    def _is_premature(self, cycle: Cycle) -> bool:
        """A heart that has had no time to fill ejects briefly, or not at all."""
        cycles = self._cycles
        if not cycles or cycle.start_s - cycles[-1].end_s > 0.01:
            return False
        return cycles[-1].rr_s < _PREMATURE * sum(c.rr_s for c in cycles) / len(cycles)


def _rough_ecg(signals: Signals, start_s: float, length: int) -> Samples:
    """The ECG on a beat's grid, to within a sample: enough for the T wave, and cheap."""
    raw_mv = signals.raw("ecg", start_s, start_s + length / RATE_HZ)
    if not len(raw_mv) or not math.isfinite(level_mv := float(raw_mv.sum()) / len(raw_mv)):
        return np.zeros(length, dtype=np.float32)
    return raw_mv[np.arange(length) * len(raw_mv) // length] - np.float32(level_mv)
