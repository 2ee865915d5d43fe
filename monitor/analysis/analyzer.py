"""One patient's whole analysis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime

from ...models import Model
from ...stream.events import DeviceStatus, Event, Frame
from ...stream.intervals.change import IntervalChangeDetector
from ...stream.intervals.meter import IntervalMeter
from ...stream.messages import Message
from ...stream.tick import Tick
from ..alarms.machine import Alarms
from ..alarms.rules import AlarmLimits, Condition
from ..messages import UNKNOWN_START, MessageFactory
from .chest import ChestWatch
from .equipment import technical_conditions
from .heart import HeartState, HeartWatch
from .heartbeats import Heartbeat
from .inputs import Inputs
from .physiology import physiological_conditions
from .screening import Screenings
from .seconds import PATIENCE_S, complete_until_s, seconds_between, split_at_seconds
from .settings import AnalysisSettings


class Analyzer:
    """Takes one patient's frames and returns messages, on stream time alone.

    A beat is returned as soon as it is decided. Everything else is worked out at each whole second
    from the samples before it, so the size of the frames changes no result.

    `started_at` dates stream time 0. With `latching`, an alert of high priority stands until it is
    acknowledged. `push`, `flush` and `acknowledge` are public; the attributes serve the package.
    """

    def __init__(
        self,
        patient: str = "patient",
        *,
        models: Sequence[Model] = (),
        limits: AlarmLimits | None = None,
        settings: AnalysisSettings | None = None,
        started_at: datetime | None = None,
        latching: bool = False,
    ) -> None:
        self._settings = settings or AnalysisSettings()
        self.limits = limits or AlarmLimits()
        self.alarms = Alarms(MessageFactory(patient, started_at or UNKNOWN_START), latching)
        self.change = IntervalChangeDetector(None)
        self.screenings = Screenings(models, self.letterhead, self._settings.alert_on_exploratory)
        # Conditions that only the service can know, such as a full disk.
        self.outside_conditions: Mapping[str, Condition] = {}
        self.observers: list[Callable[[Tick], object]] = []
        self._start_stages()

    @property
    def letterhead(self) -> MessageFactory:
        return self.alarms.letterhead

    def push(self, event: Event) -> list[Message]:
        """Take a frame of any length, or other news from a device."""
        if isinstance(event, Frame):
            return self._push_frame(event)
        if isinstance(event, DeviceStatus):
            self.inputs.note(event)
            return []
        return self._advance(event.time_s)

    def flush(self) -> list[Message]:
        """End the stream, and return what was still undecided."""
        inputs = self.inputs
        messages = self._advance(inputs.latest_s)
        end_s = inputs.signals.now_s = max(inputs.latest_s, inputs.signals.now_s)
        messages += self._beat_messages(inputs.end_ecg(end_s, force=True))
        heart = self.heart.step(inputs.signals, inputs.take_beats(end_s + 1), has_motion=False)
        return messages + self._mechanics(heart, final=True)

    def acknowledge(self, alert_id: str) -> list[Message]:
        """Mark an open alert as seen, which lets a latched one clear."""
        return self.alarms.acknowledge(alert_id, self.inputs.signals.now_s)

    def take_over(self, alarms: Alarms, now_s: float, devices: Iterable[DeviceStatus]) -> None:
        """Start afresh at `now_s`, with the alerts that another analysis left open."""
        self.alarms = alarms
        self.screenings.set_message_factory(alarms.letterhead)
        self._start_stages()
        self.inputs.signals.now_s = self.inputs.latest_s = now_s
        self.inputs.devices = {status.device: status for status in devices}

    def recover(self) -> list[Message]:
        """After an exception: drop all that it may have spoilt, and announce the blind spell."""
        now_s = self.inputs.signals.now_s
        self.take_over(self.alarms, now_s, self.inputs.devices.values())
        return self.alarms.interrupt(now_s, "The analysis failed and starts again; see the log")

    def _start_stages(self) -> None:
        self.inputs = Inputs()
        self.heart = HeartWatch(self.limits.asystole_s)
        self.chest = ChestWatch(self._settings.dtw_window, self._settings.dtw_stages)
        self.intervals = IntervalMeter(self._settings.interval_picking)

    def _push_frame(self, frame: Frame) -> list[Message]:
        inputs, messages = self.inputs, []
        for second, part in split_at_seconds(frame):
            # A gap is lived through before the samples that follow it push history out.
            if part.start_s > inputs.signals.now_s + PATIENCE_S:
                messages += self._advance(part.start_s - PATIENCE_S)
            if beats := inputs.write(part, second):
                messages += self._beat_messages(beats)
            if inputs.latest_s > inputs.signals.now_s + 0.999:
                messages += self._advance(complete_until_s(inputs.signals, inputs.latest_s))
        return messages

    def _advance(self, until_s: float) -> list[Message]:
        signals, messages = self.inputs.signals, []
        if until_s >= signals.now_s + 1:
            for second in seconds_between(signals.now_s, until_s, self.inputs.latest_s):
                signals.now_s = second
                messages += self._step(second)
        return messages

    def _step(self, now_s: float) -> list[Message]:
        inputs, chest = self.inputs, self.chest
        messages = self._beat_messages(inputs.end_ecg(now_s))
        chest.judge_quality(inputs.signals)
        heart = self.heart.step(inputs.signals, inputs.take_beats(now_s), chest.motion_usable)
        messages.append(self._vitals(heart, now_s))
        messages += self.screenings.collect(now_s)
        conditions, unjudged = physiological_conditions(heart, self.limits, self.alarms.open)
        conditions |= technical_conditions(inputs, heart, chest)
        conditions |= {**self.screenings.conditions(now_s), **self.outside_conditions}
        messages += self._mechanics(heart, final=False)
        if shift := self.change.shift:
            conditions["intervals_changed"] = Condition(shift.message, shift.value)
        return messages + self.alarms.step(now_s, conditions, unjudged)

    def _mechanics(self, heart: HeartState, final: bool) -> list[Message]:
        tick = self.chest.tick(self.inputs.signals, heart.cycles, final)
        for observe in self.observers:
            observe(tick)
        messages = []
        intervals = self.intervals.push(tick)
        if intervals is not None and self.chest.motion_usable:
            messages.append(self.letterhead.message("intervals", tick.now_s, **asdict(intervals)))
        self.change.push((tick.now_s, intervals if messages else None))
        return messages + self.screenings.push(tick)

    def _beat_messages(self, beats: list[Heartbeat]) -> list[Message]:
        return [self.letterhead.message("beats", beat.time_s, rr_s=beat.rr_s) for beat in beats]

    def _vitals(self, heart: HeartState, now_s: float) -> Message:
        rate, rhythm = heart.rate, self.heart.rhythm
        has_intervals = rate is not None and rate.source != "motion"
        hrv = rhythm.hrv(now_s) if has_intervals else None
        return self.letterhead.message(
            "vitals",
            now_s,
            heart_rate_bpm=rate and rate.bpm,
            heart_rate_source=rate and rate.source,
            ecg_quality=heart.ecg_quality,
            motion_quality=self.chest.motion_quality,
            sound_quality=self.chest.sound_quality,
            selected_ratio=self.chest.selected_ratio,
            rmssd_ms=hrv and hrv.rmssd_ms,
            sdnn_ms=hrv and hrv.sdnn_ms,
            irregular_rhythm=heart.irregular,
            af_burden=rhythm.af_burden,
        )
