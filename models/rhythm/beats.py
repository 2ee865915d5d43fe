"""Labels each detected beat as normal, supraventricular, ventricular, paced or unreadable."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...stream.ecg.beat_features import AFTER, BeatDescriber
from ...stream.ecg.conditioning import EcgConditioner
from ...stream.lockstep import Steps, run_alone
from ...stream.rhythm.ectopy import LABELS, LabelledBeat
from ...stream.stage import Stage
from .networks import Network, load_network

_UNREADABLE = tuple(float(label == "Q") for label in LABELS)


class BeatLabeller(Stage[NDArray[np.int64], list[LabelledBeat]]):
    """Gives each R-peak of `RPeakDetector` one of `LABELS`, about 0.29 s after the peak.

    A small recurrent network sees each beat beside the patient's own templates, with its timing
    and the noise before it. The ECG is read from `conditioner`, which the caller feeds first,
    with the detector's samples, in chunks at least 5 s shorter than its history. A beat that lies
    in a gap, or is no longer held, is `Q`.
    """

    def __init__(self, conditioner: EcgConditioner, network: Network | None = None) -> None:
        self._conditioner = conditioner
        self._describer = BeatDescriber(conditioner)
        self._network = network or load_network("beats")
        self._memory = np.zeros((1, self._network.settings["memory"]), dtype=np.float32)
        # These are peaks, each with its position among the conditioned samples.
        self._waiting: deque[tuple[int, float]] = deque()

    def push(self, peaks: NDArray[np.int64], /) -> list[LabelledBeat]:
        """Take the detector's new peaks, if any, and return the beats that can now be labelled."""
        return run_alone(self.steps(peaks.tolist()))

    def flush(self) -> list[LabelledBeat]:
        """Label the waiting beats from the signal that there is, as when the stream ends."""
        return [run_alone(self._label(*self._waiting.popleft())) for _ in range(len(self._waiting))]

    def steps(self, peaks: Iterable[int]) -> Steps[list[LabelledBeat]]:
        """`push`, for running in lockstep."""
        for peak in peaks:
            self._waiting.append((peak, self._conditioner.index_of(peak)))
        beats = []
        while self._waiting and self._waiting[0][1] + 0.5 + AFTER <= self._conditioner.written:
            beats.append((yield from self._label(*self._waiting.popleft())))
        return beats

    def _label(self, peak: int, position: float) -> Steps[LabelledBeat]:
        features = self._describer.push(np.array([position]))
        probabilities = _UNREADABLE
        if not math.isnan(features.item(0)):
            output, self._memory = yield self._network.step, (features, self._memory)
            probabilities = tuple(output.tolist()[0])
        label = LABELS[probabilities.index(max(probabilities))]
        return LabelledBeat(peak, peak / self._conditioner.input_rate_hz, label, probabilities)
