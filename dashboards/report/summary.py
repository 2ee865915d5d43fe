"""The totals of one recording, as summary.json holds them."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from statistics import median
from typing import NamedTuple

from ...stream.messages import Message, Payload
from ...stream.stage import Stage

_INTERVALS = (
    *("pep_ms", "pep_from_q_ms", "lvet_ms", "tst_ms", "tdt_ms"),
    *("pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
)


class ModelScore(NamedTuple):
    """A model's score over a whole recording. It is None without enough clean signal."""

    model: str
    evidence: str
    threshold: float
    score: float | None


class Summary(Stage[Message, None]):
    """Adds up a recording's messages. It counts values instead of listing them, to bound memory."""

    def __init__(self) -> None:
        self._beats = self._rates = 0
        self._rate_sum_bpm = 0.0
        self._intervals_ms = {name: Counter[float]() for name in _INTERVALS}
        self._alerts = Counter[str]()
        self._standing: dict[str, Payload] = {}
        self._durations_s: dict[str, Counter[float]] = {}

    def push(self, message: Message) -> None:
        subject, payload = message.subject, message.payload
        if subject == "beats":
            self._beats += 1
        elif subject == "vitals" and "heart_rate_bpm" in payload:
            self._rates += 1
            self._rate_sum_bpm += payload["heart_rate_bpm"]
        elif subject in ("intervals", "conduction"):
            for name in payload.keys() & _INTERVALS:
                self._intervals_ms[name][payload[name]] += 1
        elif subject == "alerts" and payload["state"] == "raised":
            self._alerts[payload["kind"]] += 1
            self._standing[payload["id"]] = payload
            self._durations_s.setdefault(payload["kind"], Counter())
        elif subject == "alerts" and payload["state"] == "cleared":
            del self._standing[payload["id"]]
            self._durations_s[payload["kind"]][payload.get("duration_s", 0)] += 1

    def totals(
        self, duration_s: float, af_burden: float | None, scores: Sequence[ModelScore]
    ) -> Payload:
        """The contents of summary.json. A value that could not be measured is None."""
        mean_rate_bpm = round(self._rate_sum_bpm / self._rates, 1) if self._rates else None
        totals = {
            "duration_s": round(duration_s, 3),
            "beats": self._beats,
            "mean_heart_rate_bpm": mean_rate_bpm,
            "af_burden": None if af_burden is None else round(af_burden, 4),
            **{
                name: round(median(counts.elements()), 1) if counts else None
                for name, counts in self._intervals_ms.items()
            },
            "screening": {
                model: {
                    "score": round(score, 4),
                    "positive": bool(score >= threshold),
                    "evidence": evidence,
                }
                for model, evidence, threshold, score in scores
                if score is not None
            },
            "alerts": dict(self._alerts),
            "alert_durations": {kind: self._durations(kind, duration_s) for kind in self._alerts},
        }
        if not self._rates and not totals["screening"]:
            totals["note"] = "Not enough data to measure a heart rate."
        return totals

    def _durations(self, kind: str, end_s: float) -> dict[str, float]:
        """How long a kind's conditions lasted. One that still stands counts until `end_s`."""
        standing = (alert for alert in self._standing.values() if alert["kind"] == kind)
        lengths_s = [*self._durations_s[kind].elements(), *(end_s - _onset_s(a) for a in standing)]
        return {"total_s": round(sum(lengths_s), 1), "longest_s": round(max(lengths_s), 1)}


def _onset_s(alert: Payload) -> float:
    delay = datetime.fromisoformat(alert["time"]) - datetime.fromisoformat(alert["onset"])
    return alert["offset_s"] - delay.total_seconds()
