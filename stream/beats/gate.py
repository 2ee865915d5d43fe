"""The RMS gate (Elnaggar 2022), and the running scale that it rests on."""

import numpy as np

from ..events import Samples
from ..kernels import kernel

# The paper gives no figure, only that it is conservative. Clean beats peak at 3 to 7 times RMS.
_PEAK_LIMIT = 10.0
_DEAD_RMS = 1e-5  # below any sensor's resolution: rounding error around a constant


class RmsGate:
    """Refuses beats with a spike far above the median RMS of the last `window` beats.

    The papers divide by the whole recording's deviation. That median stands in for it: it follows
    a change of posture within half a window, and one artefact cannot move it.
    """

    def __init__(self, channels: int, window: int = 64) -> None:
        self._recent_rms = np.zeros((channels, window), dtype=np.float32)
        self._pushed = 0

    def push(self, samples: Samples) -> tuple[Samples, bool]:
        """A (channel, sample) beat in units of the median RMS, and whether it passes."""
        scaled = np.array(samples, dtype=np.float32, order="C")
        peak = _scale(scaled, self._recent_rms, self._pushed)
        self._pushed += 1
        return scaled, peak <= _PEAK_LIMIT


@kernel("f4(f4[:, ::1], f4[:, ::1], i8)", reorder=True)
def _scale(beat: Samples, recent_rms: Samples, earlier_beats: int) -> float:
    """Note each channel's RMS, divide it in place by the median one, and return the peak."""
    window, peak = recent_rms.shape[1], np.float32(0)
    count = min(earlier_beats + 1, window)
    for channel in range(len(beat)):
        row, recent, energy = beat[channel], recent_rms[channel], np.float32(0)
        for index in range(len(row)):
            energy += row[index] * row[index]
        recent[earlier_beats % window] = np.sqrt(energy / len(row))
        median_rms = np.float32(0)
        for index in range(count):  # counting vectorises, and so beats sorting at this size
            smaller = 0
            for other in range(count):
                smaller += recent[other] < recent[index]
            if smaller <= count // 2:
                median_rms = max(median_rms, recent[index])
        gain = np.float32(1 / median_rms if median_rms > _DEAD_RMS else 0)
        for index in range(len(row)):
            row[index] *= gain
            peak = max(peak, abs(row[index]))
    return float(peak)
