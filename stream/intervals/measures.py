"""The time intervals of a pool of beats."""

import math
from dataclasses import dataclass

import numpy as np

from ..events import Samples
from .curves import Curve, lower_quartile
from .cutter import LEAD_IN, RATE_HZ
from .picking import Mark, envelope_of, in_windows, most_prominent
from .pool import Pool

REFERENCE_BPM = 60
# Milliseconds lost per bpm: Weissler 1968, averaged over the sexes.
_PEP_SLOPE, _LVET_SLOPE = 0.4, 1.65

_LEAST_BEATS = 20
_LEAST_SELECTED_BEATS = 3
_LEAST_LIKENESS = 0.9  # summed, over the root of the number of beats; noise gives 0 ± 0.2
_LEAST_CONTRAST = 1.2  # of the envelope's top over its lower quartile
_FASTEST_BPM = 200


@dataclass(frozen=True, slots=True)
class Intervals:
    """One measurement, timed from the R-peak. A doubtful value is None.

    The corrected values are those expected at `REFERENCE_BPM`.
    """

    pep_ms: float | None
    lvet_ms: float | None
    tst_ms: float | None
    tdt_ms: float | None
    pep_lvet_ratio: float | None
    pep_corrected_ms: float | None
    lvet_corrected_ms: float | None
    tst_corrected_ms: float | None
    tdt_corrected_ms: float | None
    heart_rate_bpm: float
    beats: int

    @classmethod
    def between(
        cls, opening_s: float | None, closing_s: float | None, rr_s: float, beats: int
    ) -> "Intervals":
        pep_ms, tst_ms = (math.nan if s is None else 1000 * s for s in (opening_s, closing_s))
        lvet_ms, excess_bpm = tst_ms - pep_ms, 60 / rr_s - REFERENCE_BPM
        tst_corrected_ms = tst_ms + (_PEP_SLOPE + _LVET_SLOPE) * excess_bpm
        return cls(
            pep_ms=_known(pep_ms),
            lvet_ms=_known(lvet_ms),
            tst_ms=_known(tst_ms),
            tdt_ms=_known(1000 * rr_s - tst_ms),
            pep_lvet_ratio=_known(pep_ms / lvet_ms, digits=4),
            pep_corrected_ms=_known(pep_ms + _PEP_SLOPE * excess_bpm),
            lvet_corrected_ms=_known(lvet_ms + _LVET_SLOPE * excess_bpm),
            tst_corrected_ms=_known(tst_corrected_ms),
            tdt_corrected_ms=_known(60_000 / REFERENCE_BPM - tst_corrected_ms),
            heart_rate_bpm=round(60 / rr_s, 1),
            beats=beats,
        )


@dataclass(frozen=True, slots=True, eq=False)
class Ensemble:
    """The mean beat from the R-peak on, in units of the signal's RMS, and what was found in it."""

    rate_hz: float
    envelope: Samples
    waveform: Samples
    opening_s: float | None
    closing_s: float | None


def shows_a_heart(pool: Pool, least_likeness: float) -> bool:
    """Whether the beats are alike, as noise is not, and swell and fade, as a hum does not."""
    return _are_alike(pool, least_likeness) and _swells(envelope_of(pool.averages()))


def _are_alike(pool: Pool, least_likeness: float) -> bool:
    return pool.likeness_sum > least_likeness * math.sqrt(pool.beats)


def _swells(envelope: Curve) -> bool:
    return bool(envelope.max() >= _LEAST_CONTRAST * lower_quartile(envelope))


def measure(pool: Pool, paper: bool = False) -> tuple[Intervals, Ensemble] | None:
    """None if the beats are too few, are not a heart's, or show neither event."""
    if pool.beats < (_LEAST_SELECTED_BEATS if paper else _LEAST_BEATS):
        return None
    if not _are_alike(pool, _LEAST_LIKENESS) or 60 / pool.rr_s > _FASTEST_BPM:
        return None
    averages = pool.averages()
    if not _swells(envelope := envelope_of(averages)):
        return None
    valves = most_prominent(averages) if paper else in_windows(averages, pool.rr_s, pool.beats)
    opening_s, closing_s = map(_if_sure, valves)
    if opening_s is None and closing_s is None:
        return None
    outline, waveform = (c[LEAD_IN:].astype(np.float32) for c in (envelope, averages.waveform))
    return (
        Intervals.between(opening_s, closing_s, pool.rr_s, pool.beats),
        Ensemble(RATE_HZ, outline, waveform, opening_s, closing_s),
    )


def _if_sure(mark: Mark | None) -> float | None:
    return mark.time_s if mark and mark.sure else None


def _known(value: float, digits: int = 1) -> float | None:
    return None if math.isnan(value) else round(value, digits)
