"""Fits and scores the detector of irregular rhythm for straps, and scores HRV.

The weights that it prints are those in `stream/rhythm/irregularity.py`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from precordia.stream.rhythm.hrv import WINDOW_S
from precordia.stream.rhythm.irregularity import WEIGHTS, Irregularity
from precordia.stream.rhythm.tracker import RhythmTracker
from precordia.stream.tick import Heartbeat
from precordia.tests.support import harness

FOLDS = 5
# Neighbouring beats say much the same, so the fit takes every nth. mitdb is short and hard.
FIT_EVERY = {"afdb": 12, "nsrdb": 24, "mitdb": 6}
SAME_SUBJECT = {"202": "201"}
TARGETS = {"afdb": (96, 97), "nsrdb": (0, 99), "mitdb": (90, 90)}
ALERT_DELAY_S = 30

Times = NDArray[np.float64]
Flags = NDArray[np.bool_]
Weights = Mapping[str, float]


@dataclass(frozen=True)
class Record:
    """Reference beats, with the symbol of each and the rhythm in which it falls."""

    database: str
    name: str
    fold: int
    times_s: Times
    symbols: NDArray[np.str_]
    rhythms: NDArray[np.str_]

    @property
    def rr_s(self) -> Times:
        return np.diff(self.times_s, prepend=np.nan)

    @property
    def in_af(self) -> Flags:
        return self.rhythms == "(AFIB"


@dataclass(frozen=True)
class Outcome:
    """Whether the verdict stood at irregular at each of a record's beats, and the final burden."""

    record: Record
    irregular: Flags
    burden: float

    @property
    def true_burden(self) -> float:
        return float(np.average(self.record.in_af[1:], weights=self.record.rr_s[1:]))

    @property
    def false_alerts(self) -> int:
        """Irregular spells that last long enough for an alert, and hold no beat of fibrillation."""
        times_s, in_af = self.record.times_s, self.record.in_af
        return sum(
            bool(times_s[end - 1] - times_s[first] >= ALERT_DELAY_S and not in_af[first:end].any())
            for first, end in spells(self.irregular)
        )

    def delays_s(self) -> Iterator[float]:
        """How late each episode of a minute or more is noticed; infinite if it never is."""
        for first, end in spells(self.record.in_af):
            elapsed_s = self.record.times_s[first:end] - self.record.times_s[first]
            if elapsed_s[-1] >= 60:
                yield float(elapsed_s[self.irregular[first:end]].min(initial=np.inf))


