"""Telling QRS complexes from P waves, pacing spikes without capture, and mains hum.

The R-peak detector is blind to gain, so after a gap or a restart it follows whatever wave recurs.
This stage knows the millivolts, and remembers the patient's QRS through any interruption.
"""

from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from ..events import Samples
from ..stage import Stage
from ..track import bridge_gaps
from .contact import is_clipped
from .pacing import remove_spikes
from .profile import (
    HALF_WIDTH_S,
    QrsProfile,
    Wave,
    measure_wave,
    shape_correlation,
    typical_size_mv,
)

BEFORE_S, AFTER_S = 0.3, HALF_WIDTH_S + 0.01  # the signal that is needed around a peak
# A small wave gets a second look, with this much more signal. That is enough for its T wave, or
# for the QRS that answers an atrial pacing spike.
SECOND_LOOK_S = 0.32

# "paced" is a pacing spike that stands for a QRS within the next `SECOND_LOOK_S`.
Verdict = Literal["beat", "paced", "undecided", "none"]

_SPIKE_REACH_S = 0.06
# Until the QRS is known, a spike counts as a beat if this much is left when it has been removed.
_LEAST_CAPTURE_MV, _LEAST_CAPTURE_SHARE = 0.1, 0.08
_LEAST_SHARE_OF_HUM = 0.2  # A wave that is smaller beside the mains hum is the hum itself.
_QUIET_SHARE = 0.4  # of the QRS's size and amplitude: above baseline noise, and below any beat
# A baseline is noisy above this share of the QRS's size, kept within these limits.
_NOISY_SHARE, _NOISY_MV = 0.025, (0.008, 0.014)

# No P wave is larger than this, in millivolts and as a share of the QRS.
_P_AMPLITUDE_MV, _P_AMPLITUDE_SHARE = 0.4, 0.6
_P_SIZE_MV, _P_SIZE_SHARE = 0.16, 0.7
# Beside a very large QRS, the amplitude may be somewhat higher.
_TALL_P_MV, _TALL_P_SHARE = 0.6, 0.25
_ECTOPIC_S = 0.7  # one small wave this soon after an ordinary beat is left to the detector
# After this many P waves in a row, the limits are wider, so that a noisy one is no beat either.
_STANDSTILL_WAVES, _STANDSTILL_MARGIN = 3, 1.3
# A wave that small is still a QRS if waves of its shape are narrow or have a T wave. The more they
# resemble a QRS, the lower the T wave may be, as a share of their amplitude. Resemblance alone is
# not enough, since a P wave can have the shape of a monophasic QRS.
_NARROW, _FAIRLY_NARROW, _LOW_NOISE = 0.42, 0.29, 0.25  # narrowness is size over amplitude
_COPY_CORRELATION = 0.94
_CLEAR_T_SHARE, _LOW_T_SHARE, _FAINT_T_SHARE = 0.22, 0.07, 0.04
_TALL_T_SHARE, _TALL_T_MV = 0.7, 0.2  # enough in a single wave
_T_WAVE_SPAN_S, _T_WAVE_POINTS = (0.12, 0.43), 10
_NOISE_DISCOUNT = 0.35  # what noise adds to the height of a T wave, for each unit of its size
_WANDER_DISCOUNT = 0.6  # the same, for each unit by which the T waves differ
# Small waves are judged together, if this many of the recent ones correlate this well.
_SIMILAR_CORRELATION, _LEAST_SIMILAR, _RECENT_SMALL_WAVES = 0.85, 3, 8

_CLEAR_SIZE_PER_BACKGROUND = 8.0  # A beat is clear if it stands out this many times.
_SAME_CORRELATION, _SAME_SIZE = 0.9, 1.3  # Waves within these limits are the same wave.
_RECENT_BEATS = 4  # A beat recurs if it has the shape of one of this many before it.
# This many clear, recurring beats make the first profile, and this many replace a profile.
_FIRST_BEATS, _REPLACING_BEATS = 3, 8
# Failing that, the first comes from this many in a row that are either clear or recurring.
_FIRST_PLAUSIBLE_BEATS, _LONGEST_RR_S = 6, 2.5


class Candidate(NamedTuple):
    """A peak that the detector found, with `BEFORE_S` of signal before it. NaN marks a gap."""

    samples_mv: Samples
    rate_hz: float
    since_beat_s: float
    second_look: bool = False  # The samples go on for a further `SECOND_LOOK_S`.


class _SmallWave(NamedTuple):
    shape: Samples
    correlation: float  # with the profile
    narrowness: float
    noise: float  # the size of what follows it, as a share of its own
    t_wave: Samples


