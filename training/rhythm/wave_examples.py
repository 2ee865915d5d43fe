"""Median beats with the cardiologists' wave boundaries, and altered copies of them to train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, resample_poly, sosfilt

from ...models.rhythm.delineation import Boundaries, network_input
from ...stream.conduction.median_beat import (
    BEFORE,
    LENGTH,
    MIN_BEATS,
    RATE_HZ,
    Indices,
    MedianBeat,
    cut_beats,
    median_beat,
)
from ...stream.events import Samples
from .augmentation import Random, excerpt
from .datasets import BEAT_SYMBOLS, Databases, Part, Record

Times = NDArray[np.float64]

# For each database, the suffix of each lead's annotations. Those of qtdb are for both leads.
ANNOTATORS = {"ludb": ("i", "ii", "v2", "v5"), "qtdb": ("man", "man")}
# P waves whose distance from the QRS typically varies by more than this are not conducted.
_MAX_PR_SCATTER_S = 0.03
_COPIES = 24


@dataclass(frozen=True, eq=False)
class AnnotatedLead:
    """One lead at `RATE_HZ`, with the marks of its annotated beats of the dominant shape."""

    record: Record
    lead: int
    ecg_mv: Samples
    marks: Indices
    beat: MedianBeat
    boundaries: Boundaries  # These are medians over the beats.


def annotated_beats(record: Record, lead: int) -> Times:
    """Each beat's QRS peak, P onset, QRS onset, QRS end and T end in seconds, NaN if unmarked."""
    marks = record.read_annotations(ANNOTATORS[record.database][lead])
    times_s, symbols = marks["time_s"], ["", *marks["symbol"], ""]
    beats, p_onset_s = [], np.nan
    for index, symbol in enumerate(symbols[1:-1]):
        onset_s = times_s[index - 1] if symbols[index] == "(" else np.nan
        end_s = times_s[index + 1] if symbols[index + 2] == ")" else np.nan
        if symbol == "p":
            p_onset_s = onset_s
        elif symbol in BEAT_SYMBOLS:
            beats.append([times_s[index], p_onset_s, onset_s, end_s, np.nan])
            p_onset_s = np.nan
        elif symbol == "t" and beats and times_s[index] - beats[-1][0] < 0.8:
            beats[-1][-1] = end_s
    return np.array(beats).reshape(-1, 5)


def reference_ms(beats_s: Times) -> tuple[float, float, float]:
    """The median PR, QRS and QT of `annotated_beats`. PR is NaN without a conducted P wave."""
    _, p_onset, qrs_onset, qrs_end, t_end = beats_s.T
    pr_s = _median(qrs_onset - p_onset) if _has_p_wave(beats_s) else np.nan
    return 1000 * pr_s, 1000 * _median(qrs_end - qrs_onset), 1000 * _median(t_end - qrs_onset)


def annotated_leads(databases: Databases, part: Part) -> list[AnnotatedLead]:
    """Every lead of both databases whose annotated beats have a median beat."""
    leads = (
        _annotated_lead(record, lead)
        for database, annotators in ANNOTATORS.items()
        for record in databases.records(database, part)
        for lead in range(len(annotators))
    )
    return [lead for lead in leads if lead is not None]


def at_rate(signal: Samples, rate_hz: float) -> Samples:
    ratio = Fraction(RATE_HZ, round(rate_hz))
    return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="line").astype("f4")


def _annotated_lead(record: Record, lead: int) -> AnnotatedLead | None:
    ecg_mv, beats_s = at_rate(record.leads_mv[lead], record.rate_hz), annotated_beats(record, lead)
    marks = np.round(beats_s[:, 0] * RATE_HZ).astype(np.int64)
    cuts, is_whole = cut_beats(ecg_mv, marks)
    if (beat := median_beat(cuts)) is None:
        return None
    marks, beats_s = (marks[is_whole] + beat.shifts)[beat.members], beats_s[is_whole][beat.members]
    onset_ms = 1000 * _median(beats_s[:, 2] - marks / RATE_HZ)
    pr_ms, qrs_ms, qt_ms = reference_ms(beats_s)
    boundaries = Boundaries(onset_ms - pr_ms, onset_ms, onset_ms + qrs_ms, onset_ms + qt_ms)
    if np.isnan(qrs_ms):
        return None
    return AnnotatedLead(record, lead, ecg_mv, marks, beat, boundaries)


def _has_p_wave(beats_s: Times) -> bool:
    pr_s = beats_s[:, 2] - beats_s[:, 1]
    is_common = np.isfinite(pr_s).sum() >= len(pr_s) / 2
    return bool(is_common and _median(np.abs(pr_s - _median(pr_s))) <= _MAX_PR_SCATTER_S)


def _median(values: Times) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


