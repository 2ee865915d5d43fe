"""summary.json."""

from collections import Counter
from statistics import median
from typing import Any

from ...monitor.analysis.analyzer import Analyzer
from ...stream.messages import Message

_INTERVALS = ("pep_ms", "lvet_ms", "tst_ms", "tdt_ms")


class Summary:
    """Totals of a recording's messages. Values are counted, not listed, to keep memory flat."""

    def __init__(self) -> None:
        self._beats = self._rates = 0
        self._rate_sum_bpm = 0.0
        self._intervals_ms = {name: Counter[float]() for name in _INTERVALS}
        self._alerts = Counter[str]()

    def add(self, message: Message) -> None:
        subject, payload = message.subject, message.payload
        if subject == "beats":
            self._beats += 1
        elif subject == "vitals" and "heart_rate_bpm" in payload:
            self._rates += 1
            self._rate_sum_bpm += payload["heart_rate_bpm"]
        elif subject == "intervals":
            for name in payload.keys() & _INTERVALS:
                self._intervals_ms[name][payload[name]] += 1
        elif subject == "alerts" and payload["state"] == "raised":
            self._alerts[payload["kind"]] += 1

    def figures(self, analyzer: Analyzer) -> dict[str, Any]:
        """What could not be measured is None."""
        burden = analyzer.heart.rhythm.af_burden
        figures = {
            "duration_s": round(analyzer.inputs.latest_s, 3),
            "beats": self._beats,
            "mean_heart_rate_bpm": round(self._rate_sum_bpm / self._rates, 1)
            if self._rates
            else None,
            "af_burden": None if burden is None else round(burden, 4),
            **{
                name: round(median(counts.elements()), 1) if counts else None
                for name, counts in self._intervals_ms.items()
            },
            "screening": {
                screen.model.name: {
                    "score": round(screen.result.overall_score, 4),
                    "positive": bool(screen.result.overall_score >= screen.model.threshold),
                    "evidence": screen.model.evidence,
                }
                for screen in analyzer.screenings.screens
                if screen.result is not None
            },
            "alerts": dict(self._alerts),
        }
        if not self._rates and not figures["screening"]:
            figures["note"] = "Not enough data to measure a heart rate."
        return figures
