"""The printable report on one recording."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

from ...recordings.recording import Recording
from ...stream.intervals.meter import Ensemble
from ...stream.messages import Message, Payload
from ...stream.tick import Tick
from ..trends import Trends
from .figures import TimeAxis, ensemble_figure, strip_figure
from .rendering import render
from .strips import StripRecorder
from .summary import ModelScore

# The report lists at most this many alerts of each kind and priority.
_MAX_LISTED_ALERTS = 10
_SENSOR_NAMES = {
    "ecg": "ECG",
    "acc": "accelerometer",
    "gyro": "gyroscope",
    "pcg": "heart sound",
    "rr": "RR intervals",
}


class RecordingReport:
    """Collects what the report shows while a recording is analysed, in bounded memory."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._trends = Trends()
        self._strips = StripRecorder()
        self._alerts: dict[str, Payload] = {}
        self._listed = Counter[str]()
        self._previous_tick_s = 0.0
        self._ensemble: Ensemble | None = None
        # The best ensemble is one with an ejection time and, among those, with the most beats.
        self._ensemble_rank = (False, 0)

    def add_tick(self, tick: Tick, alerts: Sequence[Payload], usable_sensors: int) -> None:
        """Take one second of the analysis.

        Args:
            tick: The second's signals and beats.
            alerts: The alerts that stood after the previous second. Their messages will not do,
                because after a gap those arrive when the samples for a strip are gone.
            usable_sensors: How many of chest motion and heart sound are clean, from 0 to 2.
        """
        for alert in alerts:
            series = f"alerts/{alert['kind']}/{alert['priority']}"
            self._trends.add_value(series, max(self._previous_tick_s, tick.now_s - 1), 1)
            if alert["id"] not in self._alerts and self._listed[series] < _MAX_LISTED_ALERTS:
                self._listed[series] += 1
                self._alerts[alert["id"]] = alert | {"raised_s": self._previous_tick_s}
                self._strips.request(alert["id"], self._previous_tick_s)
        self._strips.add_tick(tick, usable_sensors)
        self._previous_tick_s = tick.now_s

    def add_message(self, message: Message, ensemble: Ensemble | None) -> None:
        """Take the next message, with the latest ensemble beat."""
        subject, payload = message.subject, message.payload
        if subject == "beats":
            self._strips.add_beat(payload["offset_s"])
        elif subject == "alerts" and payload["id"] in self._alerts:
            self._alerts[payload["id"]] |= payload
        elif subject == "intervals":
            rank = "lvet_ms" in payload, payload["beats"]
            if ensemble and rank > self._ensemble_rank:
                self._ensemble, self._ensemble_rank = ensemble, rank
        self._trends.add(subject, payload)

    def html(self, summary: Payload, scores: Sequence[ModelScore]) -> str:
        """The page, from the contents of summary.json and the scores of the models that apply."""
        recording, axis = self._recording, TimeAxis(summary["duration_s"])
        start, strips = recording.started_at, self._strips.by_alert
        return render(
            "recording.html",
            recording=recording,
            sensors=[_SENSOR_NAMES[channel.partition("_")[0]] for channel in recording.channels],
            time_of_day=lambda offset_s: start and start + timedelta(seconds=offset_s),
            summary=summary,
            scores=scores,
            sample=[strip_figure(strip) for strip in self._strips.sample],
            ensemble=self._ensemble and ensemble_figure(self._ensemble),
            ensemble_beats=self._ensemble_rank[1],
            axis=axis,
            trends=self._trends,
            curves={curve.name: axis.trend_figure(curve) for curve in self._trends.curves()},
            alerts=list(self._alerts.values()),
            alert_strips={alert_id: strip_figure(strip) for alert_id, strip in strips.items()},
        )
