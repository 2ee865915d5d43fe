"""Rolling cardiac time intervals (Elnaggar 2022)."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from ..beats.gate import RmsGate
from ..beats.selector import BeatSelector
from ..events import Samples
from ..filters import VALVE_BAND
from ..tick import Tick

_TRIANGLE = np.bartlett(21) / 10


@dataclass(frozen=True, slots=True)
class Intervals:
    pep_ms: float | None
    lvet_ms: float | None
    tst_ms: float | None
    tdt_ms: float | None
    pep_lvet_ratio: float | None
    pep_corrected_ms: float | None
    lvet_corrected_ms: float | None
    tst_corrected_ms: float | None
    heart_rate_bpm: float
    beats: int


@dataclass(frozen=True, slots=True, eq=False)
class Ensemble:
    rate_hz: float
    envelope: Samples
    waveform: Samples
    opening_s: float | None
    closing_s: float | None


class IntervalMeter:
    def __init__(self, picking: str = "windows") -> None:
        self.ensemble: Ensemble | None = None
        self._gate = RmsGate(1)
        self._selector = BeatSelector(240, 12, stages=2)
        self._beats: deque[tuple[float, float, Samples]] = deque(maxlen=64)

    def step(self, tick: Tick) -> Intervals | None:
        if not tick.signals.share_clock("ecg", "acc_z"):
            return None
        for cycle in tick.cycles:
            samples = tick.signals.filtered(["acc_z"], cycle.start_s, cycle.end_s, VALVE_BAND)
            if samples is not None:
                scaled, calm = self._gate.push(samples)
                if calm and self._selector.push(scaled[0]).selected:
                    beat = np.pad(scaled[0], (0, 240))[:240]
                    self._beats.append((cycle.end_s, cycle.rr_s, beat))
        fresh = [beat for beat in self._beats if beat[0] > tick.now_s - 30]
        if len(fresh) < 5 or not (tick.final or tick.now_s % 5 == 0):
            return None
        rr_ms = 1000 * float(np.mean([beat[1] for beat in fresh]))
        waves = np.array([beat[2] for beat in fresh])
        envelope = np.convolve(np.abs(waves).mean(0), _TRIANGLE, "same").astype(np.float32)
        peaks, shape = find_peaks(envelope, prominence=0)
        if len(peaks) < 2:
            return None
        pep, tst = sorted((peaks[np.argsort(shape["prominences"])[-2:]] * 2.5).tolist())
        self.ensemble = Ensemble(400, envelope, waves.mean(0), pep / 1000, tst / 1000)
        bpm, lvet = 60000 / rr_ms, tst - pep
        corrected = pep + 0.4 * (bpm - 60), lvet + 1.65 * (bpm - 60), tst + 2.05 * (bpm - 60)
        return Intervals(pep, lvet, tst, rr_ms - tst, pep / lvet, *corrected, bpm, len(fresh))
