"""The stage that turns one patient's frames and messages into records of history."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from ...stream.events import Event, Frame
from ...stream.messages import Message, Payload
from ...stream.stage import Stage
from ..alarms.rules import AlarmLimits
from .records import (
    BEAT_COUNTS,
    PAUSE_KINDS,
    RUN_KINDS,
    STRIP_MARGIN_S,
    Coverage,
    Extreme,
    HistoryEvent,
    Minute,
    Reason,
    Record,
    Totals,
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
_SHORTEST_RUN = 3
_LONGEST_RUN_RR_S = 2.0
_STRAP_DELAY_S = 3.0  # A strap reports a beat up to this late.
_SHORTEST_OUTAGE_S = 1.0
# A rate is the mean of the seconds before it, so its strip lies mostly before it. The last
# beats of a block are stored with the next one.
_RATE_STRIP_S = (-14, 3)


class Analysed(NamedTuple):
    """Some events, and the messages that the analysis made of them."""

    events: Sequence[Event]
    messages: Sequence[Message]
    # These are the standing alerts, if known. The end of a latched one comes in no message.
    standing: Sequence[Payload] = ()


class CollectorSettings(NamedTuple):
    keeps_ecg: bool = True  # whether there is a rolling ECG, apart from strips
    zone: tzinfo = UTC  # The lowest and highest rate of each of its hours keep a strip.


class HistoryCollector(Stage[Analysed, list[Record]]):
    """Collects one patient's history in fixed memory. `started_at` dates stream time 0."""

    def __init__(self, patient: str, started_at: datetime, settings: CollectorSettings) -> None:
        self._patient = patient
        self._origin = started_at.timestamp()
        self._zone = settings.zone
        self._output: list[Record] = []
        self._signals = SignalKeeper(self._output, self._origin, settings.keeps_ecg)
        self._limits, self._in_standby = AlarmLimits(), False
        self._now_s = self._heard_s = -math.inf
        self._outages: deque[tuple[float, float]] = deque()
        self._lasting: dict[str, str] = {}  # the kind of each alert whose condition lasts, by id
        self._clock_steps_s = defaultdict[str, float](float)  # since each of those began
        self._spans: dict[str, Coverage] = {}  # the open ones, by state
        self._reason: Reason | None = None
        self._minute_at: int | None = None
        self._counts = Counter[str]()
        self._values = defaultdict[str, list[float]](list)
        self._rates: list[Extreme] = []
        self._hour: datetime | None = None
        self._lowest_bpm, self._highest_bpm = math.inf, -math.inf  # of that hour
        self._run_label, self._run_beats, self._run_start_s, self._run_end_s = "", 0, 0.0, 0.0

    def push(self, item: Analysed, /) -> list[Record]:
        for event in item.events:
            if isinstance(event, Frame):
                self._add_frame(event)
        before_s = self._now_s
        for message in item.messages:
            subject, payload = message.subject, message.payload
            if subject == "beats":
                self._add_beat(payload)
            elif subject == "vitals":
                self._add_second(payload)
            elif subject == "alerts":
                self._add_alert(payload)
            elif self._reason is not None:
                continue
            elif subject == "screening" and "score" in payload:
                self._values[f"score:{payload['model']}"].append(payload["score"])
            else:
                self._add_values(payload)
        for alert in item.standing:
            if "ended_by" in alert and alert["id"] in self._lasting:
                self._add_alert(alert)
            elif "ended_by" not in alert and alert["id"] not in self._lasting:
                self._lasting[alert["id"]] = alert["kind"]  # An earlier run raised it.
        if self._now_s != before_s:
            self._signals.advance(self._now_s)
        return self._take()

    def flush(self) -> list[Record]:
        """Return everything that is unfinished, because the stream ends."""
        self._end_run()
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
        self._spans.clear()
        for id_ in self._lasting:
            self._clock_steps_s[id_] += started_at.timestamp() - self._origin
        self._origin = started_at.timestamp()
        self._signals.set_origin(self._origin)

    def _take(self) -> list[Record]:
        records = self._output.copy()
        self._output.clear()
        return records

    def _add_frame(self, frame: Frame) -> None:
        if frame.start_s - self._heard_s > _SHORTEST_OUTAGE_S:
            self._outages.append((self._heard_s, frame.start_s))
        self._heard_s = max(self._heard_s, frame.end_s + (0 if frame.rate_hz else _STRAP_DELAY_S))
        if frame.rate_hz:
            self._signals.push(frame)

    def _add_second(self, vitals: Payload) -> None:
        now_s = vitals["offset_s"]
        # The analysis skips most of a long outage, so a step may be longer than a second.
        start_s = now_s - 1 if self._now_s == -math.inf else self._now_s
        if now_s - start_s > 1:
            self._cover("link_down" if self._reason != "standby" else "standby", start_s, now_s - 1)
            start_s = now_s - 1
        if (minute_at := int((self._origin + now_s - 0.5) // 60) * 60) != self._minute_at:
            if self._minute_at is not None:
                self._end_minute()
            self._minute_at = minute_at
        self._now_s = now_s
        self._cover(self._why_unmonitored(vitals), start_s, now_s)
        if self._run_beats and now_s - self._run_end_s > 2 * _LONGEST_RUN_RR_S:
            self._end_run()
        if self._reason is not None:
            return
        counts = self._counts
        counts["monitored_s"] += 1
        self._add_values(vitals)
        if "heart_rate_bpm" in vitals:
            counts["analysable_s"] += 1
            if self._has_best_rate(vitals):
                self._rates.append(Extreme(vitals["heart_rate_bpm"], now_s))
        elif not _ARRESTS.isdisjoint(self._lasting.values()):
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

    def _has_best_rate(self, vitals: Payload) -> bool:
        """Whether there is a rate that is not just a stand-in for that of a failed ECG."""
        source = vitals.get("heart_rate_source")
        return source in ("ecg", "strap") or (source is not None and not self._signals.has_ecg)

    def _why_unmonitored(self, vitals: Payload) -> Reason | None:
        middle_s, outages = self._now_s - 0.5, self._outages
        while outages and outages[0][1] <= middle_s:
            outages.popleft()
        if self._in_standby:
            return "standby"
        if middle_s > self._heard_s or (outages and outages[0][0] < middle_s):
            return "link_down"
        kinds = self._lasting.values()
        if not kinds or self._has_best_rate(vitals):
            return None
        if "lead_off" in kinds:
            return "lead_off"
        has_signal = "ecg_quality" in vitals or "asystole" in kinds
        return "link_down" if "no_data" in kinds and not has_signal else None

    def _cover(self, reason: Reason | None, start_s: float, end_s: float) -> None:
        spans, at = self._spans, self._origin + start_s
        if reason != self._reason and self._reason in spans:
            self._output.append(spans.pop(self._reason)._replace(ended_at=at))
        self._reason = reason
        for state in "running", reason:
            if state is not None and state not in spans:
                spans[state] = Coverage(state, at, self._origin + end_s)
                self._output.append(spans[state])

    def _end_minute(self) -> None:
        now_at = self._origin + self._now_s
        self._output += (span._replace(ended_at=now_at) for span in self._spans.values())
        if self._minute_at is None or not self._counts:
            return
        totals = Totals(
            dict(+self._counts),
            {name: (len(each), sum(each) / len(each)) for name, each in self._values.items()},
        )
        if self._rates:
            extremes = min(self._rates), max(self._rates, key=Extreme.height)
            self._keep_extremes(datetime.fromtimestamp(self._minute_at, self._zone), *extremes)
            totals.lowest, totals.highest = (
                Extreme(bpm, int(self._origin + time_s - 0.5)) for bpm, time_s in extremes
            )
        self._output.append(Minute(self._minute_at, totals.pack()))
        for collected in self._counts, self._values, self._rates:
            collected.clear()

    def _keep_extremes(self, minute: datetime, lowest: Extreme, highest: Extreme) -> None:
        """Keep a strip of each rate that is the hour's extreme so far, since a crash may follow."""
        if (hour := minute.replace(minute=0).astimezone(UTC)) != self._hour:
            self._hour, self._lowest_bpm, self._highest_bpm = hour, math.inf, -math.inf
        are_new = lowest.value < self._lowest_bpm, highest.value > self._highest_bpm
        for (_, time_s), is_new in zip((lowest, highest), are_new, strict=True):
            if is_new:
                self._signals.keep(time_s + _RATE_STRIP_S[0], time_s + _RATE_STRIP_S[1], True)
        self._lowest_bpm = min(self._lowest_bpm, lowest.value)
        self._highest_bpm = max(self._highest_bpm, highest.value)

    def _add_beat(self, beat: Payload) -> None:
        time_s, label = beat["offset_s"], beat.get("label")
        self._signals.add_beat(time_s, label)
        if self._in_standby or self._reason == "lead_off":
            return
        self._counts["beats"] += 1
        if self._lasting and "ventricular_fibrillation" in self._lasting.values():
            label = "Q"  # Fibrillation has no beats to label.
        if "pause" in self._lasting.values() and label != "Q":
            self._add_further_pause(time_s, beat.get("rr_s", 0))
        if label in BEAT_COUNTS:
            self._counts[BEAT_COUNTS[label]] += 1
        if self._run_beats and (
            label != self._run_label or time_s - self._run_end_s > _LONGEST_RUN_RR_S
        ):
            self._end_run()
        if label in RUN_KINDS:
            if not self._run_beats:
                self._run_label, self._run_start_s = label, time_s
            self._run_beats, self._run_end_s = self._run_beats + 1, time_s
            if self._run_beats == _SHORTEST_RUN:
                self._counts.update([f"{RUN_KINDS[label]}s", "events"])
                self._store_run()

    def _add_further_pause(self, end_s: float, rr_s: float) -> None:
        """One alert stands for all the pauses that follow each other closely, but each counts."""
        if self._limits.pause_s <= rr_s < self._limits.asystole_s:
            self._counts.update(["pauses", "events"])
            self._store_episode("pause", end_s - rr_s, end_s, f"A pause of {rr_s:.1f} s", rr_s)

    def _end_run(self) -> None:
        if self._run_beats > _SHORTEST_RUN:
            self._store_run()
        elif self._run_beats == 2 and self._run_label == "V":
            self._counts["couplets"] += 1
        self._run_beats = 0

    def _store_run(self) -> None:
        kind, beats = RUN_KINDS[self._run_label], self._run_beats
        bpm = 60 * (beats - 1) / max(self._run_end_s - self._run_start_s, 0.1)
        message = f"A run of {beats} {kind.removesuffix('_run')} beats at {bpm:.0f} bpm"
        self._store_episode(kind, self._run_start_s, self._run_end_s, message, beats)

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
        was_lasting = self._lasting.pop(event.id, None)
        if alert["state"] == "raised" and not was_lasting:
            self._counts["events"] += 1
            self._counts["pauses"] += event.kind in PAUSE_KINDS
            self.keep_strip(event.began_at)
            self.keep_strip(self._origin + alert["offset_s"])
        if event.ended_at is None:
            self._lasting[event.id] = event.kind
        elif was_lasting:
            self.keep_strip(event.ended_at + self._clock_steps_s.pop(event.id, 0))


def event_id(patient: str, kind: str, at: float) -> str:
    """An id like that of an alert."""
    moment = datetime.fromtimestamp(at, UTC)
    return f"{patient}-{kind}-{moment:%Y%m%dT%H%M%S}{moment.microsecond // 1000:03}Z"
