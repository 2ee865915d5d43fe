"""The stage that turns one patient's frames and messages into records of history."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from ...stream.events import Event, Frame
from ...stream.messages import Message, Payload
from ...stream.stage import Stage
from ..alarms.rules import AlarmLimits
from .coverage import CoverageTracker
from .ectopic_runs import SHORTEST_RUN, EctopicRun, RunDetector
from .records import (
    BEAT_COUNTS,
    PAUSE_KINDS,
    STRIP_MARGIN_S,
    Extreme,
    HistoryEvent,
    Minute,
    Reason,
    Record,
    Totals,
    event_id,
)
from .signals import SignalKeeper

_MEANS = frozenset(
    (
        *("heart_rate_bpm", "rmssd_ms", "sdnn_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
        *("pep_ms", "pep_from_q_ms", "lvet_ms", "tst_ms", "tdt_ms", "pep_lvet_ratio"),
        *("ecg_quality", "motion_quality", "sound_quality"),
    )
)
_ARRESTS = frozenset(("asystole", "ventricular_fibrillation"))  # These have no rate to measure.
# A rate is the mean of the seconds before it, so its strip lies mostly before it. The last
# beats of a block are stored with the next one.
_BEFORE_RATE_S, _AFTER_RATE_S = 14, 3


class Analysed(NamedTuple):
    """Some events, and the messages that the analysis made of them."""

    events: Sequence[Event]
    messages: Sequence[Message]
    # These are the standing alerts, if known. The end of a latched one comes in no message.
    standing: Sequence[Payload] = ()


class CollectorSettings(NamedTuple):
    keeps_ecg: bool = True  # whether there is a rolling ECG, apart from strips
    zone: tzinfo = UTC  # The lowest and highest rate of each of its hours keep a strip.


@dataclass(slots=True)
class _HourRange:
    """The lowest and the highest rate so far in the hour that begins at `start`."""

    start: datetime | None = None
    lowest_bpm: float = math.inf
    highest_bpm: float = -math.inf


class HistoryCollector(Stage[Analysed, list[Record]]):
    """Collects one patient's history in fixed memory. `started_at` dates stream time 0."""

    def __init__(self, patient: str, started_at: datetime, settings: CollectorSettings) -> None:
        self._patient = patient
        self._origin = started_at.timestamp()
        self._zone = settings.zone
        self._output: list[Record] = []
        self._signals = SignalKeeper(self._output.append, self._origin, settings.keeps_ecg)
        self._coverage = CoverageTracker(self._output.append, self._origin)
        self._limits, self._in_standby = AlarmLimits(), False
        self._now_s = -math.inf
        self._ongoing: dict[str, str] = {}  # the kind of each alert whose condition lasts, by id
        self._clock_steps_s = defaultdict[str, float](float)  # since each of those began
        self._runs = RunDetector(self._start_run, self._end_run)
        self._hour = _HourRange()
        # These belong to the minute that is not yet over.
        self._minute_at: int | None = None
        self._counts = Counter[str]()
        self._values = defaultdict[str, list[float]](list)
        self._rates: list[Extreme] = []

    def push(self, item: Analysed, /) -> list[Record]:
        for event in item.events:
            if isinstance(event, Frame):
                self._coverage.add_frame(event)
                if event.rate_hz:
                    self._signals.push(event)
        before_s = self._now_s
        for message in item.messages:
            subject, payload = message.subject, message.payload
            if subject == "beats":
                self._add_beat(payload)
            elif subject == "vitals":
                self._add_second(payload)
            elif subject == "alerts":
                self._add_alert(payload)
            elif self._coverage.reason is not None:
                continue
            elif subject == "screening" and "score" in payload:
                self._values[f"score:{payload['model']}"].append(payload["score"])
            else:
                self._add_values(payload)
        for alert in item.standing:
            if "ended_by" in alert and alert["id"] in self._ongoing:
                self._add_alert(alert)
            elif "ended_by" not in alert and alert["id"] not in self._ongoing:
                self._ongoing[alert["id"]] = alert["kind"]  # An earlier run raised it.
        if self._now_s != before_s:
            self._signals.advance(self._now_s)
        return self._take()

    def flush(self) -> list[Record]:
        """Return everything that is unfinished, because the stream ends."""
        self._runs.flush()
        self._signals.flush()
        self._end_minute()
        return self._take()

    def keep_strip(self, at: float) -> None:
        """Keep every channel around a moment, which is in seconds since 1970."""
        self._signals.keep(at - self._origin - STRIP_MARGIN_S, at - self._origin + STRIP_MARGIN_S)

    def configure(self, limits: AlarmLimits, in_standby: bool = False) -> None:
        self._limits, self._in_standby = limits, in_standby

    def set_start(self, started_at: datetime) -> None:
        """Date later records from another start, as is needed when the host's clock is set."""
        self._end_minute()
        for id_ in self._ongoing:
            self._clock_steps_s[id_] += started_at.timestamp() - self._origin
        self._origin = started_at.timestamp()
        self._coverage.set_origin(self._origin)
        self._signals.set_origin(self._origin)

    def _take(self) -> list[Record]:
        records = self._output.copy()
        self._output.clear()
        return records

    def _add_second(self, vitals: Payload) -> None:
        now_s = vitals["offset_s"]
        # The analysis skips most of a long outage, so a step may be longer than a second.
        start_s = now_s - 1 if self._now_s == -math.inf else self._now_s
        if now_s - start_s > 1:
            reason = "standby" if self._coverage.reason == "standby" else "link_down"
            self._coverage.add_span(reason, start_s, now_s - 1)
            start_s = now_s - 1
        if (minute_at := int((self._origin + now_s - 0.5) // 60) * 60) != self._minute_at:
            if self._minute_at is not None:
                self._end_minute()
            self._minute_at = minute_at
        self._now_s = now_s
        self._coverage.add_span(self._why_unmonitored(vitals), start_s, now_s)
        self._runs.advance(now_s)
        if self._coverage.reason is None:
            self._count_monitored_second(vitals)

    def _count_monitored_second(self, vitals: Payload) -> None:
        counts = self._counts
        counts["monitored_s"] += 1
        self._add_values(vitals)
        if "heart_rate_bpm" in vitals:
            counts["analysable_s"] += 1
            if self._has_primary_rate(vitals):
                self._rates.append(Extreme(vitals["heart_rate_bpm"], self._now_s))
        elif not _ARRESTS.isdisjoint(self._ongoing.values()):
            counts["analysable_s"] += 1
        if "irregular_rhythm" in vitals:
            counts["rhythm_judged_s"] += 1
            counts["af_s"] += vitals["irregular_rhythm"]
        for name in ("rhythm", "posture", "activity"):
            if name in vitals:
                counts[f"{name}:{vitals[name]}"] += 1

    def _add_values(self, payload: Payload) -> None:
        for name, value in payload.items():
            if name in _MEANS:
                self._values[name].append(value)

    def _has_primary_rate(self, vitals: Payload) -> bool:
        """Whether there is a rate, other than one from motion or sound while the ECG has failed."""
        source = vitals.get("heart_rate_source")
        return source in ("ecg", "strap") or (source is not None and not self._signals.has_ecg)

    def _why_unmonitored(self, vitals: Payload) -> Reason | None:
        had_no_data = self._coverage.had_no_data(self._now_s - 0.5)
        if self._in_standby:
            return "standby"
        if had_no_data:
            return "link_down"
        kinds = self._ongoing.values()
        if not kinds or self._has_primary_rate(vitals):
            return None
        if "lead_off" in kinds:
            return "lead_off"
        has_signal = "ecg_quality" in vitals or "asystole" in kinds
        return "link_down" if "no_data" in kinds and not has_signal else None

    def _end_minute(self) -> None:
        self._coverage.renew(self._now_s)
        if self._minute_at is None or not self._counts:
            return
        totals = Totals(
            {name: count for name, count in self._counts.items() if count},
            {name: (len(each), sum(each) / len(each)) for name, each in self._values.items()},
        )
        if self._rates:
            extremes = min(self._rates), max(self._rates, key=Extreme.max_key)
            self._keep_extremes(datetime.fromtimestamp(self._minute_at, self._zone), *extremes)
            totals.lowest, totals.highest = (
                Extreme(bpm, int(self._origin + time_s - 0.5)) for bpm, time_s in extremes
            )
        self._output.append(Minute(self._minute_at, totals.pack()))
        for collected in self._counts, self._values, self._rates:
            collected.clear()

    def _keep_extremes(self, minute: datetime, lowest: Extreme, highest: Extreme) -> None:
        """Keep a strip of each rate that is the hour's extreme so far, since a crash may follow."""
        if (start := minute.replace(minute=0).astimezone(UTC)) != self._hour.start:
            self._hour = _HourRange(start)
        if lowest.value < self._hour.lowest_bpm:
            self._hour.lowest_bpm = lowest.value
            self._keep_rate_strip(lowest.at)
        if highest.value > self._hour.highest_bpm:
            self._hour.highest_bpm = highest.value
            self._keep_rate_strip(highest.at)

    def _keep_rate_strip(self, time_s: float) -> None:
        self._signals.keep(time_s - _BEFORE_RATE_S, time_s + _AFTER_RATE_S, only_ecg=True)

    def _add_beat(self, beat: Payload) -> None:
        time_s, label = beat["offset_s"], beat.get("label")
        self._signals.add_beat(time_s, label)
        if self._in_standby or self._coverage.reason == "lead_off":
            return
        self._counts["beats"] += 1
        if self._ongoing and "ventricular_fibrillation" in self._ongoing.values():
            label = "Q"  # Fibrillation has no beats to label.
        if "pause" in self._ongoing.values() and label != "Q":
            self._add_further_pause(time_s, beat.get("rr_s", 0))
        if label in BEAT_COUNTS:
            self._counts[BEAT_COUNTS[label]] += 1
        self._runs.add_beat(time_s, label)

    def _add_further_pause(self, end_s: float, rr_s: float) -> None:
        """One alert stands for all the pauses that follow each other closely, but each counts."""
        if self._limits.pause_s <= rr_s < self._limits.asystole_s:
            self._counts.update(["pauses", "events"])
            self._store_episode("pause", end_s - rr_s, end_s, f"A pause of {rr_s:.1f} s", rr_s)

    def _start_run(self, run: EctopicRun) -> None:
        """A run is stored as soon as it is one, and again with its full length when it ends."""
        self._counts.update([f"{run.kind}s", "events"])
        self._store_episode(run.kind, run.start_s, run.end_s, run.description(), run.beats)

    def _end_run(self, run: EctopicRun) -> None:
        if run.beats > SHORTEST_RUN:
            self._store_episode(run.kind, run.start_s, run.end_s, run.description(), run.beats)
        elif run.beats == 2 and run.label == "V":
            self._counts["couplets"] += 1

    def _store_episode(
        self, kind: str, start_s: float, end_s: float, message: str, value: float
    ) -> None:
        span = self._origin + start_s, self._origin + end_s
        id_ = event_id(self._patient, kind, span[0])
        self._output.append(HistoryEvent(id_, kind, "episode", "low", *span, message, value))
        for at in span:
            self.keep_strip(at)

    def _add_alert(self, alert: Payload) -> None:
        event = HistoryEvent.of_alert(alert)
        self._output.append(event)
        was_ongoing = self._ongoing.pop(event.id, None)
        if alert["state"] == "raised" and not was_ongoing:
            self._counts["events"] += 1
            self._counts["pauses"] += event.kind in PAUSE_KINDS
            self.keep_strip(event.began_at)
            self.keep_strip(self._origin + alert["offset_s"])
        if event.ended_at is None:
            self._ongoing[event.id] = event.kind
        elif was_ongoing:
            self.keep_strip(event.ended_at + self._clock_steps_s.pop(event.id, 0))
