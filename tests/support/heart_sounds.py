"""The reference for aortic closing, from the heart sound and the R-peaks alone."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from precordia.stream.events import Frame


def second_sound_ms(pcg: Frame, beats_s: NDArray[np.float64]) -> float:
    """The most prominent peak of the median 25–200 Hz envelope, 170–500 ms after R."""
    band = signal.butter(4, (25, 200), "bandpass", fs=pcg.rate_hz, output="sos")
    magnitude = np.abs(signal.hilbert(signal.sosfiltfilt(band, pcg.samples[0])))
    envelope = np.convolve(magnitude, np.hanning(round(0.04 * pcg.rate_hz) + 1), "same")
    length = int(np.median(np.diff(beats_s)) * pcg.rate_hz)
    starts = np.round((beats_s - pcg.start_s) * pcg.rate_hz).astype(int)
    starts = starts[starts + length < len(envelope)]
    typical = np.median(envelope[starts[:, np.newaxis] + np.arange(length)], axis=0)
    peaks, shape = signal.find_peaks(typical, prominence=0)
    peaks_ms = 1000 * peaks / pcg.rate_hz
    allowed = (peaks_ms >= 170) & (peaks_ms <= 500) & (peaks <= 0.8 * length)
    return float(peaks_ms[allowed][shape["prominences"][allowed].argmax()])
