"""From cardiac cycles to judged beats of chest motion (Elnaggar 2021)."""

from ..events import MOTION
from ..filters import BEAT_BAND
from ..signals import Signals
from ..tick import Cycle, MotionBeat
from .gate import RmsGate
from .selector import BeatSelector

_COMPARED_SAMPLES = 170  # 0.85 s: systole and early filling at any rate
_WARP_SAMPLES = 17
_LEAST_LIKENESS = 0.3  # one noise beat in a hundred reaches it, and nine real ones in ten


class BeatSegmenter:
    """Cuts every axis that is being recorded from R-peak to R-peak, and judges the beat."""

    def __init__(self, window: int = 64, stages: int = 1) -> None:
        self._window = window
        self._stages = stages
        self._start_over(())

    def push(self, cycle: Cycle, signals: Signals) -> MotionBeat | None:
        """The cycle's beat, or None if its motion was not recorded whole."""
        channels = tuple(axis for axis in MOTION if signals.reaches(axis, cycle.end_s))
        if not channels:
            return None
        samples = signals.filtered(channels, cycle.start_s, cycle.end_s, BEAT_BAND)
        if samples is None:
            return None
        if channels != self._channels:
            self._start_over(channels)
        scaled, calm = self._gate.push(samples)
        if not calm:
            return MotionBeat(cycle, channels, scaled, selected=False)
        verdict = self._selector.push(scaled[self._compared_row])
        selected = verdict.selected and verdict.likeness >= _LEAST_LIKENESS
        return MotionBeat(cycle, channels, scaled, selected)

    def _start_over(self, channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._compared_row = channels.index("acc_z") if "acc_z" in channels else 0
        self._gate = RmsGate(len(channels), self._window)
        self._selector = BeatSelector(_COMPARED_SAMPLES, _WARP_SAMPLES, self._window, self._stages)
