"""The change in cardiac time intervals between two recordings, as a table and as an SVG plot."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from ...stream.intervals.comparison import (
    Change,
    Estimate,
    RecordingIntervals,
    change,
    real_changes,
)
from ...stream.intervals.meter import REFERENCE_BPM, Ensemble
from ..wording import INTERVAL_MEANINGS, listed
from .rendering import render

_QUANTITIES = (
    ("heart_rate_bpm", "Heart rate (bpm)"),
    ("pep_ms", "PEP (ms)"),
    ("lvet_ms", "LVET (ms)"),
    ("tst_ms", "TST (ms)"),
    ("tdt_ms", "TDT (ms)"),
    ("pep_lvet_ratio", "PEP/LVET"),
    ("pep_corrected_ms", "PEP corrected (ms)"),
    ("lvet_corrected_ms", "LVET corrected (ms)"),
    ("tst_corrected_ms", "TST corrected (ms)"),
    ("tdt_corrected_ms", "TDT corrected (ms)"),
)
_DIGITS = {"pep_lvet_ratio": 3}  # Every other quantity is shown as a whole number.
_PLOTTED_S = 0.6
_TERMINAL_COLUMNS = 80
# The opening sentence covers these, in this order.
_VERDICT_NAMES = {
    "lvet_corrected_ms": "the ejection time (LVET)",
    "pep_corrected_ms": "the pre-ejection period (PEP)",
    "tst_corrected_ms": "the total systolic time (TST)",
}


class _Row(NamedTuple):
    label: str
    digits: int
    change: Change
    is_real: bool


class Comparison:
    """Compares the time intervals of two recordings, each given with the name to show for it."""

    def __init__(
        self, before: tuple[str, RecordingIntervals], after: tuple[str, RecordingIntervals]
    ) -> None:
        self._captions = [_caption(*side) for side in (before, after)]
        old, new = before[1], after[1]
        self._ensembles, self._is_aligned = (old.ensemble, new.ensemble), new.is_aligned
        real = real_changes(old, new)
        self._rows = {
            field: _Row(label, _DIGITS.get(field, 0), change(old, new, field), field in real)
            for field, label in _QUANTITIES
        }

    def verdict(self) -> str:
        """What changed, in a sentence or two."""
        rows = {name: self._rows[field] for field, name in _VERDICT_NAMES.items()}
        unclear = [name for name, row in rows.items() if row.change.difference is None]
        changes = []
        for name, row in rows.items():
            ms, percent = row.change.difference, row.change.percent
            if row.is_real and ms and percent:
                size = f"{abs(ms.value):.0f} ms ({abs(percent.value):.0f}%)"
                changes.append(f"{name} is {size} {'longer' if ms.value > 0 else 'shorter'}")
        sentences = []
        if changes:
            sentences.append(f"allowing for heart rate, {listed(changes)} than before")
        elif len(unclear) < len(rows):
            sentences.append("no time interval has clearly changed, allowing for heart rate")
        rate = self._rows["heart_rate_bpm"]
        if rate.is_real and (bpm := rate.change.difference):
            direction = "higher" if bpm.value > 0 else "lower"
            sentences.append(f"the heart rate is {abs(bpm.value):.0f} bpm {direction}")
        if unclear:
            sentences.append(f"{listed(unclear)} could not be compared")
        return " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)

    def text(self) -> str:
        """The table. Apart from the recordings' names it is ASCII, so any terminal shows it."""
        cells = [("", "Before [95% CI]", "After [95% CI]", "Change [95% CI]", "Change in %", "")]
        cells += [
            (
                row.label,
                _with_interval(row.change.before, row.digits),
                _with_interval(row.change.after, row.digits),
                _with_interval(row.change.difference, max(1, row.digits), sign="+"),
                _with_interval(row.change.percent, 1, sign="+"),
                "*" if row.is_real else "",
            )
            for row in self._rows.values()
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        heading = "Before: {}\nAfter:  {}".format(*self._captions)
        star = "* A clear change: measured precisely, and larger than is usual between recordings."
        verdict, *notes = (
            textwrap.fill(text, _TERMINAL_COLUMNS)
            for text in (self.verdict(), star, *self._notes())
        )
        return "\n".join([verdict, "", heading, "", *table, "", *notes])

    def svg(self) -> str:
        """The plot: each recording's mean beat, and each change with its confidence interval."""
        rows = list(self._rows.values())
        widest = max((abs(end) for row in rows for end in row.change.percent or ()), default=0)
        return render(
            "comparison.svg",
            verdict=self.verdict(),
            captions=self._captions,
            beats=[_beat_figure(ensemble) for ensemble in self._ensembles],
            plotted_s=_PLOTTED_S,
            rows=rows,
            limit=10 * max(1, math.ceil(widest / 10)),
            with_interval=_with_interval,
            notes=self._notes(),
            wrap=textwrap.wrap,
        )

    def _notes(self) -> list[str]:
        notes = []
        if any(row.change.difference is None for row in self._rows.values()):
            notes.append("n/a: the valve's opening or closing was too unclear to time.")
        if not self._is_aligned and self._rows["pep_ms"].change.difference:
            notes.append(
                "The two beats differ in shape, as when the sensor lies elsewhere, so a change of"
                " PEP or LVET counts only if TST has changed too."
            )
        if self._rows["heart_rate_bpm"].is_real:
            notes.append("The heart rates are far apart, so the correction for rate is rough.")
        return [
            *notes,
            *INTERVAL_MEANINGS,
            f"Corrected: as expected at {REFERENCE_BPM} beats per minute (bpm).",
            "95% CI (confidence interval): the range that the variation within each recording"
            " allows. It does not cover slower drift or a sensor placed differently.",
        ]


def _caption(name: str, measured: RecordingIntervals) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    return f"{printable}, {measured.intervals.beats} beats"


def _with_interval(estimate: Estimate | None, digits: int, sign: str = "") -> str:
    if estimate is None:
        return "n/a"
    return "{} [{}, {}]".format(*(f"{number:{sign}.{digits}f}" for number in estimate))


def _beat_figure(ensemble: Ensemble) -> dict[str, Any]:
    """The mean beat and its envelope as (seconds, value) points, scaled to a peak of 1."""
    # The envelope is a mean magnitude, which for a sine wave is 2/π of the amplitude.
    envelope = ensemble.envelope * np.float32(np.pi / 2)
    peak = float(max(envelope.max(), np.abs(ensemble.waveform).max()))
    times_s = np.arange(round(_PLOTTED_S * ensemble.rate_hz) + 1) / ensemble.rate_hz
    upper, lower, wave = (
        list(zip(times_s, (curve / peak).tolist(), strict=False))
        for curve in (envelope, -envelope, ensemble.waveform)
    )
    events = ("opening", ensemble.opening_s), ("closing", ensemble.closing_s)
    events_s = {name: time_s for name, time_s in events if time_s is not None}
    return {"envelope": upper + lower[::-1], "wave": wave, "events_s": events_s}
