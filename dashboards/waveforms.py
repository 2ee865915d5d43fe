"""The waveforms that the live page draws, cut piece by piece from a patient's buffers."""

import math
from base64 import b64encode
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter, lfilter_zi

from ..stream.events import Samples
from ..stream.filters import BEAT_BAND
from ..stream.intervals.meter import Ensemble
from ..stream.messages import Payload
from ..stream.signals import Signals, grid_index
from ..stream.tick import MotionBeat
from ..stream.transforms.cwt import FilterBank, wavelet_bank
from .lanes import LANES, Lane, lanes_in, unbroken_runs

_TRACE_BACKLOG_S = 12.0
_SOUND_EDGE_S = 0.125  # The newest sound cannot be resampled yet.
# The resampler needs this many of a device's samples after each one that it gives.
_EDGE_SAMPLES, _LEAST_EDGE_TENTHS = 13, 1

# The scalogram's frequencies are shares of the sample rate: 5 to 67 Hz for motion, and 25 to 333 Hz
# for sound.
_FREQUENCIES = np.geomspace(1 / 3, 1 / 40, 28)
_COLUMNS_HZ = 100
_SCALOGRAM_BACKLOG_S = 11.0
# The newest columns lack the samples that follow them, so the next piece replaces them.
_REDRAWN_S = 1.0
_LEAD_IN_S = 1.0
# The brightness adapts to each piece by this share, slowly enough to leave no visible edge.
_ADAPTATION = 0.15

_BEAT_SAMPLES = round(0.6 * BEAT_BAND.rate_hz)
_BEATS_SHOWN_FOR_S = 30.0
_FULL_SCALE, _UNKNOWN = 32767, -32768


class WaveformCursor:
    """How far one view of the page has drawn one patient.

    A ward's tile gets the first trace only. A `detailed` view gets every trace, the scalogram and
    the shapes of the latest beats. Read only on the thread that owns the buffers.
    """

    def __init__(self, detailed: bool) -> None:
        self.detailed = detailed
        self._traces = _Traces(len(LANES) if detailed else 1)
        self._scalogram = _Scalogram()

    def read(
        self, signals: Signals, beats: Iterable[MotionBeat], ensemble: Ensemble | None
    ) -> Payload | None:
        """The piece that follows the last one, or None if there is nothing new."""
        piece = self._traces.next_piece(signals)
        if piece is None or not self.detailed:
            return piece
        since_s = signals.now_s - _BEATS_SHOWN_FOR_S
        return piece | {
            "scalogram": self._scalogram.next_piece(signals),
            "judged": [_beat_shape(beat) for beat in beats if beat.cycle.end_s > since_s],
            "ensemble": ensemble and _ensemble_shape(ensemble),
        }


class HighPass:
    """A causal filter, as in a bedside monitor: a zero-phase one would hold the trace back."""

    def __init__(self, lane: Lane) -> None:
        self._numerator, self._denominator, self._steady = _design(lane)
        self._state: NDArray[np.float64] | None = None

    def __call__(self, samples: Samples) -> Samples:
        """Filter the next piece. After a gap it starts afresh."""
        result, end = samples.copy(), 0
        for run in unbroken_runs(samples):
            if run.start > 0 or self._state is None:
                self._state = self._steady * samples[run.start]
            result[run], self._state = lfilter(
                self._numerator, self._denominator, samples[run], zi=self._state
            )
            end = run.stop
        if end < len(samples):
            self._state = None
        return result


@cache
def _design(lane: Lane) -> tuple[Any, Any, Any]:
    order = 1 if lane.name == "ecg" else 2  # A steeper filter would bend the ST segment.
    design: Any = butter(order, lane.low_hz, "highpass", fs=lane.rate_hz)
    return design[0], design[1], lfilter_zi(*design)


class SoundCursor(WaveformCursor):
    """Reads the heart sound for an examination, as `samples` at `rate_hz` from `start_s`."""

    def __init__(self, rate_hz: int) -> None:
        super().__init__(detailed=False)
        self._rate_hz = rate_hz
        self._end_s: float | None = None

    def read(
        self, signals: Signals, beats: Iterable[MotionBeat], ensemble: Ensemble | None
    ) -> Payload | None:
        end_s = signals.now_s - _SOUND_EDGE_S
        start_s = end_s if self._end_s is None else max(self._end_s, end_s - _TRACE_BACKLOG_S)
        self._end_s = end_s
        samples = signals.read(("pcg",), start_s, end_s, self._rate_hz)
        return {"start_s": start_s, "samples": samples} if np.isfinite(samples).any() else None