class BeatSampler:
    """Draws batches of altered median beats, with their boundaries as sample positions.

    Noise and a monitor's high-pass filter are applied to the ECG before the median is taken. The
    median beat is then stretched piece by piece, because few records have a long PR or a wide QRS.
    """

    def __init__(
        self, leads: Sequence[AnnotatedLead], noises: Sequence[Samples], seed: int
    ) -> None:
        self._random = random = np.random.default_rng(seed)
        copies = [(lead, beat) for lead in leads for beat in _noisy_copies(lead, noises, random)]
        self._curves = np.array([(beat.wave_mv, beat.spread_mv) for _, beat in copies])
        self._places = BEFORE + np.array([lead.boundaries for lead, _ in copies]) * RATE_HZ / 1000
        weights = np.array([_weight(lead) for lead, _ in copies])
        self._shares = weights / weights.sum()

    def batch(self, size: int) -> tuple[Samples, Samples]:
        """The network's inputs, and the (beat, boundary) positions with NaN for an absent one."""
        chosen = self._random.choice(len(self._shares), size, p=self._shares)
        altered = [_altered(self._curves[i], self._places[i], self._random) for i in chosen]
        waves, spreads, places = (np.array(part, np.float32) for part in zip(*altered, strict=True))
        return network_input(waves, spreads), places


def _weight(lead: AnnotatedLead) -> float:
    """Lead II is the one that is usually worn, and beats without a P wave are scarce."""
    is_lead_ii = (lead.record.database, lead.lead) == ("ludb", 1)
    return (2.5 if is_lead_ii else 1) * (1.5 if np.isnan(lead.boundaries.p_onset_ms) else 1)


def _noisy_copies(
    lead: AnnotatedLead, noises: Sequence[Samples], random: Random
) -> Iterator[MedianBeat]:
    yield lead.beat
    height_mv = np.ptp(lead.beat.wave_mv)
    for _ in range(_COPIES - 1):
        ecg_mv = lead.ecg_mv - lead.ecg_mv[0]
        if random.random() < 0.25:
            high_pass = butter(1, random.uniform(0.1, 0.8), "high", fs=RATE_HZ, output="sos")
            ecg_mv = sosfilt(high_pass, ecg_mv)
        for noise in noises:
            if random.random() < 0.35:
                piece = excerpt(noise, len(ecg_mv), random)
                ecg_mv = ecg_mv + piece / piece.std() * height_mv * 10 ** random.uniform(-2.3, -1)
        count = int(random.integers(MIN_BEATS, min(len(lead.marks), 24) + 1))
        marks = random.choice(lead.marks, count, replace=False)
        if beat := median_beat(cut_beats(np.asarray(ecg_mv, np.float32), marks)[0]):
            yield beat


def _altered(curves: Samples, places: Times, random: Random) -> tuple[Times, Times, Times]:
    """Resize the P and T waves, stretch each part of the beat, and move the mark."""
    (wave, spread), samples = curves.astype(np.float64), np.arange(LENGTH)
    p_onset, qrs_onset, qrs_end, t_end = places
    gains = np.exp(random.normal(0, 0.3, 2))
    before, after = np.interp((qrs_onset, qrs_end), samples, wave)
    wave = np.where(samples < qrs_onset, before + gains[0] * (wave - before), wave)
    wave = np.where(samples > qrs_end, after + gains[1] * (wave - after), wave)

    # The PR segment runs from about two thirds of the PR interval to just before the QRS.
    pr = qrs_onset - p_onset if np.isfinite(p_onset) else 40
    segment = max(0.3 * pr - 2, 1)
    knots = np.array([-LENGTH, qrs_onset - 2 - segment, qrs_onset - 2, qrs_end, 2 * LENGTH])
    stretches = np.exp(random.normal(0, 0.06) + random.normal(0, (0.08, 0.2, 0.08, 0.08)))
    if random.random() < 0.15:
        stretches[1] += random.uniform(0, max(0, 100 - pr)) / segment
    if random.random() < 0.12 and qrs_end - qrs_onset < 30:
        stretches[2] *= random.uniform(1.1, 1.6)
    lengths = [(end - start) for start, end in pairwise(knots)] * stretches
    moved = np.cumulative_sum(lengths, include_initial=True)
    moved += BEFORE + np.clip(random.normal(0, 5), -15, 15) - np.interp(BEFORE, knots, moved)
    sources = np.interp(samples, moved, knots)
    wave, spread = np.interp(sources, samples, wave), np.interp(sources, samples, spread)
    wave += np.ptp(wave) * random.normal(0, 0.04) * np.linspace(-1, 1, LENGTH)
    sign = -1 if random.random() < 0.25 else 1
    known = np.interp((p_onset, qrs_onset, qrs_end, t_end), knots, moved)
    return sign * wave, spread * np.exp(random.normal(0, 0.2)), known
