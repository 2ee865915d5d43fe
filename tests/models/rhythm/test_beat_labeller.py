"""The shipped beat classifier as a stream, on real recordings."""

import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from precordia.models.bundle import shipped_models
from precordia.models.rhythm.beats import BeatLabeller
from precordia.stream import RPeakDetector
from precordia.stream.ecg.conditioning import EcgConditioner
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record
from precordia.training.rhythm.beat_scoring import (
    class_scores,
    confusion,
    label_beats,
)
from precordia.training.rhythm.datasets import Databases


def lead(name, start_s=0, end_s=None):
    return record(name, start_s, end_s).samples[0].astype(float)


def labels(beats):
    return "".join(beat.label for beat in beats)


def stream(ecg, rate_hz, size):
    """The labelled beats, and how many seconds after its R-peak each came."""
    detector, conditioner = RPeakDetector(rate_hz), EcgConditioner(rate_hz)
    labeller, beats, delays_s = BeatLabeller(conditioner), [], []
    for first in range(0, len(ecg), size):
        conditioner.push(ecg[first : first + size])
        for beat in labeller.push(detector.push(ecg[first : first + size])):
            beats.append(beat)
            delays_s.append((first + size - beat.sample) / rate_hz)
    return beats + labeller.push(detector.flush()) + labeller.flush(), delays_s


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(3, 9000), st.integers(0, 20_000), st.integers(0, 1500))
def test_chunk_size_changes_nothing_even_with_a_gap(size, gap_at, gap_length):
    ecg = lead("mitdb/200", 0, 60)
    ecg[gap_at : gap_at + gap_length] = np.nan
    assert stream(ecg, 360, size)[0] == label_beats(ecg, 360)


def test_labels_come_within_400_ms():
    assert np.percentile(stream(lead("mitdb/200", 0, 120), 360, 9)[1], 95) < 0.4


@pytest.mark.parametrize("gain", [-1, 1e-3, 4000])
def test_gain_offset_and_polarity_change_nothing(gain):
    ecg = lead("mitdb/200", 0, 120)
    assert labels(label_beats(gain * (ecg + 300), 360)) == labels(label_beats(ecg, 360))


@pytest.mark.parametrize(("name", "label"), [("200", "V"), ("233", "V"), ("100", "S")])
def test_ectopic_beats_of_unseen_people_are_found_at_a_chest_straps_rate(name, label):
    source = Databases(shared("data")).record("mitdb", name)
    beats = label_beats(resample_poly(source.leads_mv[0], 13, 36), 130)
    assert class_scores(confusion(source, beats), label)["f1"] > 85


@pytest.mark.parametrize("name", ["111", "212"])
def test_bundle_branch_block_is_normal_from_the_start(name):
    first, *others = labels(label_beats(lead(f"mitdb/{name}", 60, 90), 360))
    assert first in "NQ"  # The first beat has nothing to be compared with.
    assert set(others) == {"N"}


def test_beats_in_electrode_noise_are_unreadable():
    beats = label_beats(lead("nstdb/em", 1300, 1800), 360)
    assert labels(beats).count("Q") >= 0.95 * len(beats)
    assert "VVVVV" not in labels(beats)


def test_a_polar_h10_shows_its_ventricular_beats_and_no_tachycardia():
    beats = label_beats(lead("polar/ectopy"), 130)
    counts = Counter(labels(beats))
    assert counts["V"] > 30 and counts["N"] + counts["V"] > 0.97 * len(beats)
    assert "VVVVV" not in labels(beats)


def test_a_peak_in_a_gap_is_unreadable_and_one_on_a_flat_line_has_probabilities():
    conditioner = EcgConditioner(250)
    conditioner.push(np.concatenate([np.zeros(1000), np.full(1000, np.nan)]))
    flat, lost = BeatLabeller(conditioner).push(np.array([500, 1500]))
    assert sum(flat.probabilities) == pytest.approx(1, abs=1e-5)
    assert lost.label == "Q"


def test_a_pickled_labeller_is_small_and_carries_on():
    ecg = lead("mitdb/200", 0, 25)
    peaks, conditioner = RPeakDetector(360).push(ecg), EcgConditioner(360)
    conditioner.push(ecg)
    labeller = BeatLabeller(conditioner)
    labeller.push(peaks[:15])
    saved = pickle.dumps(labeller)
    assert len(saved) < 100_000
    assert pickle.loads(saved).push(peaks[15:]) == labeller.push(peaks[15:]) != []


def test_the_weights_are_not_listed_as_a_screening_model():
    assert "rhythm" not in shipped_models()