class QrsVerifier(Stage[Candidate, Verdict]):
    """Judges each detected peak, and learns `profile` from clear beats that recur.

    A candidate whose verdict is "undecided" is to be pushed again for its `second_look`.
    """

    def __init__(self, profile: QrsProfile | None = None) -> None:
        self.profile = profile
        self._shape = np.array(profile.shape if profile else (), dtype=np.float32)
        self._shapes: deque[Samples] = deque(maxlen=_RECENT_BEATS)  # of the latest beats
        self._small_waves: deque[_SmallWave] = deque(maxlen=_RECENT_SMALL_WAVES)
        self._rejections = 0  # in a row
        self._was_full_size = False  # whether the last candidate was an ordinary beat
        self._plausible_beats: list[Wave] = []  # used only until there is a profile
        self._unmatched_beats: list[Wave] = []  # clear ones since the profile last matched

    def push(self, candidate: Candidate, /) -> Verdict:
        samples_mv, rate_hz, since_beat_s, second_look = candidate
        peak, reach = round(BEFORE_S * rate_hz), round(_SPIKE_REACH_S * rate_hz)
        has_gap = second_look and not np.isfinite(samples_mv[peak - reach : peak + reach]).all()
        if not bridge_gaps(samples_mv, len(samples_mv), True):
            return "none"
        usual = self.profile
        raw_amplitude_mv = 0.0 if usual else np.ptp(samples_mv[peak - reach : peak + reach])
        is_spike = remove_spikes(samples_mv, rate_hz, peak - reach, peak + reach) > 0
        end = peak + round(SECOND_LOOK_S * rate_hz) if is_spike and second_look else None
        wave = measure_wave(samples_mv, rate_hz, peak, end)
        accepted = "beat" if end is None else "paced"
        correlation = shape_correlation(wave.shape, self._shape)
        if usual and correlation > _SAME_CORRELATION and _is_as_large(wave, usual):
            self._unmatched_beats.clear()
            self._rejections, self._was_full_size = 0, True
            return accepted
        if usual:
            margin = _STANDSTILL_MARGIN if self._rejections >= _STANDSTILL_WAVES else 1.0
            is_small = _is_as_small_as_p_wave(wave, usual, margin)
        else:
            is_small = is_spike and _is_too_small_for_capture(wave, raw_amplitude_mv)
        if is_small and not is_spike and self._was_full_size and since_beat_s < _ECTOPIC_S:
            self._was_full_size = False
            return "beat"
        if (is_small or (is_spike and not usual)) and not second_look:
            return "undecided"
        is_beat = wave.size_mv > _LEAST_SHARE_OF_HUM * wave.hum_mv and wave.amplitude_mv > 0
        if is_beat and is_small:
            is_beat = not (is_spike or has_gap) and self._is_small_qrs(
                wave, correlation, samples_mv[peak:], rate_hz
            )
        self._rejections = 0 if is_beat else self._rejections + 1
        self._was_full_size = is_beat and not is_small
        if not is_beat:
            del self._unmatched_beats[-1:]  # Stray P waves must never add up to a new profile.
            return "none"
        if not is_clipped(samples_mv, rate_hz):
            self._learn(wave, since_beat_s)
        self._shapes.append(wave.shape)
        return accepted

    def _is_small_qrs(
        self, wave: Wave, correlation: float, from_peak_mv: Samples, rate_hz: float
    ) -> bool:
        """Judge by shape. Noise can give one P wave any shape, so similar waves are pooled."""
        first, end = (round(time_s * rate_hz) for time_s in _T_WAVE_SPAN_S)
        pieces = np.array_split(from_peak_mv[first:end], _T_WAVE_POINTS)
        t_wave = np.array([piece.mean() for piece in pieces]) / wave.amplitude_mv
        t_wave -= np.linspace(t_wave[0], t_wave[-1], _T_WAVE_POINTS)
        after = measure_wave(from_peak_mv[first:end], rate_hz, 0, end - first)
        noise, narrowness = after.size_mv / wave.size_mv, wave.size_mv / wave.amplitude_mv
        self._small_waves.append(_SmallWave(wave.shape, correlation, narrowness, noise, t_wave))
        is_tall = np.ptp(t_wave) - noise > max(_TALL_T_SHARE, _TALL_T_MV / wave.amplitude_mv)
        if is_tall or (correlation > _COPY_CORRELATION and _is_narrow(narrowness, noise)):
            return True
        similar = [
            other
            for other in self._small_waves
            if shape_correlation(wave.shape, other.shape) > _SIMILAR_CORRELATION
        ]
        return len(similar) >= _LEAST_SIMILAR and _are_qrs_complexes(similar)

    def _learn(self, beat: Wave, since_beat_s: float) -> None:
        """Replace the profile once it has matched nothing for some clear beats that recur."""
        is_clear = beat.size_mv > _CLEAR_SIZE_PER_BACKGROUND * beat.background_mv
        recurs = any(shape_correlation(beat.shape, it) > _SAME_CORRELATION for it in self._shapes)
        if is_clear and recurs:
            self._unmatched_beats.append(beat)
        if len(self._unmatched_beats) >= (_REPLACING_BEATS if self.profile else _FIRST_BEATS):
            self._adopt(self._unmatched_beats)
        elif self.profile is None:
            # Without a profile there can be no asystole, so plausible beats will do at first.
            if (is_clear or recurs) and since_beat_s < _LONGEST_RR_S:
                self._plausible_beats.append(beat)
            else:
                del self._plausible_beats[-1:]
            if len(self._plausible_beats) >= _FIRST_PLAUSIBLE_BEATS:
                self._adopt(self._plausible_beats)

    def _adopt(self, beats: list[Wave]) -> None:
        """Take one of the smaller beats, so that no true beat seems small beside the profile."""
        self.profile = sorted(beats, key=lambda wave: wave.size_mv)[len(beats) // 3].as_profile()
        self._shape = np.array(self.profile.shape, dtype=np.float32)
        beats.clear()


def _are_qrs_complexes(waves: list[_SmallWave]) -> bool:
    """Whether small waves of one shape are, by their medians, narrow or followed by a T wave."""
    correlation = float(np.median([wave.correlation for wave in waves]))
    narrowness = float(np.median([wave.narrowness for wave in waves]))
    noise = float(np.median([wave.noise for wave in waves]))
    t_waves = np.array([wave.t_wave for wave in waves])
    t_wave = np.median(t_waves, axis=0)
    wander = np.ptp(t_waves - t_wave, axis=1).mean()
    t_share = np.ptp(t_wave) - _NOISE_DISCOUNT * noise - _WANDER_DISCOUNT * wander
    if correlation > _COPY_CORRELATION:
        least_t_share = _FAINT_T_SHARE
    elif correlation > _SAME_CORRELATION or narrowness > _FAIRLY_NARROW:
        least_t_share = _LOW_T_SHARE
    else:
        least_t_share = _CLEAR_T_SHARE
    return bool(_is_narrow(narrowness, noise) or t_share > least_t_share)


def is_quiet(samples_mv: Samples, rate_hz: float, first: int, end: int, usual: QrsProfile) -> bool:
    """Whether finite samples from `first` up to `end` are too calm to hide the usual QRS."""
    wave = measure_wave(samples_mv, rate_hz, first, end)
    share = max(wave.size_mv / usual.size_mv, wave.amplitude_mv / usual.amplitude_mv)
    if share < _QUIET_SHARE or not _is_as_small_as_p_wave(wave, usual):
        return share < _QUIET_SHARE
    # P waves come again and again, so a lone wave of this size may be a small beat.
    middle = (first + end) // 2
    halves = (measure_wave(samples_mv, rate_hz, *span) for span in ((first, middle), (middle, end)))
    return min(half.size_mv for half in halves) > _QUIET_SHARE * wave.size_mv


def is_noisy(samples_mv: Samples, rate_hz: float, usual: QrsProfile) -> bool:
    """Whether finite samples hold interference, which may mean that the lead is blind."""
    background_mv = typical_size_mv(samples_mv, rate_hz)
    return background_mv > min(max(_NOISY_SHARE * usual.size_mv, _NOISY_MV[0]), _NOISY_MV[1])


def _is_as_large(wave: Wave, usual: QrsProfile) -> bool:
    shares = wave.size_mv / usual.size_mv, wave.amplitude_mv / usual.amplitude_mv
    return 1 / _SAME_SIZE < shares[0] < _SAME_SIZE and shares[1] > _P_AMPLITUDE_SHARE


def _is_too_small_for_capture(wave: Wave, spike_mv: float | np.floating) -> bool:
    """Whether the wave that is left when a pacing spike is removed is too small to be a QRS."""
    least_mv = min(_P_AMPLITUDE_MV, max(_LEAST_CAPTURE_MV, _LEAST_CAPTURE_SHARE * spike_mv))
    return bool(wave.amplitude_mv < least_mv)


def _is_narrow(narrowness: float, noise: float) -> bool:
    return narrowness > _NARROW and noise < _LOW_NOISE


def _is_as_small_as_p_wave(wave: Wave, usual: QrsProfile, margin: float = 1.0) -> bool:
    limit_mv = max(
        min(_P_AMPLITUDE_MV, _P_AMPLITUDE_SHARE * usual.amplitude_mv),
        min(_TALL_P_MV, _TALL_P_SHARE * usual.amplitude_mv),
    )
    is_low = wave.amplitude_mv < margin * limit_mv
    return is_low and wave.size_mv < margin * min(_P_SIZE_MV, _P_SIZE_SHARE * usual.size_mv)
