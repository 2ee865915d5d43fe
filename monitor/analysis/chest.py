"""The chest's motion and sound each second: their quality, and the judged beats."""

import math
from collections import deque
from dataclasses import replace
from operator import itemgetter

from ...models.sound import assess_sound
from ...stream.beats.selection import BeatSegmenter
from ...stream.filters import BEAT_BAND
from ...stream.posture import PostureTracker
from ...stream.rhythm import motion_quality as motion
from ...stream.rhythm.pulse import is_motion_artefact
from ...stream.signals import Signals
from ...stream.sound import quality as sound
from ...stream.sound.cycles import SoundAssessment
from ...stream.stage import Stage
from ...stream.tick import Cycle, MotionBeat, Tick

_LONGEST_CYCLE_S = 2.5
_SELECTION_SPAN_S = 30
_SOUND_EVERY_S = 2
_ARTEFACT_STANDS_S = 10  # During movement, heartbeats can be found only now and then.


class MotionAnalyzer(Stage[list[Cycle], Tick]):
    """Rates the motion and sound, and cuts the motion into one beat for each cardiac cycle.

    A cycle is held back until the filters have enough signal after it.
    """

    def __init__(self, signals: Signals, dtw_window: int, dtw_stages: int) -> None:
        self._signals = signals
        self.motion_quality: float | None = None
        self.sound_quality: float | None = None
        self.body = PostureTracker()
        self.sound_rate_bpm: float | None = None
        self._new_sound: SoundAssessment | None = None  # set only in a second that judged it
        self._segmenter = BeatSegmenter(dtw_window, dtw_stages)
        self._waiting: deque[Cycle] = deque()
        self._unsteady_seconds: deque[float] = deque(maxlen=8)
        self._verdicts: deque[tuple[float, bool]] = deque()
        self._artefact_s = -math.inf

    @property
    def motion_usable(self) -> bool:
        return (self.motion_quality or 0) >= motion.USABLE

    @property
    def sound_usable(self) -> bool:
        return (self.sound_quality or 0) >= sound.USABLE

    @property
    def selected_ratio(self) -> float | None:
        """The share of the last half minute's beats that were selected."""
        verdicts = self._verdicts
        return sum(map(itemgetter(1), verdicts)) / len(verdicts) if verdicts else None

    def update_quality(self) -> None:
        """Judge the last seconds of motion and sound. Call it each second, before `push`."""
        signals = self._signals
        axes = motion.measure_axes(signals)
        self.motion_quality = motion.motion_quality(signals, axes)
        self.body.push(axes)
        if not self.motion_usable:
            self._unsteady_seconds.append(signals.now_s)
        self._new_sound = None
        if signals.has("pcg") and signals.now_s % _SOUND_EVERY_S == 0:
            self._new_sound = heard = assess_sound(signals)
            self.sound_quality = heard and heard.quality
            self.sound_rate_bpm = heard and heard.rate_bpm

    def moves_with_ecg(self) -> bool:
        """Whether the sensor has just moved in time with the ECG, while the pulse was slower."""
        if is_motion_artefact(self._signals):
            self._artefact_s = self._signals.now_s
        return self._signals.now_s - self._artefact_s < _ARTEFACT_STANDS_S

    def push(self, cycles: list[Cycle], /) -> Tick:
        """Take this second's trusted cycles, and return those that are ready."""
        return self._tick(cycles, final=False)

    def flush(self, cycles: list[Cycle]) -> Tick:
        """Like `push` at the end of the stream, when no cycle can wait any longer."""
        return self._tick(cycles, final=True)

    def _tick(self, cycles: list[Cycle], final: bool) -> Tick:
        signals = self._signals
        self._waiting += (cycle for cycle in cycles if cycle.rr_s <= _LONGEST_CYCLE_S)
        ready_s = signals.now_s - (0 if final else BEAT_BAND.margin_s)
        ready = []
        while self._waiting and self._waiting[0].end_s <= ready_s:
            ready.append(self._waiting.popleft())
        beats = [self._if_steady(beat) for beat in self._segmenter.push(Tick(signals, ready))]
        self._verdicts += ((beat.cycle.end_s, beat.selected) for beat in beats)
        while self._verdicts and self._verdicts[0][0] < signals.now_s - _SELECTION_SPAN_S:
            self._verdicts.popleft()
        return Tick(signals, ready, beats, final, None if final else self._new_sound)

    def _if_steady(self, beat: MotionBeat) -> MotionBeat:
        if math.ceil(beat.cycle.end_s) in self._unsteady_seconds:
            return replace(beat, selected=False)
        return beat
