"""Real ECG, real noise and beat counting for the R-peak detector's tests."""

import numpy as np

from precordia.stream import RPeakDetector

from .records import record, reference_beats_s

MITDB_HZ = 360


def excerpt(name, start_s, end_s):
    """A copy of part of a record's ECG, and its reference beats in seconds from that start."""
    beats_s = reference_beats_s(name)
    inside_s = beats_s[(beats_s >= start_s) & (beats_s < end_s)] - start_s
    return record(name, start_s, end_s).samples[0].astype(float), inside_s


def noise(kind, seconds, rms_mv):
    """White noise, or the recorded `bw`, `ma` or `em`, at mitdb's rate."""
    if kind == "white":
        return np.random.default_rng(1).normal(0, rms_mv, seconds * MITDB_HZ)
    samples = record(f"nstdb/{kind}", 0, seconds).samples[0]
    return (samples - samples[0]) * rms_mv / samples.std()


def detect(ecg_mv, rate_hz=MITDB_HZ):
    detector = RPeakDetector(rate_hz)
    return np.concatenate([detector.push(ecg_mv), detector.flush()])


def errors(ecg_mv, beats_s, rate_hz=MITDB_HZ, after_s=0.0):
    """How many beats were invented, and how many missed, after a time."""
    found_s = detect(ecg_mv, rate_hz) / rate_hz
    near = np.abs(found_s[:, None] - beats_s) <= 0.15
    invented = ~near.any(axis=1) & (found_s > after_s)
    missed = ~near.any(axis=0) & (beats_s > after_s)
    return int(invented.sum()), int(missed.sum())
