"""The shapes of a patient's latest beats. Only for the analysis thread."""

from collections import deque
from typing import Any

from ....stream.events import Samples
from ....stream.filters import BEAT_BAND
from ....stream.intervals.meter import Ensemble
from ....stream.tick import Cycle, Tick
from .packing import packed

_KEPT = 16
_SHOWN_SAMPLES = round(0.6 * BEAT_BAND.rate_hz)
_SHOWN_FOR_S = 30.0


class RecentBeats:
    """Watches every patient all the time, so that a page has beats to show when it opens."""

    def __init__(self) -> None:
        self._beats: deque[tuple[Cycle, bool, Samples]] = deque(maxlen=_KEPT)

    def note(self, tick: Tick) -> None:
        for beat in tick.beats:
            row = beat.channels.index("acc_z") if "acc_z" in beat.channels else 0
            self._beats.append(
                (beat.cycle, beat.selected, beat.samples[row, :_SHOWN_SAMPLES].copy())
            )

    def shown(self, now_s: float) -> list[dict[str, Any]]:
        return [
            packed(samples)
            | {
                "rate_hz": BEAT_BAND.rate_hz,
                "start_s": cycle.start_s,
                "end_s": cycle.end_s,
                "selected": bool(selected),
            }
            for cycle, selected, samples in self._beats
            if cycle.end_s > now_s - _SHOWN_FOR_S
        ]


def shown_ensemble(ensemble: Ensemble) -> dict[str, Any]:
    return {
        "rate_hz": ensemble.rate_hz,
        "waveform": packed(ensemble.waveform),
        "envelope": packed(ensemble.envelope),
        "opening_s": ensemble.opening_s,
        "closing_s": ensemble.closing_s,
    }
