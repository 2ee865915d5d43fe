"""The function `analyze`, and the tables that it returns."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from html import escape
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..dashboards import wording
from ..dashboards.report.content import Report
from ..monitor.config import Config, load_config
from ..monitor.results import write_results
from ..recordings import Recording, open_recording
from ..recordings.files import write_file
from ..recordings.stored.runs import run_facts
from ..stream.errors import PrecordiaError
from ..stream.rhythm.hrv_measures import hrv_measures
from .arrays import recording_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]

# A table has these columns even if it is empty, so that code which selects them always works.
_COLUMNS = {
    "vitals": ("heart_rate_bpm", "rhythm", "irregular_rhythm", "rmssd_ms", "sdnn_ms"),
    "intervals": ("pep_ms", "lvet_ms", "tst_ms", "tdt_ms"),
    "conduction": ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
    "screening": ("model", "score", "positive", "evidence"),
    "alerts": ("kind", "state", "priority", "message", "id"),
}
_SHOWN = {
    "mean_heart_rate_bpm": ("Mean heart rate", "bpm"),
    "ventricular_beats": ("Ventricular beats", ""),
    "supraventricular_beats": ("Supraventricular beats", ""),
    "rmssd_ms": ("RMSSD", "ms"),
    "sdnn_ms": ("SDNN", "ms"),
    "pr_ms": ("PR", "ms"),
    "qrs_ms": ("QRS", "ms"),
    "qtc_ms": ("QTc", "ms"),
    "pep_ms": ("Pre-ejection period", "ms"),
    "lvet_ms": ("Ejection time", "ms"),
}


def analyze(
    path: PathLike | Sequence[PathLike] | None = None,
    *,
    ecg: ArrayLike | None = None,
    acc: ArrayLike | None = None,
    gyro: ArrayLike | None = None,
    pcg: ArrayLike | None = None,
    rr: ArrayLike | None = None,
    rate_hz: float | Mapping[str, float] | None = None,
    mapping: Mapping[str, str] | None = None,
    config: PathLike | None = None,
) -> "Analysis":
    """Analyse a recording or some arrays, exactly as `precordia analyze` and the monitor do.

    Arrays must start at the same moment and be timed by one clock. NaN marks a gap. If an array's
    values can only be in another unit, such as µV or g, they are converted, with a warning.

    Args:
        path: A file in any readable format, or a list of files that were recorded together.
        ecg: One lead, in mV.
        acc: Chest acceleration in m/s²: x, y and z as rows or as columns, or z alone.
        gyro: Chest rotation in deg/s: three axes likewise, or y alone.
        pcg: Heart sound, in any unit.
        rr: RR intervals in seconds or ms, in place of any waveform.
        rate_hz: Samples per second: one number, or one for each array, as in
            `{"ecg": 250, "pcg": 2000}`. A file needs it only if it states no rate.
        mapping: For a file, the column of a channel, as in `{"ecg": "2:uV"}`.
        config: A config.toml whose `[analysis]` and `[alarms]` apply, such as your own models.

    Returns:
        An `Analysis`, with the summary, DataFrames of beats and measurements, and `plot()`.

    Raises:
        PrecordiaError: The input cannot be read or analysed. The message names the cause.

    Example:
        >>> result = analyze(rr=[0.8, 0.82, 0.79] * 20)
        >>> round(result.summary["mean_heart_rate_bpm"]), len(result.beats)
        (75, 61)
    """
    given = {"ecg": ecg, "acc": acc, "gyro": gyro, "pcg": pcg, "rr": rr}
    arrays = {sensor: values for sensor, values in given.items() if values is not None}
    paths = _as_list(path)
    if bool(paths) == bool(arrays) or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise PrecordiaError("give either a path, or arrays by name: analyze(ecg=…, rate_hz=…)")
    if arrays and mapping:
        raise PrecordiaError("mapping chooses a file's columns; with arrays, leave it out")
    for each_hz in rate_hz.values() if isinstance(rate_hz, Mapping) else [rate_hz]:
        if not isinstance(each_hz, Real | None):
            raise PrecordiaError(f"rate_hz must be a number, not {each_hz!r}")
    settings = load_config(Path(config).expanduser()) if config else Config()
    try:
        if arrays:
            recording = recording_of(arrays, rate_hz)
        elif isinstance(rate_hz, Mapping):
            raise PrecordiaError("a file takes one number as rate_hz")
        else:
            recording = open_recording(paths, rate_hz, mapping)
    except PrecordiaError as error:
        raise PrecordiaError(_in_python_terms(str(error))) from None
    models = settings.analysis.load_models()
    facts = run_facts(Path(paths[0]).expanduser()) if paths else None
    with TemporaryDirectory(prefix="precordia-") as scratch:
        folder = Path(scratch, recording.name.strip(". ") or "recording")
        report = write_results(recording, folder, settings, models, lambda _: None, facts)
        return Analysis(recording, report, folder)


def _as_list(path: Any) -> list[Any]:
    if path is None:
        return []
    return list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]


class Analysis:
    """The results of `analyze`. Every `time_s` counts seconds from the recording's start.

    Attributes:
        summary: The contents of summary.json.
        beats: A row for each beat, with `time_s`, `rr_s`, `label` and `selected`.
        vitals: A row for each second, with the heart rate, the rhythm and the signal's quality.
        intervals: A row for each measurement of PEP, LVET and the other time intervals.
        conduction: A row for each measurement of PR, QRS and QT.
        screening: A row for each score of a screening model.
        alerts: A row for each time that an alert is raised or cleared.
        ensemble: The mean beat of chest motion from its R-peak on, with `time_s`, `waveform` and
            `envelope` in units of the signal's RMS. It is empty if there was none.
        marks: The seconds in `ensemble` of `aortic_opening` and `aortic_closing`, if found.
        warnings: What had to be assumed or skipped in the input.
    """

    def __init__(self, recording: Recording, report: Report, folder: Path) -> None:
        self._recording = recording
        self._report_html = (folder / "report.html").read_bytes()
        self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_bytes())
        types = {"time_s": float, "rr_s": float, "selected": bool, "label": "string"}
        self.beats = pd.read_csv(folder / "beats.csv").astype(types)
        tables = _tables(folder / "messages.jsonl", recording.started_at is not None)
        self.vitals, self.alerts = tables["vitals"], tables["alerts"]
        self.intervals, self.conduction = tables["intervals"], tables["conduction"]
        self.screening = tables["screening"]
        self.warnings = [_in_python_terms(warning) for warning in recording.warnings]
        self.ensemble = pd.DataFrame({"time_s": [], "waveform": [], "envelope": []})
        self.marks: dict[str, float] = {}
        if report.ensemble:
            beat, _ = report.ensemble
            curves = {"waveform": beat.waveform, "envelope": beat.envelope}
            times_s = np.arange(len(beat.waveform)) / beat.rate_hz
            self.ensemble = pd.DataFrame({"time_s": times_s} | curves)
            marks = {"aortic_opening": beat.opening_s, "aortic_closing": beat.closing_s}
            self.marks = {name: float(at_s) for name, at_s in marks.items() if at_s is not None}

    @cached_property
    def hrv(self) -> dict[str, float | None]:
        """Heart-rate variability over the recording. docs/reference/python.md lists the keys."""
        times_s, rr_s = (self.beats[name].to_numpy(float) for name in ("time_s", "rr_s"))
        is_normal = self.beats["label"].fillna("N").eq("N").to_numpy(bool)  # A strap gives none.
        is_irregular = np.append(self.vitals["irregular_rhythm"].eq(True).to_numpy(bool), False)
        second = np.searchsorted(self.vitals["time_s"].to_numpy(float), times_s)
        is_between_normal_beats = is_normal & np.roll(is_normal, 1)
        return hrv_measures(times_s, rr_s, is_between_normal_beats & ~is_irregular[second])

    def plot(self, start_s: float = 0, seconds: float = 10) -> "Figure":
        """Draw a strip of signal, the trends with the alerts, and the mean beat.

        Args:
            start_s: Where the strip starts, in seconds from the recording's start.
            seconds: The strip's length.

        Returns:
            A Matplotlib figure, with a panel for each signal and each kind of result.
        """
        from .plotting import overview

        return overview(self, self._recording, start_s, seconds)

    def save_report(self, path: PathLike) -> None:
        """Write the page that `precordia analyze` writes as report.html."""
        write_file(Path(path), self._report_html)

    def __repr__(self) -> str:
        rows = (f"  {name}: {value}" for name, value in self._findings())
        return "\n".join([f"Analysis of {self._recording.name}", *rows])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', escape(a))}{cell('td', escape(b))}</tr>" for a, b in self._findings()
        )
        caption = cell("caption", f"Analysis of {escape(self._recording.name)}")
        return f"<table>{caption}{''.join(rows)}</table>"

    def _findings(self) -> list[tuple[str, str]]:
        summary, values = self.summary, self.summary | self.hrv
        signals = f"{wording.duration_text(summary['duration_s'])} of "
        rows = [("Signal", signals + ", ".join(self._recording.channels))]
        rows.append(("Beats", f"{summary['beats']:,}"))
        for key, (name, unit) in _SHOWN.items():
            if values.get(key) is not None:
                rows.append((name, f"{values[key]:,.0f} {unit}".strip()))
        if summary["af_burden"]:
            rows.append(("Irregular rhythm", wording.percent_text(summary["af_burden"])))
        for name, result in summary["screening"].items():
            evidence, meaning = wording.EVIDENCE[result["evidence"]]
            score = f"{result['score']:.2f}. {evidence}: {meaning}"
            rows.append((f"{wording.title(name)} score", score))
        alerts = ", ".join(f"{count} × {kind}" for kind, count in summary["alerts"].items())
        rows.append(("Alerts", alerts or "none"))
        notes = [summary["note"]] if "note" in summary else []
        return rows + [("Note", text) for text in (*notes, *self.warnings)]


def _tables(messages: Path, is_dated: bool) -> dict[str, pd.DataFrame]:
    """Read messages.jsonl into a table for each subject."""
    payloads = defaultdict(list)
    with messages.open(encoding="utf-8") as file:
        for message in map(json.loads, file):
            if (subject := message["topic"].split("/")[2]) in _COLUMNS:
                payloads[subject].append(message["payload"])
    tables = {}
    for subject, columns in _COLUMNS.items():
        table = pd.DataFrame(payloads[subject]).rename(columns={"offset_s": "time_s"})
        table = table.reindex(columns=list(dict.fromkeys(["time_s", "time", *columns, *table])))
        table["time"] = pd.to_datetime(table["time"], utc=True)
        unwanted = ["patient"] if is_dated else ["patient", "time", "onset"]
        tables[subject] = table.drop(columns=unwanted, errors="ignore")
    return tables


def _in_python_terms(message: str) -> str:
    """Name the arguments of `analyze` where a message names the command's flags."""
    message = re.sub(r"--map (\w+)=([\w:]+)", r'mapping={"\1": "\2"}', message)
    return message.replace("--map", "mapping").replace("--rate", "rate_hz")
