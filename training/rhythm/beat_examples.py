"""Makes training examples for the beat classifier from altered excerpts of real records.

Each excerpt is projected on a random lead, warped in time, filtered and mixed with noise. Some
have their beats rearranged into rhythms that the databases hold too few of. All then pass through
the monitor's own detector and features, from a cold start.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from ...stream.ecg.beat_features import BeatDescriber
from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from .augmentation import interpolate, log_uniform, pick
from .beat_noise import NoiseSource
from .beat_rhythms import BeatRearranger
from .beat_sources import (
    QRS_S,
    SOURCE_HZ,
    Floats,
    Masks,
    Q,
    S,
    TrainingEcg,
    V,
    detect,
    nearest_beats,
    throughout,
)
from .datasets import Databases

_EXCERPT_S = (40, 240)
_STRAP_HZ = 130  # Most examples have a chest strap's sample rate.
_ALARM_CAUSE_S = 14  # The run that caused a bedside alarm lies within this time before it.
# A detection this near to a reference beat is that beat, or may be that beat.
_SAME_BEAT_S, _NEAR_BEAT_S = 0.09, 0.15


@dataclass(frozen=True)
class Example:
    """The detections of one excerpt, in order."""

    features: NDArray[np.float16]
    classes: Masks
    has_tachycardia: bool | None  # the verdict on a bedside alarm at the excerpt's end, if any
    in_alarm: NDArray[np.bool_]  # which detections may have caused such an alarm


class ExampleMaker:
    """Draws examples from `sources`, with the development part of nstdb as noise."""

    def __init__(
        self, sources: dict[str, list[TrainingEcg]], databases: Databases, seed: int
    ) -> None:
        self._sources = sources
        self._random = np.random.default_rng(seed)
        self._noise = NoiseSource(databases, self._random)
        self._rearranger = BeatRearranger(sources, self._noise, self._random)

    def make(self, kind: str) -> Example:
        """One example from a group of the sources, or of `rearranged` beats, or of pure `noise`."""
        random = self._random
        if kind == "noise":
            return _describe(self._pure_noise(), SOURCE_HZ)
        if kind == "rearranged":
            source = self._rearranger.make()
        else:
            source = self._excerpt(pick(self._sources[kind], random), kind)
        rate_hz = pick([_STRAP_HZ, _STRAP_HZ, SOURCE_HZ], random)
        source = self._warp(source, rate_hz, is_rate_kept=kind in ("rearranged", "alarms", "vfdb"))
        ecg = self._filter(source.leads[0], rate_hz)
        # Added noise would put false beats among those that only their rhythm labels.
        if random.random() < (0 if kind in ("alarms", "vfdb") else 0.45):
            artefact = self._noise.artefact(len(ecg), rate_hz)
            ecg = ecg + artefact * _qrs_size(ecg, source.beats_s, rate_hz)
        if random.random() < 0.1:  # Some packets are lost.
            for first in random.integers(len(ecg), size=3):
                ecg[first : first + int(log_uniform(0.05, 3, random) * rate_hz)] = np.nan
        return _describe(replace(source, leads=ecg[np.newaxis]), rate_hz)

    def _excerpt(self, source: TrainingEcg, kind: str) -> TrainingEcg:
        """A random stretch of a record, in one random lead."""
        random = self._random
        length_s = random.uniform(*_EXCERPT_S)
        first_s = random.uniform(0, max(0, source.duration_s - length_s))
        # Many excerpts are placed around ectopy, which is rare in most records.
        events_s = source.beats_s[source.classes == pick([S, V], random)]
        if kind == "vfdb":
            events_s, length_s = source.spans_s[source.span_classes == V], length_s / 2
        if len(events_s) and random.random() < (0.8 if kind == "vfdb" else 0.4):
            first_s = max(0, random.choice(events_s) - length_s * random.random())
        if kind == "alarms":
            first_s, length_s = random.uniform(0, 50), source.duration_s
        first = int(first_s * SOURCE_HZ)
        leads = source.leads[:, first : first + int(length_s * SOURCE_HZ)]
        ecg = source.random_lead(random) @ leads
        if len(leads) > 1 and random.random() < 0.15:
            # The shape changes suddenly, as when the patient turns over.
            other = source.random_lead(random) @ leads
            other *= log_uniform(0.5, 2, random) * ecg.std() / (other.std() + 1e-9)
            blend = np.clip((np.arange(len(ecg)) - random.integers(len(ecg))) / 500, 0, 1)
            ecg += random.uniform(0.3, 1) * blend * (other - ecg)
        beats_s = source.beats_s - first / SOURCE_HZ
        inside = (beats_s >= 0) & (beats_s < len(ecg) / SOURCE_HZ)
        return replace(
            source,
            leads=ecg[np.newaxis],
            beats_s=beats_s[inside],
            classes=source.classes[inside],
            spans_s=source.spans_s - first / SOURCE_HZ,
        )

    def _warp(self, source: TrainingEcg, rate_hz: float, is_rate_kept: bool) -> TrainingEcg:
        """Stretch the QRS complexes by one factor and the time between them by another."""
        random = self._random
        qrs_range = (0.85, 1.2) if random.random() < 0.85 else (1.2, 1.6)
        qrs = log_uniform(*qrs_range, random)
        cycle_range = (0.75, 1.35) if random.random() < 0.85 else (0.5, 1)
        cycle = log_uniform(*cycle_range, random)
        if is_rate_kept:
            qrs = cycle = log_uniform(0.88, 1.12, random)
        knots_s = np.ravel(source.beats_s[:, np.newaxis] + [-QRS_S, QRS_S])
        knots_s = np.maximum.accumulate(np.clip([0, *knots_s, np.inf], 0, source.duration_s))
        if len(source.beats_s) > 2:  # Do not speed a heart up beyond about 200 bpm.
            cycle = max(cycle, min(1, 0.3 / np.median(np.diff(source.beats_s))))
        factors = np.resize([cycle, qrs], len(knots_s) - 1)
        warped_s = np.concatenate([[0], np.cumsum(np.diff(knots_s) * factors)])
        times_s = np.interp(np.arange(0, warped_s[-1], 1 / rate_hz), warped_s, knots_s)
        return replace(
            source,
            leads=interpolate(source.leads[0], times_s * SOURCE_HZ)[np.newaxis],
            beats_s=np.interp(source.beats_s, knots_s, warped_s),
            spans_s=np.interp(source.spans_s, knots_s, warped_s),
        )

    def _filter(self, ecg: NDArray[np.floating], rate_hz: float) -> Floats:
        """Imitate another recorder's pass band, and the swing in size that breathing causes."""
        random = self._random
        for low_hz, high_hz, is_high_pass in ((0.3, 4, True), (12, 45, False)):
            if random.random() < 0.3:
                pole = np.exp(-2 * np.pi * log_uniform(low_hz, high_hz, random) / rate_hz)
                ecg = np.asarray(lfilter([1, -1] if is_high_pass else [1 - pole], [1, -pole], ecg))
        phases = 2 * np.pi * log_uniform(0.15, 0.6, random) * np.arange(len(ecg)) / rate_hz
        return ecg * (1 + log_uniform(0.01, 0.25, random) * np.sin(phases.astype(np.float32)))

    def _pure_noise(self) -> TrainingEcg:
        """Electrode noise with no heart in it, half of the time after a real ECG."""
        random = self._random
        count = int(random.uniform(30, 120) * SOURCE_HZ)
        ecg = self._noise.excerpt(pick(["em", "em", "em", "ma", "bw"], random), count, SOURCE_HZ)
        ecg += log_uniform(0.01, 1, random) * self._noise.excerpt("ma", count, SOURCE_HZ)
        ecg = self._filter(ecg, SOURCE_HZ)
        source = TrainingEcg(ecg[np.newaxis], np.zeros(0), np.zeros(0, int), *throughout(Q))
        if random.random() < 0.5:
            return source
        heart = self._excerpt(pick(self._sources["svdb"], random), "svdb")
        lead, kept = heart.leads[0, : 30 * SOURCE_HZ], heart.beats_s < 30
        ecg *= log_uniform(0.1, 1, random) * _qrs_size(lead, heart.beats_s[kept], SOURCE_HZ)
        leads = np.concatenate([lead, ecg])[np.newaxis]
        return replace(
            source, leads=leads, beats_s=heart.beats_s[kept], classes=heart.classes[kept]
        )


