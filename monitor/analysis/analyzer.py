"""One patient's whole analysis."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime

from ...models import Model
from ...models.rhythm.conduction import ConductionMeter
from ...stream.ecg.profile import QrsProfile
from ...stream.events import DeviceStatus, Event, Frame, Silence
from ...stream.intervals.change import UNKNOWN_POSTURE, Measurement
from ...stream.intervals.meter import IntervalMeter
from ...stream.intervals.opening import OpeningTemplate
from ...stream.lockstep import Steps, meeting_point, run_alone
from ...stream.messages import Message, Payload
from ...stream.signals import Signals
from ...stream.stage import Stage
from ...stream.tick import Heartbeat, Tick
from ..alarms.custom import CustomRules
from ..alarms.engine import AlarmEngine, Assessment
from ..alarms.rules import RULES, AlarmLimits, Condition
from ..messages import UNKNOWN_START, MessageFactory
from .changes import Baselines, ChangeDetectors
from .chest import MotionAnalyzer
from .heart import HeartState, RhythmAnalyzer
from .inputs import Inputs, device_of, usable_frame
from .lead import Lead
from .physiology import assess_physiology, rhythm_name, with_activity
from .screening import Screenings
from .seconds import PATIENCE_S, complete_until_s, seconds_between, split_at_seconds
from .settings import AnalysisSettings
from .technical import technical_conditions

_ANALYSIS_FAILED = Condition(
    "no_data", "The analysis failed and starts again; see the log", source="analysis"
)
_BEFORE_QUALITY, _BEFORE_RHYTHM, _BEFORE_VITALS = map(meeting_point, (10, 11, 12))
_BEFORE_MOTION, _BEFORE_INTERVALS, _BEFORE_ALARMS = map(meeting_point, (13, 14, 15))


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """What is known of a patient that must outlive a fault, a failover or a restart."""

    now_s: float = 0
    alerts: Sequence[Payload] = ()
    baseline: Baselines | None = None
    qrs_profile: QrsProfile | None = None
    devices: Sequence[DeviceStatus] = ()


class Analyzer(Stage[Event, list[Message]]):
    """Analyses one patient's signals as they arrive, and returns the messages to publish.

    It finds R-peaks in the ECG, judges which intervals can be trusted, and derives the rate, the
    rhythm and the alerts from those. Chest motion and heart sounds add time intervals and
    screening scores. It runs on stream time alone, so a file and a live sensor give the same
    results. A beat is returned as soon as it is decided. Everything else is worked out at each
    whole second from the samples before it, so the size of the frames changes nothing.

    Args:
        patient: The id that appears in each message and topic.
        models: The screening models to run, from `precordia.models.load_model`.
        limits: The alarm limits, in beats per minute and seconds.
        settings: The options of beat selection, time intervals and screening.
        started_at: The date and time of stream time 0. The default is the Unix epoch.
        latching: Whether an alert of high priority stands until it is acknowledged.

    Example:
        >>> from precordia.stream import Frame
        >>> analyzer = Analyzer("bed-1")
        >>> messages = analyzer.push(Frame(("rr",), 0, 0.0, [0.8] * 20)) + analyzer.flush()
        >>> vitals = [message.payload for message in messages if message.subject == "vitals"]
        >>> round(vitals[-1]["heart_rate_bpm"])
        75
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
        self._factory = MessageFactory(patient, started_at or UNKNOWN_START)
        self.alarms = AlarmEngine(self._factory, latching)
        self.change = ChangeDetectors(None)
        self.screenings = Screenings(models, self._factory, self._settings.alert_on_exploratory)
        self._custom_rules = CustomRules()
        self._system_conditions: Sequence[Condition] = ()
        self._template: OpeningTemplate | None = None
        self._observers: list[Callable[[Tick], object]] = []
        self._start_stages(Checkpoint())
        self._optional_devices: Collection[str] = ()
        self.configure(self.limits)

    @property
    def signals(self) -> Signals:
        """The patient's recent samples."""
        return self.inputs.signals

    @property
    def qrs_profile(self) -> QrsProfile | None:
        """What is known of the patient's QRS. It stays the same object until the QRS changes."""
        return self.inputs.qrs_profile

    def push(self, event: Event) -> list[Message]:
        """Take a frame of any length, a device's status, or word that time has passed.

        Returns the messages that this completes, which may be none. Each has a `topic` and a
        `payload` of plain values.

        Raises:
            PrecordiaError: A frame has no known channel or no finite start, or comes too late to be
                analysed. Frames of different sensors must take turns, about a second at a time.
        """
        if isinstance(event, Frame):
            event = usable_frame(event, self.signals)
        return run_alone(self.steps(event))

    def steps(self, event: Event) -> Steps[list[Message]]:
        """`push` as a generator, with which a worker runs many patients in lockstep."""
        return self._push_frame(event) if isinstance(event, Frame) else self._push_other(event)

    def flush(self) -> list[Message]:
        """End the stream, and return what was still undecided."""
        inputs = self.inputs
        messages = run_alone(self._advance(inputs.latest_s))
        end_s = max(inputs.latest_s, inputs.signals.now_s)
        inputs.signals.advance_to(end_s)
        messages += self._beat_messages(inputs.end_ecg(end_s, force=True))
        heart = self.heart.push(inputs.take_beats(end_s + 1))
        # The last beats can complete a run or a pause. Nothing can be seen to end now, though.
        for condition in self._assess(heart, end_s).conditions:
            if condition.has_lasted or RULES[condition.kind].raise_after_s == 0:
                messages += self.alarms.raise_now(condition, end_s)
        return messages + self._measure_and_screen(self.chest.flush(heart.cycles), heart)

    def acknowledge(self, alert_id: str) -> list[Message]:
        """Mark an open alert as seen, which lets a latched one clear."""
        return self.alarms.acknowledge(alert_id, self.inputs.signals.now_s)

    def add_observer(self, observer: Callable[[Tick], object]) -> None:
        """Call `observer` each second with what the screening models are given."""
        self._observers.append(observer)

    def configure(
        self, limits: AlarmLimits, in_standby: bool = False, optional_devices: Collection[str] = ()
    ) -> list[Message]:
        """Change the alarms without a reset of the analysis, and return the alerts that end."""
        self.limits, self._optional_devices = limits, optional_devices
        self.heart.set_pause_limit(limits.asystole_s)
        return self.alarms.configure(limits.policy, in_standby, self.signals.now_s)

    def forget_devices(self, devices: Collection[str]) -> None:
        """Start the stages again without some devices, so that their silence raises nothing."""
        checkpoint = self.checkpoint()
        others = [status for status in checkpoint.devices if status.device not in devices]
        self._start_stages(replace(checkpoint, devices=others))

    def set_start(self, started_at: datetime) -> None:
        """Date later messages from another start, as is needed when the host's clock is set."""
        self._factory.set_start(started_at)

    def set_system_conditions(self, conditions: Sequence[Condition]) -> None:
        """Alarm on what only the caller can know, such as a full disk, until the next call."""
        self._system_conditions = conditions
        self.screenings.set_paused(any(each.kind == "overloaded" for each in conditions))

    def reset_baseline(self) -> None:
        """Forget the usual time intervals and conduction, and learn them again."""
        self.change.reset()

    def align_opening_to(self, template: OpeningTemplate | None) -> None:
        """Time the aortic opening against another recording's beat, not the baseline's."""
        self._template = template

    def checkpoint(self) -> Checkpoint:
        """What another analyzer needs to carry on from here."""
        devices = list(self.inputs.devices.values())
        return Checkpoint(
            self.signals.now_s,
            self.alarms.snapshot(),
            self.change.baseline,
            self.qrs_profile,
            devices,
        )

    def resume(self, checkpoint: Checkpoint) -> None:
        """Carry on from a checkpoint. Call this before the first `push`."""
        self.alarms.restore(checkpoint.alerts, checkpoint.now_s)
        self.change = ChangeDetectors(checkpoint.baseline)
        self._start_stages(checkpoint)

    def recover(self) -> list[Message]:
        """After an exception, drop all state that it may have damaged, and raise `no_data`."""
        self._start_stages(self.checkpoint())
        return self.alarms.raise_now(_ANALYSIS_FAILED, self.signals.now_s)

    def _start_stages(self, checkpoint: Checkpoint) -> None:
        self.inputs = Inputs(checkpoint.now_s, checkpoint.qrs_profile, checkpoint.devices)
        self.heart = RhythmAnalyzer(self.inputs, self.limits.asystole_s)
        self.chest = MotionAnalyzer(
            self.signals, self._settings.dtw_window, self._settings.dtw_stages
        )
        self.intervals = IntervalMeter(self._settings.interval_picking)
        self._conduction = ConductionMeter()

    def _push_other(self, event: DeviceStatus | Silence) -> Steps[list[Message]]:
        if isinstance(event, DeviceStatus):
            ecg = self.signals.source("ecg")
            supplies_ecg = ecg is not None and device_of(ecg.clock) == event.device
            if supplies_ecg and event.device in self._optional_devices and not event.connected:
                # Alarms rest on the ECG while there is one, so the other sensors must take over.
                self.forget_devices([event.device])
            self.inputs.set_status(event)
            return []
        return (yield from self._advance(event.time_s))

    def _push_frame(self, frame: Frame) -> Steps[list[Message]]:
        inputs, messages = self.inputs, []
        for second, part in split_at_seconds(frame):
            # Analyse a gap first, or the samples after it would overwrite those before it.
            if part.start_s > inputs.signals.now_s + PATIENCE_S:
                messages += yield from self._advance(part.start_s - PATIENCE_S)
            if beats := (yield from inputs.write(part, second)):
                messages += self._beat_messages(beats)
            if inputs.latest_s > inputs.signals.now_s + 0.999:
                until_s = complete_until_s(inputs.signals, inputs.latest_s)
                messages += yield from self._advance(until_s)
        return messages

    def _advance(self, until_s: float) -> Steps[list[Message]]:
        signals, messages = self.inputs.signals, []
        if until_s >= signals.now_s + 1:
            for second in seconds_between(signals.now_s, until_s, self.inputs.latest_s):
                signals.advance_to(second)
                messages += yield from self._step(second)
        return messages

    def _step(self, now_s: float) -> Steps[list[Message]]:
        yield _BEFORE_QUALITY
        inputs, chest = self.inputs, self.chest
        messages = self._beat_messages(inputs.end_ecg(now_s))
        chest.update_quality()
        yield _BEFORE_RHYTHM
        heart = self.heart.push(inputs.take_beats(now_s))
        yield _BEFORE_VITALS
        messages.append(vitals := self._vitals(heart, now_s))
        messages += self.screenings.collect(now_s)
        assessment = self._assess(heart, now_s)
        conditions = [
            *assessment.conditions,
            *technical_conditions(inputs, heart, chest, self._optional_devices),
            *self.screenings.conditions(now_s),
            *self._custom_rules.conditions(vitals.payload),
            *self._system_conditions,
        ]
        yield _BEFORE_MOTION
        tick = chest.push(heart.cycles)
        yield _BEFORE_INTERVALS
        messages += self._measure_and_screen(tick, heart)
        yield _BEFORE_ALARMS
        conditions += self.change.conditions()
        return messages + self.alarms.push(assessment._replace(conditions=conditions))

    def _assess(self, heart: HeartState, now_s: float) -> Assessment:
        is_artefact = bool(heart.arrhythmias.ventricular) and self.chest.moves_with_ecg()
        found = assess_physiology(heart, self.limits, self.alarms.active_kinds, now_s, is_artefact)
        conditions = with_activity(found.conditions, self.chest.body.activity)
        return found._replace(conditions=list(conditions))

    def _measure_and_screen(self, tick: Tick, heart: HeartState) -> list[Message]:
        for observe in self._observers:
            observe(tick)
        messages = self._conduction_messages(tick, heart) + self._interval_messages(tick)
        return messages + self.screenings.push(tick)

    def _conduction_messages(self, tick: Tick, heart: HeartState) -> list[Message]:
        if (found := self._conduction.push(tick)) is None or heart.arrhythmias.ventricular:
            return []
        if heart.rate is None and not tick.final:  # The beats have stopped since it was measured.
            return []
        if heart.irregular:  # Fibrillatory waves can pass for a P wave.
            found = replace(found, pr_ms=None)
        if not heart.arrhythmias.is_paced:
            self.change.conduction.push((tick.now_s, found))
        return [self._factory.message("conduction", tick.now_s, **asdict(found))]

    def _interval_messages(self, tick: Tick) -> list[Message]:
        meter, detector, now_s = self.intervals, self.change.intervals, tick.now_s
        posture = self.chest.body.posture or UNKNOWN_POSTURE
        meter.set_reference(posture, self._template or detector.template(posture))
        if (found := meter.push(tick.normal_only())) is None or not self.chest.motion_usable:
            return []
        template = meter.ensemble.template if meter.ensemble else None
        detector.push(Measurement(now_s, found, posture, template))
        values = asdict(found) | {"posture": self.chest.body.posture}
        if found.pep_ms is not None and (q_to_r_ms := self._conduction.q_to_r_ms(now_s)):
            values["pep_from_q_ms"] = found.pep_ms + q_to_r_ms
        return [self._factory.message("intervals", now_s, **values)]

    def _beat_messages(self, beats: list[Heartbeat]) -> list[Message]:
        return [
            self._factory.message("beats", beat.time_s, rr_s=beat.rr_s, label=beat.label)
            for beat in beats
        ]

    def _vitals(self, heart: HeartState, now_s: float) -> Message:
        rate, rhythm = heart.rate, self.heart.rhythm
        ectopy = heart.arrhythmias.ectopy
        has_intervals = rate is not None and rate.source != "motion"
        hrv = rhythm.hrv(now_s) if has_intervals else None
        bpm, source = (rate.bpm, rate.source) if rate else (None, None)
        # A rate from sound is shown only without a connected ECG, and is never alarmed on.
        if rate is None and self.chest.sound_rate_bpm and heart.lead not in (Lead.ON, Lead.PAUSE):
            bpm, source = self.chest.sound_rate_bpm, "sound"
        return self._factory.message(
            "vitals",
            now_s,
            heart_rate_bpm=bpm,
            heart_rate_source=source,
            ecg_quality=heart.ecg_quality,
            motion_quality=self.chest.motion_quality,
            sound_quality=self.chest.sound_quality,
            selected_ratio=self.chest.selected_ratio,
            rmssd_ms=hrv and hrv.rmssd_ms,
            sdnn_ms=hrv and hrv.sdnn_ms,
            rhythm=rhythm_name(heart),
            ectopic_burden=ectopy and ectopy.burden,
            irregular_rhythm=heart.irregular,
            af_burden=rhythm.af_burden,
            posture=self.chest.body.posture,
            activity=self.chest.body.activity,
        )
