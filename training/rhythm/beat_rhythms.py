"""Rearranges real beats into ectopic rhythms that the databases hold too few of."""

import numpy as np

from .augmentation import Random, log_uniform, pick
from .beat_noise import NoiseSource
from .beat_sources import QRS_S, SOURCE_HZ, Floats, N, Q, S, TrainingEcg, V, throughout

_BEAT = np.arange(-75, 125)  # the samples of a beat that is moved: P wave to T wave
_BEAT_S = _BEAT / SOURCE_HZ
_LEAST_NORMAL, _LEAST_VENTRICULAR = 6, 5  # A record needs this many beats to supply their shape.
_RHYTHM_BEATS = 75


class BeatRearranger:
    """Builds ECGs from one person's normal beats and one or two ventricular foci."""

    def __init__(
        self, sources: dict[str, list[TrainingEcg]], noise: NoiseSource, random: Random
    ) -> None:
        self._noise, self._random = noise, random
        annotated = sources["svdb"] + sources["mitdb"]
        self._with_ventricular = [source for source in annotated if _has_ventricular(source)]
        self._with_normal = [
            [source for source in group if (source.classes == N).sum() >= _LEAST_NORMAL]
            for group in (annotated, sources["normal"], sources["resting"])
        ]

    def make(self) -> TrainingEcg:
        """One lead with a new rhythm, over a little muscle noise."""
        random = self._random
        waves = self._waves()
        intervals_s, classes = np.array(_ectopic_rhythm(random)).T
        beats_s = 0.4 + np.cumsum(intervals_s)
        noise = self._noise.excerpt("ma", int((beats_s[-1] + 0.6) * SOURCE_HZ), SOURCE_HZ)
        ecg = noise * log_uniform(0.003, 0.03, random) * np.ptp(waves[N])
        beyond_qrs_s = _BEAT_S - np.clip(_BEAT_S, -QRS_S, QRS_S)
        recent_s = np.convolve(np.pad(intervals_s, (3, 0), "edge"), np.ones(4) / 4, "valid")
        for beat_s, mask, cycle_s in zip(beats_s, classes, recent_s, strict=True):
            # The PR and QT intervals shorten as the rate rises.
            shortening = max(1, (0.75 / cycle_s) ** (0.25 if mask == V else 0.55)) - 1
            wave = pick(list(waves[int(mask)]), random)
            peak = int(beat_s * SOURCE_HZ)
            times_s = _BEAT_S + shortening * beyond_qrs_s - (beat_s - peak / SOURCE_HZ)
            ecg[peak + _BEAT[0] : peak + _BEAT[-1] + 1] += np.interp(times_s, _BEAT_S, wave)
        return TrainingEcg(ecg[np.newaxis], beats_s, classes.astype(int), *throughout(Q))

    def _waves(self) -> dict[int, Floats]:
        """A few beats of each class, shaped (beat, sample), for one random person."""
        random = self._random
        person = self._any_person()
        lead = person.random_lead(random)
        normal = self._cut_beats(person, N, lead)
        if random.random() < 0.2:
            normal = self._widen(normal, log_uniform(1.2, 1.8, random))  # bundle-branch block
        foci = [self._focus(person, lead, normal) for _ in range(pick([1, 1, 2], random))]
        # An ectopic atrial focus gives a P wave of another size and sign.
        p_wave = np.clip((-0.06 - _BEAT_S) / 0.03, 0, 1) * random.uniform(-2, 0.2)
        return {N: normal, S: normal * (1 + p_wave), V: np.concatenate(foci)}

    def _any_person(self) -> TrainingEcg:
        return pick(pick(self._with_normal, self._random), self._random)

    def _focus(self, person: TrainingEcg, lead: Floats, normal: Floats) -> Floats:
        """Beats of one ventricular focus: the person's own, another's, or widened normal beats.

        The databases hold only a few dozen foci. Without the widened beats, the network memorises
        those shapes instead of learning how a ventricular beat differs from the patient's own.
        """
        random = self._random
        kind = pick(["own", "own", "other", "other", "widened", "widened", "own widened"], random)
        if kind == "own" and _has_ventricular(person):
            return self._cut_beats(person, V, lead)
        if kind == "other":
            other = pick(self._with_ventricular, random)
            waves = self._cut_beats(other, V, other.random_lead(random))
            waves = _stretch_qrs(waves, log_uniform(0.8, 1.2, random))
        else:
            other, waves = self._any_person(), normal
            if kind != "own widened":
                waves = self._cut_beats(other, N, other.random_lead(random))
            without_p_wave = waves[:4] * np.clip((_BEAT_S + 0.09) / 0.03, 0, 1)
            waves = self._widen(without_p_wave, log_uniform(1.2, 2.1, random))
        sign = 1 if kind == "own widened" else pick([1, -1], random)
        size = log_uniform(0.6, 2.2, random)
        return waves * sign * size * np.ptp(normal) / (np.ptp(waves) + 1e-9)

    def _cut_beats(self, source: TrainingEcg, mask: int, lead: Floats) -> Floats:
        """A few neighbouring beats of one class, each faded out before the next beat starts."""
        intervals_s = np.diff(source.beats_s, prepend=0, append=source.duration_s)
        before_s, after_s = intervals_s[:-1], intervals_s[1:]
        of_class = source.classes == mask
        is_apart = of_class & (after_s > 0.55) & (before_s > (0.55 if mask == N else 0))
        numbers = np.flatnonzero(is_apart if is_apart.any() else of_class)
        numbers = numbers[self._random.integers(max(1, len(numbers) - 11)) :][:12]
        peaks = np.round(source.beats_s[numbers] * SOURCE_HZ).astype(int)
        all_leads = source.leads.take(peaks[:, np.newaxis] + _BEAT, axis=1, mode="clip")
        waves = np.tensordot(lead, all_leads, 1)
        in_pr_segment = (_BEAT_S > -0.13) & (_BEAT_S < -0.08)
        waves -= waves[:, in_pr_segment].mean(axis=1, keepdims=True)
        ends_s = np.clip(after_s[numbers, np.newaxis] - 0.15, 0.25, _BEAT_S[-1])
        start_s = _BEAT_S[0] if mask == N else -0.15
        waves *= np.clip((_BEAT_S - start_s) / 0.06, 0, 1) * np.clip((ends_s - _BEAT_S) / 0.1, 0, 1)
        if mask == V:  # Keep one focus, so that a run has one shape.
            distances = ((waves - pick(list(waves), self._random)) ** 2).sum(axis=1)
            waves = waves[np.argsort(distances)[:4]]
        return waves

    def _widen(self, waves: Floats, factor: float) -> Floats:
        """Imitate slow conduction: a wider QRS complex, and a T wave that points away from it."""
        waves = _stretch_qrs(waves, factor)
        area = waves[:, np.abs(_BEAT_S) < 0.08].mean()
        t_wave = np.exp(-(((_BEAT_S - log_uniform(0.16, 0.3, self._random)) / 0.09) ** 2))
        return waves - self._random.uniform(0.2, 2) * area * t_wave


