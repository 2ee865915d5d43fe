"""Telling the ventricles' beats from P waves, bare pacing spikes and mains hum.

The R-peak detector is blind to gain, so after a gap or a restart it follows whatever wave recurs.
This stage knows the millivolts, and remembers the patient's QRS through any interruption.
"""

from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from ..events import Samples
from ..stage import Stage
from ..track import bridge_gaps
from .pacing import remove_spikes
from .profile import HALF_WIDTH_S, QrsProfile, Wave, measure_wave, shape_correlation

BEFORE_S, AFTER_S = 0.3, HALF_WIDTH_S + 0.01  # the signal that is needed around a peak
# A small wave gets a second look, with this much more signal. That is enough for its T wave, or
# for the QRS that answers an atrial pacing spike.
SECOND_LOOK_S = 0.36

# "paced" is a pacing spike that stands for a QRS within the next `SECOND_LOOK_S`.
Verdict = Literal["beat", "paced", "undecided", "none"]

_SPIKE_REACH_S = 0.06
_LEAST_SHARE_OF_HUM = 0.2
_QUIET_SHARE = 0.4  # of the QRS's size and amplitude: above baseline noise, and below any beat

# No P wave is larger than this, in millivolts and as a share of the QRS.
_P_AMPLITUDE_MV, _P_AMPLITUDE_SHARE = 0.4, 0.6
_P_SIZE_MV, _P_SIZE_SHARE = 0.2, 0.7
# Beside a very large QRS, the amplitude may be somewhat higher.
_TALL_P_MV, _TALL_P_SHARE = 0.6, 0.25
# A wave that small is still a QRS if it has the known shape; or is narrow, clear and recurs;
_COPY_CORRELATION = 0.95
_NARROW_SIZE_PER_AMPLITUDE = 0.36
_CLEAR_SIZE_PER_BACKGROUND = 8.0
# or has a T wave. As a share of the wave, that must be tall, or else alike in three beats.
_TALL_T_SHARE, _TALL_T_MV = 0.8, 0.2
_LEAST_T_SHARE, _SAME_T_WAVE = 0.2, 0.8
_T_WAVE_FROM_S, _T_WAVE_POINTS = 0.1, 12
_BLUNT_T_SHARE = 0.6  # of the wave's size; anything sharper is the next P wave, or noise

_SAME_CORRELATION, _SAME_SIZE = 0.9, 1.3
_RECENT_WAVES = 4
_FIRST_BEATS, _REPLACING_BEATS = 2, 8


class Candidate(NamedTuple):
    """A peak that the detector found, with `BEFORE_S` of signal before it. NaN marks a gap."""

    samples_mv: Samples
    rate_hz: float
    second_look: bool = False


class QrsVerifier(Stage[Candidate, Verdict]):
    """Judges each detected peak, and learns `profile` from clear beats that recur.

    A candidate whose verdict is "undecided" is to be pushed again for its `second_look`.
    """

    def __init__(self, profile: QrsProfile | None = None) -> None:
        self.profile = profile
        self._shape = np.array(profile.shape if profile else (), dtype=np.float32)
        self._recent: deque[Samples] = deque(maxlen=_RECENT_WAVES)
        self._t_waves: deque[Samples] = deque(maxlen=2)
        self._successors: list[Wave] = []  # beats since the last one that matched the profile

    def push(self, candidate: Candidate, /) -> Verdict:
        samples_mv, rate_hz, second_look = candidate
        peak, reach = round(BEFORE_S * rate_hz), round(_SPIKE_REACH_S * rate_hz)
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
            self._successors.clear()
            return accepted
        if usual:
            is_small = _is_as_small_as_p_wave(wave, usual) and correlation < _COPY_CORRELATION
        else:
            limit_mv = min(_P_AMPLITUDE_MV, _P_AMPLITUDE_SHARE * raw_amplitude_mv)
            is_small = is_spike and wave.amplitude_mv < limit_mv
        is_clear = wave.size_mv > _CLEAR_SIZE_PER_BACKGROUND * wave.background_mv and any(
            shape_correlation(wave.shape, shape) > _SAME_CORRELATION for shape in self._recent
        )
        is_narrow = wave.size_mv > _NARROW_SIZE_PER_AMPLITUDE * wave.amplitude_mv
        is_doubtful = is_small and not (is_clear and is_narrow)
        if is_doubtful and not second_look:
            return "undecided"
        self._recent.append(wave.shape)
        if wave.size_mv <= _LEAST_SHARE_OF_HUM * wave.hum_mv or (
            is_doubtful and (is_spike or not self._has_t_wave(wave, samples_mv[peak:], rate_hz))
        ):
            self._successors.clear()
            return "none"
        if is_clear and wave.amplitude_mv > 0:
            self._learn(wave)
        return accepted

    def _has_t_wave(self, wave: Wave, from_peak_mv: Samples, rate_hz: float) -> bool:
        """Whether a blunt wave follows. Ventricles repolarise visibly, and atria do not."""
        after_mv = from_peak_mv[round(_T_WAVE_FROM_S * rate_hz) :]
        width = len(after_mv) // _T_WAVE_POINTS
        t_wave = after_mv[: width * _T_WAVE_POINTS].reshape(-1, width).mean(axis=1)
        t_wave -= np.linspace(t_wave[0], t_wave[-1], _T_WAVE_POINTS)
        height_mv = np.abs(t_wave).max()
        alike = sum(
            t_wave @ other > _SAME_T_WAVE * max(t_wave @ t_wave, other @ other)
            for other in self._t_waves
        )
        self._t_waves.append(t_wave)
        is_tall = height_mv > max(_TALL_T_SHARE * wave.amplitude_mv, _TALL_T_MV)
        if not (is_tall or (alike == 2 and height_mv > _LEAST_T_SHARE * wave.amplitude_mv)):
            return False
        following = measure_wave(after_mv, rate_hz, 2 * width, len(after_mv))
        return following.size_mv < _BLUNT_T_SHARE * wave.size_mv

    def _learn(self, beat: Wave) -> None:
        """Replace the profile once it has matched nothing for some beats. Prefer a small one."""
        self._successors.append(beat)
        if len(self._successors) >= (_REPLACING_BEATS if self.profile else _FIRST_BEATS):
            ranked = sorted(self._successors, key=lambda wave: wave.size_mv)
            self.profile = ranked[len(ranked) // 3].as_profile()
            self._shape = np.array(self.profile.shape, dtype=np.float32)
            self._successors.clear()


def is_quiet(samples_mv: Samples, rate_hz: float, first: int, end: int, usual: QrsProfile) -> bool:
    """Whether finite samples from `first` up to `end` are too calm to hide the usual QRS."""
    wave = measure_wave(samples_mv, rate_hz, first, end)
    share = max(wave.size_mv / usual.size_mv, wave.amplitude_mv / usual.amplitude_mv)
    return share < _QUIET_SHARE or _is_as_small_as_p_wave(wave, usual)


def _is_as_large(wave: Wave, usual: QrsProfile) -> bool:
    return 1 / _SAME_SIZE < wave.size_mv / usual.size_mv < _SAME_SIZE


def _is_as_small_as_p_wave(wave: Wave, usual: QrsProfile) -> bool:
    limit_mv = max(
        min(_P_AMPLITUDE_MV, _P_AMPLITUDE_SHARE * usual.amplitude_mv),
        min(_TALL_P_MV, _TALL_P_SHARE * usual.amplitude_mv),
    )
    is_low = wave.amplitude_mv < limit_mv
    return is_low and wave.size_mv < min(_P_SIZE_MV, _P_SIZE_SHARE * usual.size_mv)
