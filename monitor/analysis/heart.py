"""The heart's rate and rhythm each second, from the best source that there is."""

import math
from collections import deque
from typing import NamedTuple

from ...stream.ecg.flutter import large_wave, oscillation_per_minute
from ...stream.ecg.quality import SETTLE_S, EcgQuality
from ...stream.rhythm.tracker import RhythmTracker
from ...stream.stage import Stage
from ...stream.tick import Cycle, Heartbeat
from ..alarms.rules import SHORTEST_PAUSE_S
from .arrhythmia import ArrhythmiaDetector, Arrhythmias, RhythmEvidence
from .inputs import Inputs
from .lead import BeatHistory, Lead, LeadOffDetector
from .rate import BeatByBeatRate, BeatRates, IntervalRate, JudgedInterval, MotionRate, Rate

_FLUTTER_SUSPECT_BPM = 150  # at a measured rate below this, flutter is not looked for
_FLUTTER_LULL_S = 25  # shorter than the time for which an unconfirmed alert stands
_SLOWEST_VT_BPM = 100
# Below this mean size, a waveform with no QRS is a standstill and not fine fibrillation. It must
# reach the second to end a standstill, or the two alerts would take turns over atrial waves.
_FINEST_FIBRILLATION_MV, _COARSE_FIBRILLATION_MV = 0.04, 0.08
_MOST_DOUBTED_S = 1.5  # the rest of a longer untrusted interval was silence, not noise
_SETTLING_S = 5  # after a lead comes back on


class HeartState(NamedTuple):
    """What is known of the heart at one second. None means absent or unknown."""

    lead: Lead
    rate: Rate | None
    ecg_quality: float | None
    pause_s: float | None  # a clean ECG has shown no beat for this long
    oscillation_per_minute: float | None  # the rate of a flutter-like wave
    irregular: bool | None
    cycles: list[Cycle]  # the ECG's intervals that were trusted in this second
    beat_rates: list[BeatRates]  # at each of this second's beats of the ECG
    arrhythmias: Arrhythmias
    short_pause: Cycle | None  # It ended in this second, and was too short for asystole.


