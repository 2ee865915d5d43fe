"""The change in cardiac time intervals between two recordings, as a table and as an SVG plot."""

from typing import Any, NamedTuple

import numpy as np

from ...stream.intervals.comparison import Change, Estimate, RecordingIntervals, change
from ...stream.intervals.meter import REFERENCE_BPM, Ensemble
from ..wording import INTERVAL_MEANINGS
from .rendering import render

_FAR_APART_BPM = 20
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
_PLOTTED_S = 0.6
# The axis of the changes reaches the first of these percentages that holds them all.
_PERCENT_LIMITS = (5, 10, 20, 30, 40, 60, 80)


class _Row(NamedTuple):
    label: str
    digits: int
    change: Change

    @property
    def is_significant(self) -> bool:
        """Whether the change's confidence interval leaves out zero."""
        difference = self.change.difference
        return difference is not None and not difference.low <= 0 <= difference.high


class Comparison:
    """Compares the time intervals of two recordings, each given with the name to show for it."""

    def __init__(
        self, before: tuple[str, RecordingIntervals], after: tuple[str, RecordingIntervals]
    ) -> None:
        self._captions = [_caption(*side) for side in (before, after)]
        self._ensembles = before[1].ensemble, after[1].ensemble
        self._rows = [
            _Row(label, 3 if field.endswith("ratio") else 0, change(before[1], after[1], field))
            for field, label in _QUANTITIES
        ]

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
                "*" if row.is_significant else "",
            )
            for row in self._rows
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        heading = "Before: {}\nAfter:  {}".format(*self._captions)
        star = "* The change's confidence interval leaves out zero."
        return "\n".join([heading, "", *table, "", star, *self._notes()])

    def svg(self) -> str:
        """The plot: each recording's mean beat, and each change with its confidence interval."""
        widest = max((abs(end) for r in self._rows for end in r.change.percent or ()), default=0)
        return render(
            "comparison.svg",
            captions=self._captions,
            beats=[_beat_figure(ensemble) for ensemble in self._ensembles],
            plotted_s=_PLOTTED_S,
            rows=self._rows,
            limit=next((limit for limit in _PERCENT_LIMITS if widest <= limit), 100),
            with_interval=_with_interval,
            notes=self._notes(),
        )

    def _notes(self) -> list[str]:
        notes = [
            "Times start at the R-peak."
            f" Corrected values are those expected at {REFERENCE_BPM} bpm.",
            "The 95% confidence intervals cover variation within each recording,"
            " not slower drift or a sensor placed differently.",
        ]
        if any(row.change.difference is None for row in self._rows):
            notes.append("n/a: the valve's opening or closing was too unclear to time.")
        rate = self._rows[0].change.difference
        if rate and abs(rate.value) > _FAR_APART_BPM:
            notes.append("The heart rates are far apart, so the correction for rate is rough.")
        return [*notes, *INTERVAL_MEANINGS]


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