def _describe(source: TrainingEcg, rate_hz: float) -> Example:
    """Detect the beats of the first lead, and give each its features and possible classes."""
    ecg = source.leads[0]
    times_s = detect(ecg, rate_hz) / rate_hz
    features = BeatDescriber(EcgConditioner.holding(ecg, rate_hz)).push(times_s * RATE_HZ)
    classes = source.span_classes[np.searchsorted(source.spans_s, times_s, "right") - 1]
    if len(source.beats_s) and len(times_s):
        nearest = nearest_beats(source.beats_s, times_s)
        errors_s = np.abs(source.beats_s[nearest] - times_s)
        classes = np.where(errors_s < _NEAR_BEAT_S, classes | source.classes[nearest], classes)
        classes = np.where(errors_s < _SAME_BEAT_S, source.classes[nearest], classes)
    valid = ~np.isnan(features[:, 0])
    in_alarm = times_s > len(ecg) / rate_hz - _ALARM_CAUSE_S
    features = features[valid].astype(np.float16)
    return Example(features, classes[valid], source.has_tachycardia, in_alarm[valid])


def _qrs_size(ecg: NDArray[np.floating], beats_s: Floats, rate_hz: float) -> float:
    """The median height of the QRS complexes."""
    if not len(beats_s):
        return 0.0
    reach = int(QRS_S * rate_hz)
    indices = (beats_s * rate_hz).astype(int)[:, np.newaxis] + np.arange(-reach, reach + 1)
    return float(np.median(np.ptp(ecg.take(indices, mode="clip"), axis=1)))
