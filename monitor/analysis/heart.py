"""The heart's rate and rhythm each second, from the best source that there is."""

import math
from collections import deque
from dataclasses import dataclass

from ...stream.ecg.flutter import large_wave, oscillation_per_minute
from ...stream.ecg.quality import SETTLE_S, EcgQuality
from ...stream.rhythm.tracker import RhythmTracker
from ...stream.signals import Signals
from ...stream.tick import Cycle
from .heartbeats import Heartbeat
from .lead import Lead, LeadWatch
from .rate import IntervalRate, MotionRate, Rate

_FLUTTER_SUSPECT_BPM = 150
_FLUTTER_LULL_S = 25  # less than an alert is held without confirmation
_SETTLING_S = 5  # after a lead comes back on


@dataclass(frozen=True, slots=True)
class HeartState:
    lead: Lead
    rate: Rate | None
    ecg_quality: float | None
    pause_s: float | None  # a clean ECG has shown no beat for this long
    oscillation_per_minute: float | None
    irregular: bool | None
    cycles: list[Cycle]  # newly trusted


class HeartWatch:
    """Judges each interval, and measures from those that it trusts."""

    def __init__(self, pause_s: float) -> None:
        self.rhythm = RhythmTracker()
        self._pause_s = pause_s
        self._quality = EcgQuality()
        self._interval_rate = IntervalRate()
        self._motion_rate = MotionRate()
        self._lead = LeadWatch(self._quality, self._motion_rate.pulse, pause_s)
        self._unjudged: deque[Heartbeat] = deque()
        self._last_beat = Heartbeat(-math.inf, None)
        self._oscillated_s = -math.inf

    def step(self, signals: Signals, beats: list[Heartbeat], has_motion: bool) -> HeartState:
        now_s = signals.now_s
        self._unjudged += beats
        self._last_beat = beats[-1] if beats else self._last_beat
        since_beat_s = now_s - self._last_beat.time_s
        lead = self._lead.step(signals, self._last_beat.time_s)
        if lead is Lead.PAUSE and self._still_flutters(signals):
            lead = Lead.ON
        cycles = self._judge_settled(signals)
        rate = self._rate(signals, lead, has_motion)
        if oscillation := self._oscillation(signals, lead, rate):
            self._oscillated_s = now_s
        return HeartState(
            lead=lead,
            rate=rate,
            ecg_quality=self._ecg_quality(lead, since_beat_s),
            pause_s=since_beat_s if lead is Lead.PAUSE else self._ended_pause_s(signals, cycles),
            oscillation_per_minute=oscillation,
            irregular=self.rhythm.irregular(now_s),
            cycles=cycles,
        )

    def _judge_settled(self, signals: Signals) -> list[Cycle]:
        cycles = []
        while self._unjudged and self._unjudged[0].time_s <= signals.now_s - SETTLE_S:
            time_s, rr_s, source = self._unjudged.popleft()
            if rr_s is None or (source == "ecg" and time_s - rr_s < self._lead.on_since_s):
                self.rhythm.push(time_s, None)
                continue
            trusted = source == "strap" or self._quality.trusts(signals, time_s - rr_s, time_s)
            if trusted and source == "ecg":
                cycles.append(Cycle(time_s - rr_s, time_s))
            if rr_s >= self._pause_s:
                self._interval_rate.clear()
                self.rhythm.push(time_s, None)
            else:
                self._interval_rate.push(time_s, rr_s, trusted)
                self.rhythm.push(time_s, rr_s if trusted else None)
        return cycles

    def _rate(self, signals: Signals, lead: Lead, has_motion: bool) -> Rate | None:
        time_s, _, source = self._last_beat
        if source == "ecg" and lead is not Lead.ON:
            self._interval_rate.clear()
        self._interval_rate.forget_old(signals.now_s)
        rate = self._interval_rate.measure(source, signals.now_s - time_s)
        if rate is None and has_motion and lead is not Lead.PAUSE:
            return self._motion_rate.measure(signals)
        return rate

    def _ended_pause_s(self, signals: Signals, cycles: list[Cycle]) -> float | None:
        """A pause can end between two seconds, or while the motion is being searched."""
        for cycle in cycles:
            is_pause = cycle.rr_s >= self._pause_s and self._lead.chest_beat_s <= cycle.start_s
            if is_pause and self._lead.is_still(signals, cycle.start_s, cycle.end_s):
                return cycle.rr_s
        return None

    def _still_flutters(self, signals: Signals) -> bool:
        """Flutter hides every QRS, and waxes and wanes. Its alert stands, and it is no pause."""
        is_recent = signals.now_s - self._oscillated_s < _FLUTTER_LULL_S
        return is_recent and large_wave(signals) is not None

    def _oscillation(self, signals: Signals, lead: Lead, rate: Rate | None) -> float | None:
        is_explained = rate is not None and rate.bpm <= _FLUTTER_SUSPECT_BPM
        if (
            is_explained
            or lead is not Lead.ON
            or signals.now_s - self._lead.on_since_s < _SETTLING_S
        ):
            return None
        return oscillation_per_minute(signals)

    def _ecg_quality(self, lead: Lead, since_beat_s: float) -> float | None:
        if lead in (Lead.NONE, Lead.MISSING, Lead.PAUSE):
            return None
        if lead is not Lead.ON or since_beat_s >= self._pause_s:
            return 0.0
        return self._interval_rate.trusted_share
