"""The RMS gate (Elnaggar 2022), and the running scale that it rests on."""

import numpy as np

from ..events import Samples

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
        window = self._recent_rms.shape[1]
        energy = np.einsum("ij,ij->i", samples, samples)
        self._recent_rms[:, self._pushed % window] = np.sqrt(energy / samples.shape[1])
        self._pushed += 1
        count = min(self._pushed, window)
        median_rms = np.sort(self._recent_rms[:, :count])[:, count // 2, np.newaxis]
        scaled = samples / np.where(median_rms > _DEAD_RMS, median_rms, np.float32(np.inf))
        return scaled, bool(np.abs(scaled).max() <= _PEAK_LIMIT)
