"""Finding the boundaries of the P, QRS and T waves in a median beat, with a learnt network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.conduction.median_beat import BEFORE, LENGTH, RATE_HZ, MedianBeat
from ...stream.events import Samples
from ...stream.kernels import kernel
from .networks import Network

STRIDE = 2  # The network gives each boundary's probability at every second sample.
_TIMES_MS = (np.arange(0, LENGTH, STRIDE) - BEFORE) * 1000 / RATE_HZ
# A boundary is the mean of the likeliest stretch of this many steps to each side. The cardiologists
# themselves agree least on the end of the T wave.
_REACHES = (3, 2, 2, 4)
_QRS = slice(BEFORE - 25, BEFORE + 25)


class Boundaries(NamedTuple):
    """Times in milliseconds from the beat's mark. One that is absent or doubtful is NaN."""

    p_onset_ms: float
    qrs_onset_ms: float
    qrs_end_ms: float
    t_end_ms: float

    @property
    def intervals_ms(self) -> tuple[float, float, float]:
        """The PR interval, the QRS duration and the QT interval."""
        p_onset, qrs_onset, qrs_end, t_end = self
        return qrs_onset - p_onset, qrs_end - qrs_onset, t_end - qrs_onset


def network_input(wave_mv: Samples, spread_mv: Samples) -> Samples:
    """Scale (..., sample) curves by the height of the QRS, and stack them as two channels."""
    height_mv = np.ptp(wave_mv[..., _QRS], axis=-1, keepdims=True) + np.float32(1e-9)
    level_mv = wave_mv.mean(axis=-1, keepdims=True)
    return np.stack([(wave_mv - level_mv) / height_mv, spread_mv / height_mv], axis=-2)


def delineate(beat: MedianBeat, network: Network) -> Boundaries:
    """Find the boundaries. The P wave's onset is left out unless a P wave precedes the QRS."""
    (places,), (p_wave,) = network.run(network_input(beat.wave_mv, beat.spread_mv)[np.newaxis])
    times_ms, confidences = _likeliest(places)
    times_ms[confidences < network.settings["min_confidence"]] = np.nan
    if p_wave < network.settings["min_p_wave_probability"]:
        times_ms[0] = np.nan
    return Boundaries(*times_ms.tolist())


@kernel("UniTuple(f8[::1], 2)(f4[:, ::1])")
def _likeliest(places: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From (boundary, step) probabilities: each boundary's time, and the probability near it."""
    times_ms, confidences = np.zeros(len(places)), np.zeros(len(places))
    for row, reach in enumerate(_REACHES):
        for centre in range(len(_TIMES_MS)):
            mass = moment = 0.0
            for step in range(max(0, centre - reach), min(centre + reach + 1, len(_TIMES_MS))):
                mass += places[row, step]
                moment += places[row, step] * _TIMES_MS[step]
            if mass > confidences[row]:
                times_ms[row], confidences[row] = moment / mass, mass
    return times_ms, confidences
