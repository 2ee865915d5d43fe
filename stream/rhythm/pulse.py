"""Heartbeats found in the chest's motion, without an ECG."""

from statistics import median

import numpy as np

from ..events import ACC
from ..signals import Signals
from .beat_train import BeatTrain, find_beats, read_vibration
from .motion_quality import GRAVITY_M_S2, USABLE, motion_quality

_WINDOW_S = 10.0
_CLEAR_MARGIN = 0.28  # noise and hum score about 0, a resting chest about 0.5

_LEAST_BEATS, _LEAST_SPAN_S = 5, 6.0
# An interval outside these multiples of the median may hide a beat, or end in a false one.
_SHORTEST_RATIO, _LONGEST_RATIO = 0.55, 1.45

_REFERENCE_S = 6.0  # how much earlier motion the latest beats are compared with
_LAST_BEAT_S = 0.3  # for this long, vibration may belong to a beat that began earlier
# A beat's margin above chance counts as evidence, but no single beat is enough.
_CHANCE_MARGIN, _MOST_EVIDENCE, _ENOUGH_EVIDENCE = 0.2, 0.3, 0.4
_OVERDUE_S = 3.0  # the slowest interval, plus the time that it takes to see a beat

# Footsteps swing the whole trunk in time with their jolts by more than this. A heart does not.
_GAIT_M_S2 = 0.15

# Movement can imitate a ventricular rhythm at these frequencies, which are 105 to 480 a minute.
_ARTEFACT_HZ, _ARTEFACT_S, _ARTEFACT_RATE_HZ = (1.75, 8.0), 4.0, 25
_SLOWER_RATIO = 0.7


def pulse_rate_bpm(signals: Signals) -> float | None:
    """The mean rate of the waveform that recurred in the last ten seconds; None when in doubt."""
    train = _train_since(signals, signals.now_s - _WINDOW_S)
    if train is None or len(train.times_s) < _LEAST_BEATS:
        return None
    rr_s = np.diff(train.times_s).tolist()
    typical_s = median(rr_s)
    if (
        median(train.margin.tolist()) < _CLEAR_MARGIN
        or sum(rr_s) < _LEAST_SPAN_S
        or min(rr_s) < _SHORTEST_RATIO * typical_s
        or max(rr_s) > _LONGEST_RATIO * typical_s
        or _swing_m_s2(signals, train) > _GAIT_M_S2
    ):
        return None
    return 60 * len(rr_s) / sum(rr_s)


def is_beating(signals: Signals, since_s: float, reference_end_s: float | None = None) -> bool:
    """Whether heartbeats clearly go on between `since_s` and now. False when in doubt.

    They must resemble the beats just before `reference_end_s`, which is `since_s` by default.
    """
    reference_end_s = since_s if reference_end_s is None else reference_end_s
    train = _train_since(signals, reference_end_s - _REFERENCE_S)
    if train is None:
        return False
    evidence = np.clip(train.margin - _CHANCE_MARGIN, 0, _MOST_EVIDENCE)
    return bool(
        evidence[train.times_s < reference_end_s + _LAST_BEAT_S].sum() > _ENOUGH_EVIDENCE
        and evidence[train.times_s >= since_s + _LAST_BEAT_S].sum() > _ENOUGH_EVIDENCE
        and train.times_s[evidence > 0][-1] > signals.now_s - _OVERDUE_S
        and _swing_m_s2(signals, train) <= _GAIT_M_S2
    )


def is_motion_artefact(signals: Signals) -> bool:
    """Whether the sensor moves in time with a fast ECG while the chest shows slower heartbeats.

    Brushing teeth or a tremor can make the ECG look like ventricular tachycardia.
    """
    axes = list(filter(signals.has, ACC))
    end_s = signals.now_s - 0.6  # The resampler needs a margin.
    block = signals.read(["ecg", *axes], end_s - _ARTEFACT_S, end_s, _ARTEFACT_RATE_HZ)
    if not axes or not np.isfinite(block).all():
        return False
    window = np.hanning(block.shape[1])
    spectra = np.abs(np.fft.rfft((block - block.mean(axis=1, keepdims=True)) * window))
    frequencies_hz = np.fft.rfftfreq(block.shape[1], 1 / _ARTEFACT_RATE_HZ)
    in_band = (frequencies_hz >= _ARTEFACT_HZ[0]) & (frequencies_hz <= _ARTEFACT_HZ[1])
    swing_m_s2 = 2 * np.linalg.norm(spectra[1:, in_band], axis=0) / window.sum()
    peak = int(swing_m_s2.argmax())
    if swing_m_s2[peak] < _GAIT_M_S2 or abs(peak - spectra[0, in_band].argmax()) > 1:
        return False
    # The usual test of quality is left out here, because the movement itself would fail it.
    vibration = read_vibration(signals, signals.now_s - _LEAST_SPAN_S)
    train = vibration and find_beats(vibration)
    if not train or len(train.times_s) < _LEAST_BEATS or np.median(train.margin) < _CLEAR_MARGIN:
        return False
    pulse_hz = 1 / np.median(np.diff(train.times_s))
    return bool(pulse_hz < _SLOWER_RATIO * frequencies_hz[in_band][peak])


def _train_since(signals: Signals, start_s: float) -> BeatTrain | None:
    if (motion_quality(signals) or 0) < USABLE:
        return None
    vibration = read_vibration(signals, start_s)
    return find_beats(vibration) if vibration else None


def _swing_m_s2(signals: Signals, train: BeatTrain) -> float:
    """The amplitude of the acceleration that makes one cycle for each beat of the train.

    It is 0 unless the axes show gravity, because their unit is then unknown.
    """
    beats_s, swings, means = train.times_s, [], []
    for axis in filter(signals.has, ACC):
        samples = signals.raw(axis, beats_s[0], beats_s[-1])
        if len(samples) and np.isfinite(mean := samples.mean()):
            times_s = np.linspace(beats_s[0], beats_s[-1], len(samples))
            phases = np.interp(times_s, beats_s, 2 * np.pi * np.arange(len(beats_s)))
            swings.append(2 * abs(np.mean((samples - mean) * np.exp(1j * phases))))
            means.append(mean)
    is_calibrated = GRAVITY_M_S2[0] < np.linalg.norm(means) < GRAVITY_M_S2[1]
    return float(np.linalg.norm(swings)) if is_calibrated else 0.0
