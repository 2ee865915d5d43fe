"""Beats and cycles, and what the slower stages are given once per second of signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .events import Samples
from .signals import Signals
from .sound.cycles import SoundAssessment


class Heartbeat(NamedTuple):
    """One beat on stream time, found in an ECG or reported by a heart-rate strap."""

    time_s: float
    rr_s: float | None  # None for the first beat, and after a gap
    source: Literal["ecg", "strap"] = "ecg"
    # The rest is known only for a beat of an ECG, once the learnt networks have seen it.
    label: str | None = None  # one of N, S, V, P and Q
    probabilities: tuple[float, ...] = ()  # of each of those labels
    atrial_fibrillation: bool | None = None


@dataclass(frozen=True, slots=True)
class Cycle:
    """The time from one R-peak to the next, on clean ECG with no gap."""

    start_s: float
    end_s: float
    is_normal: bool = True  # Neither of its beats is ectopic or paced.

    @property
    def rr_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, slots=True, eq=False)
class MotionBeat:
    """The chest's motion during a cycle, and whether it passed the RMS gate and DTW selection.

    `samples` is (channel, sample) after `BEAT_BAND`, each channel divided by its running deviation.
    """

    cycle: Cycle
    channels: tuple[str, ...]
    samples: Samples
    selected: bool


@dataclass(frozen=True, slots=True)
class Tick:
    """What became known in one second.

    `cycles` are the newly completed ones. They come in order and a few seconds late, so that any
    filter has its margin. `beats` holds the motion of those for which it was recorded.
    """

    signals: Signals
    cycles: Sequence[Cycle] = ()
    beats: Sequence[MotionBeat] = ()
    final: bool = False  # the stream ends here, usually between whole seconds
    sound: SoundAssessment | None = None  # set in the seconds in which the sound was judged
    now_s: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "now_s", self.signals.now_s)

    def normal_only(self) -> "Tick":
        """The same second without the cycles that an ectopic or a paced beat begins or ends."""
        cycles = [cycle for cycle in self.cycles if cycle.is_normal]
        beats = [beat for beat in self.beats if beat.cycle.is_normal]
        return Tick(self.signals, cycles, beats, self.final, self.sound)
