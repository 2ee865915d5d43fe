"""Speed of DTW and of the wavelet transform on real beats, against their peers."""

from precordia.tests.support import harness  # isort: skip

import numpy as np
import pywt
import wfdb
from dtaidistance import dtw
from fastdtw import fastdtw
from scipy.signal import resample_poly

from precordia.stream.beats.dtw import dtw_to_many
from precordia.stream.events import Samples
from precordia.stream.filters import BEAT_BAND
from precordia.stream.transforms.cwt import wavelet_bank

LENGTH, BAND, WINDOW = 170, 17, 64
FREQUENCIES_HZ = np.geomspace(1, 65, 25)


def real_beats() -> Samples:
    """Return beats shaped (beat, axis, sample) from a patient with aortic stenosis, at 200 Hz."""
    stem = str(harness.data("vhd/up03.hea").with_suffix(""))
    motion = wfdb.rdrecord(stem).p_signal[:, 1:].T
    filtered = BEAT_BAND(resample_poly(motion, 200, 256, axis=1))
    starts = wfdb.rdann(stem, "atr").sample[5 : 6 + WINDOW] * 200 // 256
    return np.stack([filtered[:, start : start + LENGTH] for start in starts])


def time_dtw(beats: Samples) -> dict[str, float]:
    beat, others = beats[0].copy(), beats[1:].T.copy()
    doubles = beats.astype(np.float64)
    first_against_rest = ((0, 1), (1, WINDOW + 1))
    return harness.race(
        {
            "Precordia": lambda: dtw_to_many(beat, others, BAND),
            "dtaidistance (C)": lambda: dtw.distance_matrix_fast(
                doubles, window=BAND, block=first_against_rest, compact=True, parallel=False
            ),
            "fastdtw": lambda: [fastdtw(doubles[0], other) for other in doubles[1:]],
        }
    )


def time_cwt(beat: Samples) -> dict[str, float]:
    bank = wavelet_bank(FREQUENCIES_HZ, 200)
    scales = pywt.frequency2scale("morl", FREQUENCIES_HZ / 200)
    return harness.race(
        {
            "Precordia": lambda: bank(beat),
            "pywt.cwt": lambda: pywt.cwt(beat, scales, "morl"),
            "pywt.cwt, by FFT": lambda: pywt.cwt(beat, scales, "morl", method="fft"),
        }
    )


def report(task: str, seconds: dict[str, float]) -> dict[str, float]:
    ratios = {name: time_s / seconds["Precordia"] for name, time_s in seconds.items()}
    rows = [(name, f"{seconds[name] * 1e6:,.0f}", f"{ratios[name]:,.1f}×") for name in seconds]
    harness.print_table((task, "µs", "Against ours"), rows)
    return ratios


if __name__ == "__main__":
    beats = real_beats()
    dtw_ratios = report("DTW, one beat against 64", time_dtw(beats[:, 2]))
    cwt_ratios = report("CWT of a six-axis beat", time_cwt(beats[0]))
    harness.require(
        {
            "DTW 15× dtaidistance": dtw_ratios["dtaidistance (C)"] >= 15,
            "CWT 10× PyWavelets": cwt_ratios["pywt.cwt"] >= 10,
        }
    )