class RhythmAnalyzer(Stage[list[Heartbeat], HeartState]):
    """Judges each RR interval, and measures rate and rhythm from those that it trusts.

    Push it each second's beats. `pause_s` is the shortest silence that counts as asystole.
    """

    def __init__(self, inputs: Inputs, pause_s: float) -> None:
        self.rhythm = RhythmTracker()
        self.arrhythmias = ArrhythmiaDetector()
        self._inputs, self._signals = inputs, inputs.signals
        self._pause_s = pause_s
        self._quality = EcgQuality(inputs.signals)
        self._interval_rate = IntervalRate()
        self._beat_rate = BeatByBeatRate()
        self._beat_rates: list[BeatRates] = []
        self._motion_rate = MotionRate()
        self._lead = LeadOffDetector(inputs.signals, pause_s)
        self._unjudged: deque[Heartbeat] = deque()
        self._last_beat = Heartbeat(-math.inf, None)
        self._history = BeatHistory()
        self._stuck_s = -math.inf
        self._judged_label: str | None = None
        self._doubted_s, self._was_trusted = 0.0, False
        self._oscillated_s = -math.inf
        self._stands_still = False

    def set_pause_limit(self, pause_s: float) -> None:
        self._pause_s = pause_s
        self._lead.set_pause_limit(pause_s)

    def push(self, beats: list[Heartbeat], /) -> HeartState:
        now_s = self._signals.now_s
        self._unjudged += beats
        self._last_beat = beats[-1] if beats else self._last_beat
        self._history = BeatHistory(
            self._last_beat.time_s, self._doubted_s, self._inputs.qrs_profile
        )
        lead = self._lead.push(self._history)
        if lead is Lead.PAUSE and self._still_flutters():
            lead = Lead.ON
        found = self._find_arrhythmias(beats, lead)
        is_fibrillating = _shows(found, "ventricular_fibrillation")
        may_fibrillate = is_fibrillating or found.suspects_ventricular
        # Fibrillation has no QRS either, but it is not a standstill. When it stops, it is one.
        if lead is Lead.PAUSE and may_fibrillate and self._is_too_large_for_standstill(found):
            lead = Lead.ON
        elif lead is Lead.PAUSE:
            found = found._replace(ventricular=None)
        self._stands_still = lead is Lead.PAUSE
        cycles = self._judge_settled(counts_unreadable=is_fibrillating)
        rate = self._rate(lead)
        if rate and may_fibrillate and rate.bpm < _SLOWEST_VT_BPM:
            rate = None  # The detector has picked out only some of the waves.
        if oscillation := self._oscillation(lead, rate):
            self._oscillated_s = now_s
        silent_s = now_s - self._lead.silent_since_s
        ended = self._ended_pause(cycles, self._pause_s, math.inf)
        has_lost_ecg = self._last_beat.source == "ecg" and lead is not Lead.ON
        return HeartState(
            lead=lead,
            rate=rate,
            ecg_quality=self._ecg_quality(lead, now_s - self._last_beat.time_s),
            pause_s=silent_s if lead is Lead.PAUSE else ended and ended.rr_s,
            oscillation_per_minute=oscillation,
            irregular=None if has_lost_ecg else self.rhythm.irregular(now_s),
            cycles=cycles,
            beat_rates=self._beat_rates if lead is Lead.ON and not found.is_noise else [],
            arrhythmias=found,
            short_pause=self._ended_pause(cycles, SHORTEST_PAUSE_S, self._pause_s),
        )

    def _find_arrhythmias(self, beats: list[Heartbeat], lead: Lead) -> Arrhythmias:
        """Name the rhythm, ignoring VT just after the lead was stuck, as clipping imitates it."""
        now_s = self._signals.now_s
        if lead is Lead.STUCK:
            beats, self._stuck_s = [], now_s
        verdicts = self._inputs.take_verdicts(now_s)
        found = self.arrhythmias.push(RhythmEvidence(now_s, beats, verdicts))
        if _shows(found, "ventricular_tachycardia") and now_s - self._stuck_s < _SETTLING_S:
            return found._replace(ventricular=None)
        return found

    def _is_too_large_for_standstill(self, found: Arrhythmias) -> bool:
        least_mv = _COARSE_FIBRILLATION_MV if self._stands_still else _FINEST_FIBRILLATION_MV
        return found.amplitude_mv > least_mv

    def _judge_settled(self, counts_unreadable: bool) -> list[Cycle]:
        """Judge the intervals whose closing QRS is complete, and return the ECG's trusted ones.

        An unreadable beat spoils its intervals, except in flutter, whose waves still have a rate.
        """
        cycles, self._beat_rates = [], []
        while self._unjudged and self._unjudged[0].time_s <= self._signals.now_s - SETTLE_S:
            beat = self._unjudged.popleft()
            time_s, rr_s, is_ecg = beat.time_s, beat.rr_s, beat.source == "ecg"
            labels, self._judged_label = (self._judged_label, beat.label), beat.label
            is_readable, interval = "Q" not in labels, None
            if rr_s is not None and not (is_ecg and time_s - rr_s < self._lead.on_since_s):
                is_trusted = True  # A strap shows no waveform by which to doubt its intervals.
                if is_ecg:
                    cycle = Cycle(time_s - rr_s, time_s, is_normal=labels == ("N", "N"))
                    is_trusted = self._quality.push(cycle) and (is_readable or counts_unreadable)
                    self._count_doubt(rr_s, is_trusted)
                    if is_trusted:
                        cycles.append(cycle)
                self._was_trusted = is_trusted
                if rr_s >= self._pause_s:
                    self._interval_rate.clear()
                else:
                    interval = JudgedInterval(time_s, rr_s, is_trusted)
                    self._interval_rate.push(interval)
            rates = self._beat_rate.push(interval if is_ecg and is_readable else None)
            self._beat_rates.append(rates)
            self.rhythm.push(beat if interval and interval.trusted else beat._replace(rr_s=None))
        return cycles

    def _count_doubt(self, rr_s: float, is_trusted: bool) -> None:
        """Add up the time in untrusted intervals, until two trusted ones come in a row."""
        if not is_trusted:
            self._doubted_s += min(rr_s, _MOST_DOUBTED_S)
        elif self._was_trusted:
            self._doubted_s = 0.0

    def _rate(self, lead: Lead) -> Rate | None:
        now_s, beat = self._signals.now_s, self._last_beat
        if beat.source == "ecg" and lead is not Lead.ON:
            self._interval_rate.clear()
        self._interval_rate.forget_old(now_s)
        rate = self._interval_rate.rate(beat.source, now_s - beat.time_s)
        if rate is not None or lead is Lead.PAUSE:
            return rate
        rate = self._motion_rate.push(self._signals)
        # While a flat ECG may still turn out to be asystole, the motion must not claim a rate.
        return None if rate and lead is Lead.ON and self._has_just_gone_flat() else rate

    def _has_just_gone_flat(self) -> bool:
        now_s, since_s = self._signals.now_s, self._lead.silent_since_s
        start_s = max(since_s, now_s - self._pause_s)
        return self._lead.is_flat(self._history, since_s, start_s, now_s)

    def _ended_pause(self, cycles: list[Cycle], least_s: float, below_s: float) -> Cycle | None:
        """A pause of such a length that is already over, and in which the ECG was flat."""
        for cycle in cycles:
            if least_s <= cycle.rr_s < below_s and self._lead.chest_beat_s <= cycle.start_s:
                span_s = cycle.end_s - min(cycle.rr_s, self._pause_s), cycle.end_s
                if self._lead.is_flat(self._history, cycle.start_s, *span_s):
                    return cycle
        return None

    def _still_flutters(self) -> bool:
        """Whether recent flutter goes on. It hides every QRS, but it is not a pause."""
        is_recent = self._signals.now_s - self._oscillated_s < _FLUTTER_LULL_S
        return is_recent and large_wave(self._signals) is not None

    def _oscillation(self, lead: Lead, rate: Rate | None) -> float | None:
        is_explained = rate is not None and rate.bpm <= _FLUTTER_SUSPECT_BPM
        is_settled = self._signals.now_s - self._lead.on_since_s >= _SETTLING_S
        if is_explained or lead is not Lead.ON or not is_settled:
            return None
        return oscillation_per_minute(self._signals)

    def _ecg_quality(self, lead: Lead, since_beat_s: float) -> float | None:
        if lead in (Lead.NONE, Lead.MISSING, Lead.PAUSE):
            return None
        if lead is not Lead.ON or since_beat_s >= self._pause_s:
            return 0.0
        return self._interval_rate.trusted_share


def _shows(found: Arrhythmias, kind: str) -> bool:
    return found.ventricular is not None and found.ventricular.kind == kind
