"""From cardiac cycles to judged beats of valve vibration (Elnaggar 2022)."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..beats.gate import RmsGate
from ..beats.selector import BeatSelector
from ..events import Samples
from ..filters import VALVE_BAND
from ..signals import Signals, grid_index
from ..tick import Cycle
from .origin import MARGIN, Origin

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
    ecg_mv: Samples  # over the same span, with NaN in gaps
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
        self._origin = Origin()
        self._recent_rr_s: deque[float] = deque(maxlen=8)
        self._last_end_s = -math.inf

    def cut(self, cycles: Sequence[Cycle], signals: Signals) -> list[ValveBeat]:
        """A beat for each cycle that was recorded whole. Several at once cost far less."""
        if not cycles or unfit_sensors(signals):
            return []
        first = grid_index(cycles[0].start_s, RATE_HZ) - MARGIN - LEAD_IN
        span_s = first / RATE_HZ, cycles[-1].end_s + (MARGIN + 2) / RATE_HZ
        (ecg_mv,) = signals.read(("ecg",), *span_s, RATE_HZ)
        whole = signals.filtered(("acc_z",), *span_s, VALVE_BAND)
        beats = []
        for cycle in cycles:
            premature = self._note(cycle)
            mark = grid_index(cycle.start_s, RATE_HZ) - first
            peak = mark + self._origin.offset(ecg_mv[mark - MARGIN : mark + MARGIN + 1])
            low, high = round(peak) - LEAD_IN, round(peak + cycle.rr_s * RATE_HZ)
            if whole is None:
                beat_s = (first + low) / RATE_HZ, (first + high) / RATE_HZ
                block = signals.filtered(("acc_z",), *beat_s, VALVE_BAND)
            else:
                block = whole[:, low:high]
            if block is not None:
                beats.append(self._judged(cycle, block, ecg_mv[low:high], premature))
        return beats

    def _judged(self, cycle: Cycle, block: Samples, ecg_mv: Samples, premature: bool) -> ValveBeat:
        gated, calm = self._gate.push(block)
        scaled = gated[0]
        rms = math.sqrt(scaled.dot(scaled) / len(scaled))
        usable = calm and rms > _FAINTEST_RMS and not premature
        selected, likeness = self._selector.push(scaled[LEAD_IN:]) if usable else (False, 0.0)
        return ValveBeat(cycle, scaled[:LENGTH], ecg_mv[:LENGTH], rms, usable, selected, likeness)

    def _note(self, cycle: Cycle) -> bool:
        """Whether it is premature: a heart with no time to fill ejects briefly, or not at all."""
        rr_s, follows = self._recent_rr_s, cycle.start_s - self._last_end_s <= 0.01
        premature = follows and rr_s[-1] < _PREMATURE * sum(rr_s) / len(rr_s)
        rr_s.append(cycle.rr_s)
        self._last_end_s = cycle.end_s
        return premature
