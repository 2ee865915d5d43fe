"""Makes training examples for the beat classifier from altered excerpts of real records.

Each excerpt is projected on a random lead, warped in time, filtered and mixed with noise. Some
have their beats rearranged into rhythms that the databases hold too few of. All then pass through
the monitor's own detector and features, from a cold start.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.signal import lfilter

from ...stream.ecg.beat_features import BeatDescriber
from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from .beat_sources import ALARM_S, SOURCE_HZ, Floats, Masks, N, Q, S, TrainingEcg, V, detect
from .datasets import Databases

_EXCERPT_S = (40, 240)
_QRS_S = 0.06  # on each side of a beat, this much is stretched apart from the heart rate
_BEAT = np.arange(-75, 125)  # the samples of a beat that is moved: P wave to T wave
_BEAT_S = _BEAT / SOURCE_HZ

Option = TypeVar("Option")


@dataclass(frozen=True)
class Example:
    """The detections of one excerpt, in order."""

    features: NDArray[np.float16]
    classes: Masks
    has_tachycardia: bool | None
    in_alarm: NDArray[np.bool_]


class ExampleMaker:
    """Draws examples from `sources`, with the development part of nstdb as noise."""

    def __init__(
        self, sources: dict[str, list[TrainingEcg]], databases: Databases, seed: int
    ) -> None:
        self._sources = sources
        self._random = np.random.default_rng(seed)
        self._noise = {}
        for kind in ("em", "ma", "bw"):
            channels, rate_hz = databases.noise(kind, "development")
            noise = soxr.resample(
                np.ravel(channels - channels.mean(1)[:, None]), rate_hz, SOURCE_HZ
            )
            self._noise[kind] = noise / noise.std()
        annotated = sources["svdb"] + sources["mitdb"]
        self._donors = [source for source in annotated if (source.classes == V).sum() >= 5]
        self._hosts = [
            [source for source in group if (source.classes == N).sum() >= 6]
            for group in (annotated, sources["normal"], sources["resting"])
        ]

    def make(self, kind: str) -> Example:
        """One example from a group of the sources, or of `rearranged` beats, or of pure `noise`."""
        if kind == "noise":
            return self._describe(self._pure_noise(), SOURCE_HZ)
        if kind == "rearranged":
            source = self._rearrange(self._pick(self._pick(self._hosts)))
        else:
            source = self._excerpt(self._pick(self._sources[kind]), kind)
        rate_hz = self._pick([130, 130, SOURCE_HZ])
        source = self._warp(source, rate_hz, is_rate_kept=kind in ("rearranged", "alarms", "vfdb"))
        ecg = self._filter(source.leads[0], rate_hz)
        # Added noise would put false beats among those that only their rhythm labels.
        if self._random.random() < (0 if kind in ("alarms", "vfdb") else 0.45):
            ecg = ecg + self._artefact(len(ecg), rate_hz) * _qrs_size(ecg, source.beats_s, rate_hz)
        if self._random.random() < 0.1:
            for first in self._random.integers(len(ecg), size=3):
                ecg[first : first + int(self._between(0.05, 3) * rate_hz)] = np.nan
        return self._describe(replace(source, leads=ecg[np.newaxis]), rate_hz)

    def _pick(self, options: list[Option]) -> Option:
        return options[self._random.integers(len(options))]

    def _between(self, low: float, high: float) -> float:
        """A random number, uniform on a log scale."""
        return low * (high / low) ** self._random.random()

    def _direction(self, source: TrainingEcg) -> Floats:
        """Weights for the leads: one of them, or any direction in their plane."""
        count = len(source.leads)
        if self._random.random() < 0.4:
            return self._random.normal(size=count) / (source.leads[:, ::50].std(axis=1) + 1e-6)
        return np.eye(count)[0 if self._random.random() < 0.65 else count - 1]

    def _excerpt(self, source: TrainingEcg, kind: str) -> TrainingEcg:
        length_s = self._random.uniform(*_EXCERPT_S)
        first_s = self._random.uniform(0, max(0, source.duration_s - length_s))
        # Half of the excerpts are drawn to ectopy, which is rare in most records.
        events_s = source.beats_s[source.classes == self._pick([S, V])]
        if kind == "vfdb":
            events_s, length_s = source.spans_s[source.span_classes == V], length_s / 2
        if len(events_s) and self._random.random() < (0.8 if kind == "vfdb" else 0.4):
            first_s = max(0, self._random.choice(events_s) - length_s * self._random.random())
        if kind == "alarms":
            first_s, length_s = self._random.uniform(0, 50), source.duration_s
        first = int(first_s * SOURCE_HZ)
        leads = source.leads[:, first : first + int(length_s * SOURCE_HZ)]
        ecg = self._direction(source) @ leads
        if len(leads) > 1 and self._random.random() < 0.15:
            # The shape changes suddenly, as when the patient turns over.
            other = self._direction(source) @ leads
            other *= self._between(0.5, 2) * ecg.std() / (other.std() + 1e-9)
            blend = np.clip((np.arange(len(ecg)) - self._random.integers(len(ecg))) / 500, 0, 1)
            ecg += self._random.uniform(0.3, 1) * blend * (other - ecg)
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
        qrs = self._between(0.85, 1.2) if self._random.random() < 0.85 else self._between(1.2, 1.6)
        cycle = self._between(0.75, 1.35) if self._random.random() < 0.85 else self._between(0.5, 1)
        if is_rate_kept:
            qrs = cycle = self._between(0.88, 1.12)
        knots_s = np.ravel(source.beats_s[:, np.newaxis] + [-_QRS_S, _QRS_S])
        knots_s = np.maximum.accumulate(np.clip([0, *knots_s, np.inf], 0, source.duration_s))
        if len(source.beats_s) > 2:
            cycle = max(cycle, min(1, 0.3 / np.median(np.diff(source.beats_s))))
        factors = np.resize([cycle, qrs], len(knots_s) - 1)
        warped_s = np.concatenate([[0], np.cumsum(np.diff(knots_s) * factors)])
        times_s = np.interp(np.arange(0, warped_s[-1], 1 / rate_hz), warped_s, knots_s)
        return replace(
            source,
            leads=_sample(source.leads[0], times_s * SOURCE_HZ)[np.newaxis],
            beats_s=np.interp(source.beats_s, knots_s, warped_s),
            spans_s=np.interp(source.spans_s, knots_s, warped_s),
        )

    def _filter(self, ecg: NDArray[np.floating], rate_hz: float) -> Floats:
        """Imitate another recorder's pass band, and the swing in size that breathing causes."""
        for low_hz, high_hz, is_high_pass in ((0.3, 4, True), (12, 45, False)):
            if self._random.random() < 0.3:
                pole = np.exp(-2 * np.pi * self._between(low_hz, high_hz) / rate_hz)
                ecg = np.asarray(lfilter([1, -1] if is_high_pass else [1 - pole], [1, -pole], ecg))
        phases = 2 * np.pi * self._between(0.15, 0.6) * np.arange(len(ecg)) / rate_hz
        return ecg * (1 + self._between(0.01, 0.25) * np.sin(phases.astype(np.float32)))

    def _real_noise(self, kind: str, count: int, rate_hz: float) -> Floats:
        noise, step = self._noise[kind], self._between(0.65, 1.6) * SOURCE_HZ / rate_hz
        first = self._random.uniform(0, len(noise) - count * step - 2)
        piece = _sample(noise, first + step * np.arange(count))
        return piece[:: self._pick([1, 1, -1])] * self._pick([1, -1])

    def _artefact(self, count: int, rate_hz: float) -> Floats:
        """Noise or footsteps that come and go, for QRS complexes of unit height."""
        kind = self._pick(["em", "em", "em", "ma", "ma", "bw", "steps"])
        noise = self._real_noise("ma" if kind == "steps" else kind, count, rate_hz)
        if kind == "steps":
            period = rate_hz / self._between(1.6, 3.2)
            step = self._real_noise("em", int(1.3 * period), rate_hz / self._between(1, 2.5))
            step = (step - step.mean()) * np.hanning(len(step))
            strikes = np.zeros(count)
            times = np.cumsum(self._random.normal(period, 0.02 * period, int(count / period)))
            times = times[times < count].astype(int)
            strikes[times] = self._random.normal(1, 0.2, len(times))
            steps = np.convolve(strikes, step)[:count]
            noise = 0.2 * noise + 0.8 * steps / (steps.std() + 1e-9)
        edges = np.cumsum(self._random.uniform(2, 50, 2 + int(count / rate_hz / 2))) * rate_hz
        edges = np.ravel(edges[:, np.newaxis] + [0, rate_hz / 2])
        levels = [self._between(0.03, 0.35) * (self._random.random() < 0.7) for _ in edges[::2]]
        return noise * np.interp(np.arange(count), edges, np.roll(np.repeat(levels, 2), 1))

    def _pure_noise(self) -> TrainingEcg:
        """Electrode noise with no heart in it, half of the time after a real ECG."""
        count = int(self._random.uniform(30, 120) * SOURCE_HZ)
        ecg = self._real_noise(self._pick(["em", "em", "em", "ma", "bw"]), count, SOURCE_HZ)
        ecg += self._between(0.01, 1) * self._real_noise("ma", count, SOURCE_HZ)
        ecg = self._filter(ecg, SOURCE_HZ)
        source = TrainingEcg(
            ecg[np.newaxis], np.zeros(0), np.zeros(0, int), np.zeros(1), np.array([Q])
        )
        if self._random.random() < 0.5:
            return source
        heart = self._excerpt(self._pick(self._sources["svdb"]), "svdb")
        lead, kept = heart.leads[0, : 30 * SOURCE_HZ], heart.beats_s < 30
        ecg *= self._between(0.1, 1) * _qrs_size(lead, heart.beats_s[kept], SOURCE_HZ)
        leads = np.concatenate([lead, ecg])[np.newaxis]
        return replace(
            source, leads=leads, beats_s=heart.beats_s[kept], classes=heart.classes[kept]
        )

    def _cut_beats(self, source: TrainingEcg, mask: int, direction: Floats) -> Floats:
        """A few neighbouring beats of one class, each faded out before the next beat starts."""
        gaps_s = np.diff(source.beats_s, prepend=0, append=source.duration_s)
        of_class = source.classes == mask
        clear = of_class & (gaps_s[1:] > 0.55) & (gaps_s[:-1] > (0.55 if mask == N else 0))
        numbers = np.flatnonzero(clear if clear.any() else of_class)
        numbers = numbers[self._random.integers(max(1, len(numbers) - 11)) :][:12]
        peaks = np.round(source.beats_s[numbers] * SOURCE_HZ).astype(int)
        waves = np.tensordot(
            direction, source.leads.take(peaks[:, None] + _BEAT, 1, mode="clip"), 1
        )
        waves -= waves[:, (_BEAT_S > -0.13) & (_BEAT_S < -0.08)].mean(axis=1, keepdims=True)
        ends_s = np.clip(gaps_s[1:][numbers, np.newaxis] - 0.15, 0.25, _BEAT_S[-1])
        start_s = _BEAT_S[0] if mask == N else -0.15
        waves *= np.clip((_BEAT_S - start_s) / 0.06, 0, 1) * np.clip((ends_s - _BEAT_S) / 0.1, 0, 1)
        if mask == V:  # Keep one focus, so that a run has one shape.
            distances = ((waves - self._pick(list(waves))) ** 2).sum(axis=1)
            waves = waves[np.argsort(distances)[:4]]
        return waves

    def _rhythm(self) -> list[tuple[float, int]]:
        """Intervals and classes: a sinus rhythm, broken by ectopic beats, patterns and runs."""
        random, beats = self._random, []
        sinus_s, swing = self._between(0.33, 1.4), self._between(0.005, 0.08)
        breath = self._between(0.6, 1.8)

        def sinus(count: int, first_s: float | None = None) -> None:
            nonlocal sinus_s
            for number in range(count):
                sinus_s = min(max(sinus_s * np.exp(random.normal(0, 0.01)), 0.31), 1.6)
                change = swing * sinus_s * (np.sin(breath * len(beats)) + random.normal(0, 0.3))
                beats.append((first_s if first_s and not number else sinus_s * (1 + change), N))

        sinus(self._pick([0, 1, 10, 20, 40]))
        while len(beats) < 75:
            mask = self._pick([V, V, V, S]) if sinus_s > 0.5 else self._pick([V, N])
            early_s = max(0.26, sinus_s * random.uniform(0.5, 0.92 if mask == V else 0.82))
            pause_s = 2 * sinus_s - early_s if mask == V else sinus_s * random.uniform(1, 1.25)
            if mask == N:
                sinus(20)
            elif random.random() < 0.35:
                run_s = min(self._between(0.26, 0.62), sinus_s * (0.95 if mask == V else 0.72))
                jitter, count = self._between(0.005, 0.08), int(self._between(1, 50))
                beats.append((early_s, mask))
                beats += [(run_s * np.exp(random.normal(0, jitter)), mask) for _ in range(count)]
                sinus(1, sinus_s * random.uniform(1, 1.5))
            else:
                between = self._pick([1, 1, 2, 3])
                for _ in range(int(self._between(1, 14))):
                    beats.append((early_s * random.normal(1, 0.02), mask))
                    sinus(between, pause_s)
            sinus(int(self._between(2, 30)))
        return beats

    def _widen(self, waves: Floats, factor: float) -> Floats:
        """Imitate slow conduction: a wider QRS complex, and a T wave that points away from it."""
        waves = _stretch_qrs(waves, factor)
        area = waves[:, np.abs(_BEAT_S) < 0.08].mean()
        t_wave = np.exp(-(((_BEAT_S - self._between(0.16, 0.3)) / 0.09) ** 2))
        return waves - self._random.uniform(0.2, 2) * area * t_wave

    def _focus(self, host: TrainingEcg, direction: Floats, normal: Floats) -> Floats:
        """Beats of one ventricular focus: the host's, another person's, or widened normal beats.

        The databases hold only a few dozen foci. Without the widened beats, the network learns
        those shapes by heart instead of how a ventricular beat differs from the patient's own.
        """
        kind = self._pick(["own", "own", "other", "other", "widened", "widened", "own widened"])
        if kind == "own" and (host.classes == V).sum() >= 5:
            return self._cut_beats(host, V, direction)
        if kind == "other":
            donor = self._pick(self._donors)
            waves = _stretch_qrs(
                self._cut_beats(donor, V, self._direction(donor)), self._between(0.8, 1.2)
            )
        else:
            donor = self._pick(self._pick(self._hosts))
            waves = (
                normal
                if kind == "own widened"
                else self._cut_beats(donor, N, self._direction(donor))
            )
            without_p_wave = waves[:4] * np.clip((_BEAT_S + 0.09) / 0.03, 0, 1)
            waves = self._widen(without_p_wave, self._between(1.2, 2.1))
        sign = 1 if kind == "own widened" else self._pick([1, -1])
        return waves * sign * self._between(0.6, 2.2) * np.ptp(normal) / (np.ptp(waves) + 1e-9)

    def _rearrange(self, host: TrainingEcg) -> TrainingEcg:
        """A new rhythm made of the host's normal beats and one or two ventricular foci."""
        direction = self._direction(host)
        normal = self._cut_beats(host, N, direction)
        if self._random.random() < 0.2:
            normal = self._widen(normal, self._between(1.2, 1.8))  # bundle-branch block
        foci = [self._focus(host, direction, normal) for _ in range(self._pick([1, 1, 2]))]
        ventricular = np.concatenate(foci)
        # An ectopic atrial focus gives a P wave of another size and sign.
        p_wave = np.clip((-0.06 - _BEAT_S) / 0.03, 0, 1) * self._random.uniform(-2, 0.2)
        waves = {N: normal, S: normal * (1 + p_wave), V: ventricular}
        intervals_s, classes = np.array(self._rhythm()).T
        beats_s = 0.4 + np.cumsum(intervals_s)
        count = int((beats_s[-1] + 0.6) * SOURCE_HZ)
        ecg = self._real_noise("ma", count, SOURCE_HZ) * self._between(0.003, 0.03) * np.ptp(normal)
        outer_s = _BEAT_S - np.clip(_BEAT_S, -_QRS_S, _QRS_S)
        recent_s = np.convolve(np.pad(intervals_s, (3, 0), "edge"), np.ones(4) / 4, "valid")
        for beat_s, mask, cycle_s in zip(beats_s, classes, recent_s, strict=True):
            # The PR and QT intervals shorten as the rate rises.
            hurry = max(1, (0.75 / cycle_s) ** (0.25 if mask == V else 0.55)) - 1
            wave = waves[int(mask)][self._random.integers(len(waves[int(mask)]))]
            peak = int(beat_s * SOURCE_HZ)
            times_s = _BEAT_S + hurry * outer_s - (beat_s - peak / SOURCE_HZ)
            ecg[peak + _BEAT[0] : peak + _BEAT[-1] + 1] += np.interp(times_s, _BEAT_S, wave)
        return TrainingEcg(
            ecg[np.newaxis], beats_s, classes.astype(int), np.zeros(1), np.array([Q])
        )

    def _describe(self, source: TrainingEcg, rate_hz: float) -> Example:
        ecg = source.leads[0]
        conditioner = EcgConditioner(rate_hz, history_s=len(ecg) / rate_hz + 1)
        conditioner.push(ecg)
        times_s = detect(ecg, rate_hz) / rate_hz
        features = BeatDescriber(conditioner).push(times_s * RATE_HZ)
        classes = source.span_classes[np.searchsorted(source.spans_s, times_s, "right") - 1]
        if len(source.beats_s) and len(times_s):
            nearest = np.searchsorted((source.beats_s[1:] + source.beats_s[:-1]) / 2, times_s)
            errors_s = np.abs(source.beats_s[nearest] - times_s)
            classes = np.where(errors_s < 0.15, classes | source.classes[nearest], classes)
            classes = np.where(errors_s < 0.09, source.classes[nearest], classes)
        valid = ~np.isnan(features[:, 0])
        in_alarm = times_s > len(ecg) / rate_hz - (ALARM_S[1] - ALARM_S[0])
        features = features[valid].astype(np.float16)
        return Example(features, classes[valid], source.has_tachycardia, in_alarm[valid])


def _sample(signal: NDArray[np.floating], positions: NDArray[np.floating]) -> Floats:
    """Linear interpolation, which is quicker than numpy's on an even grid."""
    whole = np.minimum(positions.astype(int), len(signal) - 2)
    return signal[whole] + (positions - whole) * (signal[whole + 1] - signal[whole])


def _stretch_qrs(waves: Floats, factor: float) -> Floats:
    times_s = _BEAT_S + (1 / factor - 1) * np.clip(_BEAT_S, -_QRS_S * factor, _QRS_S * factor)
    fade = np.clip(np.minimum(_BEAT_S[-1] - _BEAT_S, _BEAT_S - _BEAT_S[0]) / 0.04, 0, 1)
    return fade * np.array([np.interp(times_s, _BEAT_S, wave) for wave in waves])


def _qrs_size(ecg: NDArray[np.floating], beats_s: Floats, rate_hz: float) -> float:
    """The median height of the QRS complexes."""
    if not len(beats_s):
        return 0.0
    reach = int(_QRS_S * rate_hz)
    indices = (beats_s * rate_hz).astype(int)[:, np.newaxis] + np.arange(-reach, reach + 1)
    return float(np.median(np.ptp(ecg.take(indices, mode="clip"), axis=1)))
