"""Gathering what report.html shows, in fixed memory."""

from collections import Counter
from typing import Any

from ...monitor.analysis.analyzer import Analyzer
from ...recordings.recording import Recording
from ...stream.intervals.meter import Ensemble
from ...stream.messages import Message
from ...stream.tick import Tick
from ..trends import Trends
from . import Episode, Finding, Report, render_report
from .report_strips import Strips

_MOST_EPISODES = 10  # of each kind and priority


class ReportNotes:
    """Watches an analyzer's ticks, and is given its messages."""

    def __init__(self, analyzer: Analyzer) -> None:
        self._analyzer = analyzer
        self._trends = Trends()
        self._strips = Strips()
        self._episodes: dict[str, Episode] = {}
        self._listed = Counter[str]()
        self._ensemble: Ensemble | None = None
        self._ensemble_worth = (False, 0)
        analyzer.add_observer(self._note_tick)

    def add(self, message: Message) -> None:
        subject, payload = message.subject, message.payload
        if subject == "beats":
            self._strips.note_beat(payload["offset_s"])
            return
        self._trends.add(subject, payload)
        if subject == "intervals":
            worth = "lvet_ms" in payload, payload["beats"]
            if worth > self._ensemble_worth and (ensemble := self._analyzer.intervals.ensemble):
                self._ensemble, self._ensemble_worth = ensemble, worth
        elif (
            subject == "alerts"
            and payload["state"] == "cleared"
            and payload["id"] in self._episodes
        ):
            self._episodes[payload["id"]].cleared_s = payload["offset_s"]

    def html(self, recording: Recording, summary: dict[str, Any]) -> str:
        findings = [
            Finding(
                screen.model.name,
                screen.model.evidence,
                screen.model.threshold,
                screen.result and screen.result.overall_score,
            )
            for screen in self._analyzer.screenings.screens
            if set(screen.model.channels) <= set(recording.channels)
        ]
        return render_report(
            Report(
                name=recording.name,
                started_at=recording.started_at,
                channels=recording.channels,
                warnings=recording.warnings,
                summary=summary,
                trends=self._trends,
                sample=self._strips.sample,
                ensemble=self._ensemble,
                ensemble_beats=self._ensemble_worth[1],
                findings=findings,
                episodes=list(self._episodes.values()),
            )
        )

    def _note_tick(self, tick: Tick) -> None:
        """Alerts are taken from here: after a gap, their messages come too late for a strip."""
        chest = self._analyzer.chest
        for alert in self._analyzer.alarms.standing:
            kind, raised_s = alert.kind, alert.raised_s
            series = f"alerts/{kind}/{alert.priority}"
            self._trends.note(series, max(raised_s, tick.now_s - 1), 1)
            if alert.id not in self._episodes and self._listed[series] < _MOST_EPISODES:
                self._listed[series] += 1
                episode = self._episodes[alert.id] = Episode(
                    kind,
                    alert.rule.category,
                    alert.priority,
                    alert.message,
                    raised_s,
                )
                self._strips.expect(episode)
        self._strips.step(tick, usable_sensors=chest.motion_usable + chest.sound_usable)
