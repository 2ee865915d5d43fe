"""The shapes of a patient's latest beats."""

from collections.abc import Iterable
from typing import Any

from ....stream.filters import BEAT_BAND
from ....stream.intervals.meter import Ensemble
from ....stream.tick import MotionBeat
from .packing import packed

_SHOWN_SAMPLES = round(0.6 * BEAT_BAND.rate_hz)
_SHOWN_FOR_S = 30.0


def shown_beats(beats: Iterable[MotionBeat], now_s: float) -> list[dict[str, Any]]:
    return [_shown_beat(beat) for beat in beats if beat.cycle.end_s > now_s - _SHOWN_FOR_S]


def _shown_beat(beat: MotionBeat) -> dict[str, Any]:
    row = beat.channels.index("acc_z") if "acc_z" in beat.channels else 0
    return packed(beat.samples[row, :_SHOWN_SAMPLES]) | {
        "rate_hz": BEAT_BAND.rate_hz,
        "start_s": beat.cycle.start_s,
        "end_s": beat.cycle.end_s,
        "selected": bool(beat.selected),
    }


def shown_ensemble(ensemble: Ensemble) -> dict[str, Any]:
    return {
        "rate_hz": ensemble.rate_hz,
        "waveform": packed(ensemble.waveform),
        "envelope": packed(ensemble.envelope),
        "opening_s": ensemble.opening_s,
        "closing_s": ensemble.closing_s,
    }
