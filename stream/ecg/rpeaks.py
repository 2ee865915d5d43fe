"""Online R-peak detection."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..stage import Stage
from .qrs import decision
from .qrs.slopes import REACH_S, low_pass
from .validation import checked_rate, checked_samples


class RPeakDetector(Stage[ArrayLike, NDArray[np.int64]]):
    """Finds the R-peaks of one ECG lead as its samples arrive.

    Peaks of curvature energy between about 10 and 20 Hz are candidates. Each is scored by its size
    and its correlation with a running template of the patient's beat, and the likeliest sequence
    is chosen with the help of the rhythm. Gain, offset, polarity and chunk size change nothing.
    A clear beat is reported about 250 ms after its R-peak, and every beat within 2 s.

    The detector does not judge signal quality: in noise with no ECG it finds false beats.
    `precordia.monitor.Analyzer` adds that judgement.

    Args:
        rate_hz: The sample rate, from 100 to 2,000 Hz.

    Raises:
        PrecordiaError: If the rate is outside that range.

    Example:
        >>> import numpy as np
        >>> times_s = np.arange(0, 4, 1 / 250)
        >>> ecg_mv = np.exp(-(((times_s % 1 - 0.6) / 0.015) ** 2))
        >>> detector = RPeakDetector(250)
        >>> np.concatenate([detector.push(ecg_mv), detector.flush()]).tolist()
        [150, 400, 650, 900]
    """

    # Whether a mark moves on from an atrial pacing spike to where its QRS should be.
    _marks_paced_qrs = True

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = checked_rate(rate_hz)
        self._taps = low_pass(self._rate_hz)
        self._state, self._waves = decision.start(self._rate_hz, self._marks_paced_qrs)

    @property
    def rate_hz(self) -> float:
        """The sample rate in hertz."""
        return self._rate_hz

    def push(self, samples_mv: ArrayLike) -> NDArray[np.int64]:
        """Take the next samples, and return the R-peaks that they decide.

        Args:
            samples_mv: Any number of samples of one lead, in millivolts or any other unit. NaN
                and infinity mark lost samples, and keep their place in the count.

        Returns:
            Ascending sample indices, counted from the start of the stream. They may lie in
            earlier chunks, and none is returned twice.

        Raises:
            PrecordiaError: If the samples are not a one-dimensional series of numbers.
        """
        return decision.scan(checked_samples(samples_mv), self._taps, self._state, self._waves)

    def flush(self) -> NDArray[np.int64]:
        """Return the undecided R-peaks as if the stream ended here. More samples may follow."""
        ending = self._state.copy()
        silence = np.full(int((decision.LONGEST_WAIT_S + 0.3) * self._rate_hz), np.nan)
        peaks = decision.scan(silence, self._taps, ending, self._waves.copy())
        self._state["earliest_peak"] = ending["earliest_peak"]
        # The filter needs both sides of a peak; without them, the end itself can look like one.
        return peaks[peaks < self._state["sampler"]["received"] - REACH_S * self._rate_hz]