def spells(flags: Flags) -> NDArray[np.intp]:
    """The first and end index of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def records(database: str) -> Iterator[Record]:
    stems = [header.with_suffix("") for header in sorted(harness.data(database).glob("*.hea"))]
    subjects = [stem.name for stem in stems if stem.name not in SAME_SUBJECT]
    for stem in stems:
        notes: Any = wfdb.rdann(str(stem), "atr")
        marks: Any = wfdb.rdann(str(stem), "qrs") if database == "afdb" else notes
        is_beat = np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ?"))
        beats, symbols = marks.sample[is_beat], np.array(marks.symbol)[is_beat]
        changes = np.char.startswith(notes.aux_note, "(")
        names = np.array(["(N", *np.array(notes.aux_note)[changes]])
        rhythms = names[notes.sample[changes].searchsorted(beats, side="right")]
        fold = subjects.index(SAME_SUBJECT.get(stem.name, stem.name)) % FOLDS
        yield Record(database, stem.name, fold, beats / marks.fs, symbols, rhythms)


def examples(record: Record) -> tuple[NDArray[np.float64], Flags]:
    irregularity, features, beats = Irregularity(), [], []
    for beat, rr_s in enumerate(record.rr_s.tolist()):
        if irregularity.push(rr_s) and beat % FIT_EVERY[record.database] == 0:
            features.append(irregularity.features.copy())
            beats.append(beat)
    return np.array(features), record.in_af[beats]


def fit(chosen: Iterable[tuple[NDArray[np.float64], Flags]]) -> Weights:
    features, labels = map(np.concatenate, zip(*chosen, strict=True))
    model = LogisticRegression(C=3, fit_intercept=False, solver="newton-cholesky", tol=1e-8)
    return dict(zip(WEIGHTS, model.fit(features, labels).coef_[0].round(1).tolist(), strict=True))


def from_beats(record: Record, weights: Weights) -> Outcome:
    tracker, irregular = RhythmTracker(weights), []
    for time_s, rr_s in zip(record.times_s.tolist(), record.rr_s.tolist(), strict=True):
        tracker.push(Heartbeat(time_s, rr_s))
        irregular.append(tracker.irregular(time_s) is True)
    return Outcome(record, np.array(irregular), tracker.af_burden or 0)


def percent(flags: Flags) -> float:
    return 100 * float(flags.mean()) if len(flags) else np.nan


def report_detection(runs: Mapping[str, Sequence[Outcome]]) -> dict[str, bool]:
    rows, met = [], {}
    for name, outcomes in runs.items():
        irregular = np.concatenate([outcome.irregular for outcome in outcomes])
        in_af = np.concatenate([outcome.record.in_af for outcome in outcomes])
        sensitivity, specificity = percent(irregular[in_af]), percent(~irregular[~in_af])
        errors = [100 * abs(outcome.burden - outcome.true_burden) for outcome in outcomes]
        hours = sum(outcome.record.times_s[-1] for outcome in outcomes) / 3600
        alerts = sum(outcome.false_alerts for outcome in outcomes)
        figures = (sensitivity, specificity, np.median(errors), max(errors), alerts / hours)
        rows.append([name, len(in_af), *(f"{figure:.2f}".replace("nan", "") for figure in figures)])
        least = TARGETS[outcomes[0].record.database]
        met[name] = not sensitivity < least[0] and specificity >= least[1]
    burden = ("Burden error, median", "worst")
    harness.print_table(["Input", "Beats", "Se %", "Sp %", *burden, "False alerts per h"], rows)
    return met


def report_delays(outcomes: Iterable[Outcome]) -> None:
    delays_s = np.array([delay_s for outcome in outcomes for delay_s in outcome.delays_s()])
    found_s = delays_s[np.isfinite(delays_s)]
    row = [len(delays_s), len(found_s), *np.percentile(found_s, (50, 90)).round()]
    header = ["afdb's episodes of a minute or more", "Found", "Median delay s", "90th percentile"]
    harness.print_table(header, [row])


def report_burdens(outcomes: Iterable[Outcome]) -> None:
    rows = [
        [outcome.record.name, f"{100 * outcome.true_burden:.1f}", f"{100 * outcome.burden:.1f}"]
        for outcome in outcomes
        if outcome.burden or outcome.true_burden
    ]
    harness.print_table(["Record", "Labelled burden %", "Measured %"], rows)


def hrv_errors(record: Record) -> Iterator[tuple[float, ...]]:
    """For each five minutes of sinus rhythm, RMSSD's and SDNN's relative error; NaN if withheld."""
    tracker, rr_s = RhythmTracker(), record.rr_s
    normal = np.isin(record.symbols, list("NLR"))
    normal_ms = np.where(normal & np.roll(normal, 1) & (rr_s < 3), 1000 * rr_s, np.nan)
    for end_s in np.arange(WINDOW_S, record.times_s[-1], WINDOW_S).tolist():
        beats = slice(*record.times_s.searchsorted((end_s - WINDOW_S, end_s)))
        for time_s, interval_s in zip(record.times_s[beats], rr_s[beats].tolist(), strict=True):
            tracker.push(Heartbeat(time_s, interval_s))
        steps_ms = np.diff(normal_ms[beats])
        is_sinus = not np.isin(record.rhythms[beats], ("(AFIB", "(AFL", "(P")).any()
        if is_sinus and np.isfinite(steps_ms).sum() >= 20:
            rmssd_ms, sdnn_ms = np.nanmean(steps_ms**2) ** 0.5, np.nanstd(normal_ms[beats], ddof=1)
            hrv = tracker.hrv(end_s)
            yield (hrv.rmssd_ms / rmssd_ms - 1, hrv.sdnn_ms / sdnn_ms - 1) if hrv else (np.nan,) * 2


def report_hrv(databases: Mapping[str, Sequence[Record]]) -> None:
    rows = []
    for name, chosen in databases.items():
        errors = 100 * np.abs([pair for record in chosen for pair in hrv_errors(record)])
        given = np.isfinite(errors[:, 0])
        figures = [percent(given)]
        for error in errors[given].T:
            figures += [float(np.median(error)), percent(error <= 10)]
        rows.append([name, len(errors), *(f"{figure:.1f}" for figure in figures)])
    measures = ("RMSSD, median error %", "within 10%", "SDNN, median error %", "within 10%")
    harness.print_table(["Beats", "Windows", "Reported %", *measures], rows)


def main() -> None:
    databases = {name: list(records(name)) for name in FIT_EVERY}
    pool = [(record.fold, examples(record)) for chosen in databases.values() for record in chosen]
    weights = fit(pair for _, pair in pool)
    print(f"Weights from every record: {weights}\n")
    held_out = [fit(pair for own, pair in pool if own != fold) for fold in range(FOLDS)]
    runs = {
        f"{name}, beat times": [from_beats(record, held_out[record.fold]) for record in chosen]
        for name, chosen in databases.items()
    }
    met = report_detection(runs)
    report_delays(runs["afdb, beat times"])
    report_burdens(runs["afdb, beat times"])
    report_hrv({name: databases[name] for name in ("mitdb", "nsrdb")})
    harness.require(met | {"the shipped weights are those fitted": weights == WEIGHTS})


if __name__ == "__main__":
    main()