def _has_ventricular(source: TrainingEcg) -> bool:
    return (source.classes == V).sum() >= _LEAST_VENTRICULAR


def _ectopic_rhythm(random: Random) -> list[tuple[float, int]]:
    """Intervals and classes: a sinus rhythm, broken by ectopic beats, patterns and runs."""
    beats = []
    sinus_s = log_uniform(0.33, 1.4, random)
    # Breathing varies the sinus interval by this share, at this many radians a beat.
    swing, breathing = log_uniform(0.005, 0.08, random), log_uniform(0.6, 1.8, random)

    def add_sinus(count: int, first_s: float | None = None) -> None:
        nonlocal sinus_s
        for number in range(count):
            sinus_s = min(max(sinus_s * np.exp(random.normal(0, 0.01)), 0.31), 1.6)
            change = swing * sinus_s * (np.sin(breathing * len(beats)) + random.normal(0, 0.3))
            beats.append((first_s if first_s and not number else sinus_s * (1 + change), N))

    add_sinus(pick([0, 1, 10, 20, 40], random))
    while len(beats) < _RHYTHM_BEATS:
        mask = pick([V, V, V, S] if sinus_s > 0.5 else [V, N], random)
        coupling_s = max(0.26, sinus_s * random.uniform(0.5, 0.92 if mask == V else 0.82))
        pause_s = 2 * sinus_s - coupling_s if mask == V else sinus_s * random.uniform(1, 1.25)
        if mask == N:
            add_sinus(20)
        elif random.random() < 0.35:  # a run
            run_s = min(log_uniform(0.26, 0.62, random), sinus_s * (0.95 if mask == V else 0.72))
            jitter, count = log_uniform(0.005, 0.08, random), int(log_uniform(1, 50, random))
            beats.append((coupling_s, mask))
            beats += [(run_s * np.exp(random.normal(0, jitter)), mask) for _ in range(count)]
            add_sinus(1, sinus_s * random.uniform(1, 1.5))
        else:  # single beats, or bigeminy, trigeminy or quadrigeminy
            between = pick([1, 1, 2, 3], random)
            for _ in range(int(log_uniform(1, 14, random))):
                beats.append((coupling_s * random.normal(1, 0.02), mask))
                add_sinus(between, pause_s)
        add_sinus(int(log_uniform(2, 30, random)))
    return beats


def _stretch_qrs(waves: Floats, factor: float) -> Floats:
    times_s = _BEAT_S + (1 / factor - 1) * np.clip(_BEAT_S, -QRS_S * factor, QRS_S * factor)
    fade = np.clip(np.minimum(_BEAT_S[-1] - _BEAT_S, _BEAT_S - _BEAT_S[0]) / 0.04, 0, 1)
    return fade * np.array([np.interp(times_s, _BEAT_S, wave) for wave in waves])
