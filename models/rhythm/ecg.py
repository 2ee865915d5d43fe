"""The rhythm stage: one lead's beats with their labels, and what its waveform shows."""

from collections import deque

import numpy as np

from ...stream.ecg.beats import EcgBeatFinder
from ...stream.ecg.conditioning import EcgConditioner
from ...stream.ecg.verification import QrsVerifier
from ...stream.lockstep import Steps, meeting_point, run_alone
from ...stream.rhythm.ectopy import LABELS, LabelledBeat, irregularity_between_ectopics
from ...stream.stage import Stage
from ...stream.tick import Heartbeat
from ...stream.track import Track
from .atrial import AtrialFibrillationDetector
from .beats import BeatLabeller
from .networks import STEP_ORDER
from .ventricular import WaveformClassifier, WaveformVerdict

# While the waveform as a whole is noise, this much doubt about a beat makes it unreadable.
_DOUBT_IN_NOISE = 0.05
# An atrial verdict is renewed every three seconds, unless beats stop coming. It lapses after this.
_ATRIAL_VERDICT_S = 6.0
# In atrial fibrillation, intervals differ from the last by a median of 20%. Between ventricular
# beats they must differ by these shares for a verdict of fibrillation to begin, and to go on.
_IRREGULAR_AT_ONSET, _IRREGULAR_STILL = 0.09, 0.045
_SLOWEST_VT_RR_S = 0.63
_UNREADABLE = LABELS.index("Q")
_BEFORE_WAVEFORM = meeting_point(STEP_ORDER["ventricular"] - 1)
_BEFORE_LABELS = meeting_point(STEP_ORDER["beats"] - 1)


class EcgClassifier(Stage[int, list[Heartbeat]]):
    """Finds the beats of a track from position `first` on, and runs the three learnt networks."""

    def __init__(self, track: Track, first: int, verifier: QrsVerifier) -> None:
        self.finder = EcgBeatFinder(track, first, verifier)
        self._track, self._row = track, track.channels.index("ecg")
        self._origin = self._read_until = first
        self._ecg = EcgConditioner(track.rate_hz)
        self._labeller = BeatLabeller(self._ecg)
        self._waveform = WaveformClassifier(self._ecg)
        self._atrial = AtrialFibrillationDetector(self._ecg)
        self._unlabelled: deque[Heartbeat] = deque()
        self._recent_verdicts: deque[WaveformVerdict] = deque(maxlen=8)
        self._readable: deque[LabelledBeat] = deque(maxlen=32)
        self._new_verdicts: list[WaveformVerdict] = []
        self._fibrillation: bool | None = None
        self._fibrillation_s = self._previous_s = 0.0

    def push(self, end: int, /) -> list[Heartbeat]:
        """Read the track up to position `end`, and return the beats that this labels."""
        return run_alone(self.steps(end))

    def steps(self, end: int) -> Steps[list[Heartbeat]]:
        """`push`, for running in lockstep."""
        samples_mv = self._track.ring.read(self._read_until, end, self._row).astype(np.float64)
        written, self._read_until = self._ecg.push(samples_mv), end
        is_due = self.finder.detect(samples_mv)
        if self._waveform.is_due(written):
            yield _BEFORE_WAVEFORM
            verdicts = yield from self._waveform.steps(written)
            self._recent_verdicts += verdicts
            self._new_verdicts += verdicts
        if not (is_due or self._unlabelled):
            return []
        yield _BEFORE_LABELS
        return (yield from self._label(self.finder.verify()))

    def flush(self) -> list[Heartbeat]:
        """Decide and label the remaining beats, as the ECG has ended."""
        beats = run_alone(self._label(self.finder.flush()))
        return beats + [run_alone(self._in_context(beat)) for beat in self._labeller.flush()]

    def take_verdicts(self) -> list[WaveformVerdict]:
        """The verdicts on the waveform since the last call, on stream time."""
        if not self._new_verdicts:
            return []
        verdicts, self._new_verdicts = self._new_verdicts, []
        return [self._on_stream_time(verdict) for verdict in verdicts]

    def _on_stream_time(self, verdict: WaveformVerdict) -> WaveformVerdict:
        position = self._origin + round(verdict.time_s * self._track.rate_hz)
        shift_s = self._track.timeline.time_s(position) - verdict.time_s
        return verdict._replace(time_s=verdict.time_s + shift_s, onset_s=verdict.onset_s + shift_s)

    def _label(self, beats: list[Heartbeat]) -> Steps[list[Heartbeat]]:
        self._unlabelled += beats
        position, labelled = self._track.timeline.position, []
        peaks = [round(position(beat.time_s)) - self._origin for beat in beats]
        for beat in (yield from self._labeller.steps(peaks)):
            labelled.append((yield from self._in_context(beat)))
        return labelled

    def _in_context(self, beat: LabelledBeat) -> Steps[Heartbeat]:
        """Correct a beat's own label by the rhythm around it."""
        if verdict := (yield from self._atrial.steps(self._ecg.index_of(beat.sample))):
            self._follow_atrial(verdict.is_fibrillation, beat.time_s)
        if beat.label != "Q":
            self._readable.append(beat)
        # A later verdict may or may not exist yet, depending on the size of the chunks.
        earlier = [each.rhythm for each in self._recent_verdicts if each.time_s <= beat.time_s]
        rhythm, label = earlier[-1] if earlier else "other", beat.label
        is_current = beat.time_s - self._fibrillation_s < _ATRIAL_VERDICT_S
        fibrillation = self._fibrillation if is_current and rhythm == "other" else None
        is_fast = beat.time_s - self._previous_s < _SLOWEST_VT_RR_S
        if rhythm == "noise" and beat.probabilities[_UNREADABLE] > _DOUBT_IN_NOISE:
            label = "Q"
        elif rhythm == "ventricular_fibrillation":
            label = "Q"  # Its waves are not beats.
        elif rhythm == "ventricular_tachycardia" and label != "Q" and is_fast:
            label = "V"  # A long run replaces the templates that beats are compared with.
        elif label == "S" and fibrillation:
            label = "N"  # In atrial fibrillation there is no regular beat to come early against.
        self._previous_s = beat.time_s
        return self._unlabelled.popleft()._replace(
            label=label, probabilities=beat.probabilities, atrial_fibrillation=fibrillation
        )

    def _follow_atrial(self, is_fibrillation: bool | None, time_s: float) -> None:
        """Take a new verdict, unless ventricular beats explain the irregularity behind it."""
        least = _IRREGULAR_STILL if self._fibrillation else _IRREGULAR_AT_ONSET
        if is_fibrillation and irregularity_between_ectopics(self._readable) < least:
            is_fibrillation = False
        self._fibrillation, self._fibrillation_s = is_fibrillation, time_s
