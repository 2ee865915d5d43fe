"""Naming the rhythm each second, from labelled beats and from verdicts on the waveform."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...models.rhythm.ventricular import FIBRILLATION, TACHYCARDIA, WaveformVerdict
from ...stream.rhythm.ectopy import Ectopy, EctopyTracker, LabelledBeat
from ...stream.stage import Stage
from ...stream.tick import Heartbeat

# A verdict on the waveform comes each second, and a pattern of beats lapses without a next beat.
_VERDICT_STANDS_S, _PATTERN_STANDS_S, _ECTOPY_STANDS_S = 2.5, 3.0, 10.0
# A run in the beats' labels is tachycardia only if the waveform shows a run too, at the time or
# within this long. Artefact often fools one of the two, and seldom both.
_CONFIRM_WITHIN_S, _CONFIRMING_PROBABILITY = 3.0, 0.2


class VentricularEpisode(NamedTuple):
    kind: str  # ventricular_fibrillation or ventricular_tachycardia
    onset_s: float
    until_s: float
    rate_bpm: float | None = None


class Arrhythmias(NamedTuple):
    """What the learnt stages show at one second."""

    ventricular: VentricularEpisode | None = None
    # The last seconds look like fibrillation or tachycardia, though it may be too early to say so.
    suspects_ventricular: bool = False
    is_readable: bool = False  # The waveform shows complexes, and is not ventricular.
    is_noise: bool = False
    amplitude_mv: float = 0.0  # the mean size of the waveform
    ectopy: Ectopy | None = None  # None when there has been no recent readable beat
    pattern: str | None = None  # such as bigeminy, while it goes on
    is_paced: bool = False


class RhythmEvidence(NamedTuple):
    now_s: float
    beats: Sequence[Heartbeat]
    verdicts: Sequence[WaveformVerdict]


class ArrhythmiaDetector(Stage[RhythmEvidence, Arrhythmias]):
    """Follows ectopy, and decides on ventricular tachycardia and fibrillation."""

    def __init__(self) -> None:
        self.tracker = EctopyTracker()
        self._verdict: WaveformVerdict | None = None
        self._ectopy, self._beat_s = Ectopy(), -math.inf
        self._labels: deque[str] = deque(maxlen=8)
        self._run: VentricularEpisode | None = None
        self._confirmed_onset_s: float | None = None

    def push(self, evidence: RhythmEvidence, /) -> Arrhythmias:
        now_s, beats, verdicts = evidence
        for beat in beats:
            self._add(beat)
        verdict = self._verdict = verdicts[-1] if verdicts else self._verdict
        if verdict is not None and now_s - verdict.time_s > _VERDICT_STANDS_S:
            verdict = None
        run = self._confirmed_run(now_s, verdict)
        ventricular = run
        if verdict is not None and verdict.is_ventricular:
            ventricular = VentricularEpisode(
                verdict.rhythm,
                min(verdict.onset_s, run.onset_s if run else math.inf),
                verdict.time_s,
                run and run.rate_bpm,
            )
        silent_s = now_s - self._beat_s
        return Arrhythmias(
            ventricular,
            suspects_ventricular=verdict is not None and _looks_ventricular(verdict),
            is_readable=verdict is not None and verdict.rhythm == "other",
            is_noise=verdict is not None and verdict.rhythm == "noise",
            amplitude_mv=verdict.amplitude_mv if verdict else 0.0,
            ectopy=self._ectopy if silent_s < _ECTOPY_STANDS_S else None,
            pattern=self._ectopy.pattern if silent_s < _PATTERN_STANDS_S else None,
            is_paced=2 * self._labels.count("P") > len(self._labels),
        )

    def _add(self, beat: Heartbeat) -> None:
        if beat.label is None:
            return
        ectopy = self.tracker.push(LabelledBeat(0, beat.time_s, beat.label, beat.probabilities))
        if beat.label != "Q":
            self._ectopy, self._beat_s = ectopy, beat.time_s
            self._labels.append(beat.label)
            if ectopy.pattern == "ventricular_tachycardia" and ectopy.run_onset_s is not None:
                self._run = VentricularEpisode(
                    ectopy.pattern, ectopy.run_onset_s, beat.time_s, ectopy.run_rate_bpm
                )

    def _confirmed_run(
        self, now_s: float, verdict: WaveformVerdict | None
    ) -> VentricularEpisode | None:
        if self._run is None or now_s - self._run.until_s > _CONFIRM_WITHIN_S:
            return None
        if verdict is not None and verdict.run_probability > _CONFIRMING_PROBABILITY:
            self._confirmed_onset_s = self._run.onset_s
        return self._run if self._run.onset_s == self._confirmed_onset_s else None


def _looks_ventricular(verdict: WaveformVerdict) -> bool:
    scores = verdict.scores
    return scores is not None and scores[TACHYCARDIA] + scores[FIBRILLATION] > 0.5
