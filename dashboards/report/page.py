"""The report's sections."""

from collections import Counter
from pathlib import Path

import numpy as np

from ... import __version__
from ..wording import EVIDENCE, alert_title, title
from .charts import Charts
from .contents import Episode, Finding, Report, duration, elapsed
from .markup import Content, Markup, tag
from .strips import ensemble_drawing, strip_figure

_UNKNOWN = "–"
_SENSORS = {
    "ecg": "ECG",
    "acc": "accelerometer",
    "gyro": "gyroscope",
    "pcg": "heart sound",
    "rr": "RR intervals",
}
_INTERVALS = {
    "pep_ms": "Pre-ejection (PEP)",
    "lvet_ms": "Ejection time (LVET)",
    "tst_ms": "Total systole (TST)",
    "tdt_ms": "Total diastole (TDT)",
}
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def render_report(report: Report) -> str:
    style = Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    head = tag(
        "head", _HEAD, tag("title", f"{report.name} · Precordia report"), tag("style", style)
    )
    page = tag(
        "main",
        _heading(report),
        _summary(report),
        _sample(report),
        tag("div.pair", _ensemble(report), _screening(report)),
        _trends(report),
        _alerts(report),
        tag("footer", f"Made by Precordia {__version__}. No clinician has reviewed this report."),
    )
    return f"<!doctype html>\n{tag('html', head, tag('body', page), lang='en')}\n"


def _section(heading: str, aside: str, *content: Content) -> Markup:
    return tag("section", tag("h2", heading, tag("span", aside)), content)


def _heading(report: Report) -> Markup:
    sensors = dict.fromkeys(_SENSORS[channel.partition("_")[0]] for channel in report.channels)
    started = report.started_at and f"{report.started_at:%Y-%m-%d %H:%M:%S %Z}".strip()
    facts = [started, duration(report.summary["duration_s"]), ", ".join(sensors)]
    return tag(
        "header",
        tag("p.kicker", tag("b", "Precordia report"), "Research software, not a medical device"),
        tag("h1", report.name),
        tag("p", " · ".join(filter(None, facts))),
    )


def _summary(report: Report) -> Markup:
    summary, burden = report.summary, report.summary["af_burden"]
    rate = next((c for c in report.trends.curves() if c.name == "heart_rate_bpm"), None)
    extremes = rate and f"{np.nanmin(rate.lowest):.0f}–{np.nanmax(rate.highest):.0f}"
    figures = [
        _figure("Mean heart rate", summary["mean_heart_rate_bpm"], "bpm"),
        _figure("Lowest and highest", extremes, "bpm"),
        _figure("Beats", summary["beats"]),
        _figure("Irregular, of time judged", None if burden is None else 100 * burden, "%"),
    ]
    if set(report.channels) == {"pcg"}:  # sound alone gives no beats, which is not to find none
        figures = []
    if any(summary[key] is not None for key in _INTERVALS):
        figures += (_figure(name, summary[key], "ms") for key, name in _INTERVALS.items())
    counts = (f"{_kind_title(report, kind)} × {count}" for kind, count in summary["alerts"].items())
    notes = [summary.get("note"), *report.warnings]
    return tag(
        "section",
        tag("dl.figures", figures),
        tag("p.outcome", tag("b", "Alerts "), " · ".join(counts) or "None raised"),
        (tag("p.caution", note) for note in notes if note),
    )


def _kind_title(report: Report, kind: str) -> str:
    return next(alert_title(kind, e.category) for e in report.episodes if e.kind == kind)


def _figure(name: str, value: float | str | None, unit: str = "") -> Markup:
    if value is None:
        return tag("div", tag("dt", name), tag("dd.unknown", _UNKNOWN))
    shown = value if isinstance(value, str) else f"{value:,.0f}"
    return tag("div", tag("dt", name), tag("dd", shown, tag("small", unit)))


def _sample(report: Report) -> Markup | None:
    if not report.sample:
        return None
    aside = f"One of the cleanest stretches, from {report.when(report.sample[0].start_s)}"
    return _section("Signals", aside, map(strip_figure, report.sample))


def _trends(report: Report) -> Markup:
    rows, step_s = Charts(report).rows(), report.trends.step_s
    aside = f"Mean and range of each {duration(step_s)}; a gap is unmeasured" if step_s > 1 else ""
    return _section(
        "Trends", aside, tag("div.rows", rows) if rows else _none("Nothing was measured.")
    )


def _ensemble(report: Report) -> Markup:
    if report.ensemble is None:
        reason = "None: it takes clean beats from an ECG and an accelerometer on one clock."
        return _section("Ensemble beat", "", _none(reason))
    legend = (
        "The chest's vibration and, dotted, its envelope. The aortic valve opens at AO and closes "
        "at AC. Times start at the R-peak, so echocardiographic norms for PEP do not apply."
    )
    picture = ensemble_drawing(report.ensemble)
    return _section(
        "Ensemble beat", f"Mean of {report.ensemble_beats} beats", picture, tag("p.note", legend)
    )


def _screening(report: Report) -> Markup:
    if not report.findings:
        return _section("Screening", "", _none("No model applies to this recording's signals."))
    return _section("Screening", "Not a diagnosis", map(_finding, report.findings))


def _finding(finding: Finding) -> Markup:
    score, threshold = finding.score, finding.threshold
    evidence, meaning = EVIDENCE[finding.evidence]
    if score is None:
        verdict = "Not enough clean signal to score."
    else:
        verdict = f"{'Above' if score >= threshold else 'Below'} the threshold of {threshold:.2f}."
    return tag(
        "div.finding",
        tag("h3", title(finding.model), tag("b", _UNKNOWN if score is None else f"{score:.2f}")),
        tag(
            "div.meter",
            tag("span", style=f"width:{score or 0:.1%}"),
            tag("i", style=f"left:{threshold:.1%}"),
        ),
        tag("p", verdict),
        tag("p.note", tag("b", f"{evidence}. "), meaning),
    )


def _alerts(report: Report) -> Markup | None:
    raised = Counter[str](report.summary["alerts"])
    if not raised:
        return None
    listed = Counter(episode.kind for episode in report.episodes)
    left_out = (
        f"Only {listed[kind]} of {count} alerts of {_kind_title(report, kind)} are shown"
        " here. The trends show when the others stood, and messages.jsonl has them all."
        for kind, count in raised.items()
        if count > listed[kind]
    )
    episodes = (_episode(report, episode) for episode in report.episodes)
    notes = (tag("p.caution", note) for note in left_out)
    return _section("Alerts", f"{raised.total()} raised", notes, episodes)


def _episode(report: Report, episode: Episode) -> Markup:
    if episode.cleared_s is None:
        course = f"still standing at {elapsed(report.summary['duration_s'])}"
    else:
        course = f"for {duration(episode.cleared_s - episode.raised_s)}"
    return tag(
        "article",
        tag(
            "h3",
            tag(f"span.priority.{episode.priority}", episode.priority),
            alert_title(episode.kind, episode.category),
            tag("span.when", f"{report.when(episode.raised_s)}, {course}"),
        ),
        tag("p", episode.message),
        strip_figure(episode.strip, episode.raised_s) if episode.strip else _none("No waveform."),
    )


def _none(reason: str) -> Markup:
    return tag("p.note", reason)