class _Traces:
    """Gives each sample of the first `lanes` lanes once, starting one screen's width back."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._filters: dict[Lane, HighPass] = {}
        self._until_s = 0.0

    def next_piece(self, signals: Signals) -> Payload | None:
        shown = list(lanes_in(signals).items())[: self._lanes]
        start_s = max(self._until_s, signals.now_s - _TRACE_BACKLOG_S)
        end_s = round(signals.now_s - _edge_s(signals, [channel for _, channel in shown]), 1)
        if end_s <= start_s:
            return None
        if start_s > self._until_s:
            self._filters.clear()
        self._until_s, lanes = end_s, {}
        for lane, channel in shown:
            if lane not in self._filters:
                self._filters[lane] = HighPass(lane)
            samples = self._filters[lane](signals.read([channel], start_s, end_s, lane.rate_hz)[0])
            lanes[lane.name] = _packed(samples) | {
                "first": grid_index(start_s, lane.rate_hz),
                "rate_hz": lane.rate_hz,
                "unit": lane.unit,
            }
        return {"end_s": end_s, "lanes": lanes}


def _edge_s(signals: Signals, channels: list[str]) -> float:
    rates_hz = [track.rate_hz for track in map(signals.source, channels) if track is not None]
    tenths = math.ceil(10 * _EDGE_SAMPLES / min(rates_hz, default=math.inf))
    return max(_LEAST_EDGE_TENTHS, tenths) / 10


@cache
def _bank() -> FilterBank:
    return wavelet_bank(_FREQUENCIES, 1.0, "cmor1.0-1.0")


class _Scalogram:
    """The wavelet picture of the chest's motion, or else of the heart sound, or of the ECG."""

    def __init__(self) -> None:
        self._until_s = self._peak = 0.0

    def next_piece(self, signals: Signals) -> Payload | None:
        lanes, end_s = lanes_in(signals), signals.now_s
        if not lanes or end_s <= self._until_s:
            return None
        lane = min(lanes, key=lambda lane: lane.name == "ecg")
        start_s = max(self._until_s - _REDRAWN_S, end_s - _SCALOGRAM_BACKLOG_S)
        self._until_s = end_s
        magnitude = _magnitude(signals, lane, lanes[lane], start_s)
        peak = float(np.percentile(magnitude, 99.5))
        self._peak += (peak - self._peak) * (_ADAPTATION if self._peak else 1)
        shades = (255 * np.minimum(1, magnitude / max(self._peak, 1e-6))).astype(np.uint8)
        return {
            "of": lane.name,
            "first": grid_index(start_s, _COLUMNS_HZ),
            "rate_hz": _COLUMNS_HZ,
            "frequencies_hz": np.round(_FREQUENCIES * lane.rate_hz).tolist(),
            "data": b64encode(shades.T.tobytes()).decode(),
        }


def _magnitude(signals: Signals, lane: Lane, channel: str, start_s: float) -> Any:
    """Magnitudes by frequency and column, scaled so that equal sine waves look equally bright."""
    samples = signals.read([channel], start_s - _LEAD_IN_S, signals.now_s, lane.rate_hz)[0]
    coefficients = _bank()(np.nan_to_num(HighPass(lane)(samples), posinf=0, neginf=0))
    columns = coefficients[:, round(_LEAD_IN_S * lane.rate_hz) :: round(lane.rate_hz / _COLUMNS_HZ)]
    return np.abs(columns) * np.sqrt(_FREQUENCIES)[:, np.newaxis]


def _beat_shape(beat: MotionBeat) -> Payload:
    row = beat.channels.index("acc_z") if "acc_z" in beat.channels else 0
    return _packed(beat.samples[row, :_BEAT_SAMPLES]) | {
        "rate_hz": BEAT_BAND.rate_hz,
        "start_s": beat.cycle.start_s,
        "end_s": beat.cycle.end_s,
        "selected": bool(beat.selected),
    }


def _ensemble_shape(ensemble: Ensemble) -> Payload:
    return {
        "rate_hz": ensemble.rate_hz,
        "waveform": _packed(ensemble.waveform),
        "envelope": _packed(ensemble.envelope),
        "opening_s": ensemble.opening_s,
        "closing_s": ensemble.closing_s,
    }


def _packed(samples: Samples) -> Payload:
    """Little-endian 16-bit integers in base64, with the value of one step."""
    known = np.isfinite(samples)
    step = max(float(np.abs(samples[known]).max(initial=0)), 1e-12) / _FULL_SCALE
    whole = np.where(known, np.rint(samples / step), _UNKNOWN).astype("<i2")
    return {"step": step, "data": b64encode(whole.tobytes()).decode()}
