import numpy as np
import pytest
from dtaidistance import dtw
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from precordia.stream.beats.dtw import dtw_to_many
from precordia.stream.beats.selection import BeatSelector, RmsGate
from precordia.stream.filters import BEAT_BAND
from precordia.tests.support.records import record, reference_beats_s

LENGTH, BAND = 170, 17


@pytest.fixture(scope="module")
def real_beats():
    acc_z = resample_poly(record("vhd/up03").samples[3:4], 200, 256, axis=1)
    filtered = BEAT_BAND(acc_z)[0]
    peaks = np.round(reference_beats_s("vhd/up03")[3:154] * 200).astype(int)
    return np.split(filtered, peaks)[1:-1]


def batch_rule(distances, stages):
    """The papers' steps, on a whole matrix: the indices that are kept."""
    kept = np.arange(len(distances))
    for _ in range(stages):
        if len(kept):
            among = distances[np.ix_(kept, kept)]
            means = among.mean(axis=0)
            kept = kept[among[means.argmin()] < means.min()]
    return kept


@pytest.mark.parametrize("stages", [1, 2])
def test_verdicts_are_the_batch_rules_on_dtaidistances_distances(real_beats, stages):
    padded = np.array([np.pad(beat, (0, LENGTH))[:LENGTH] for beat in real_beats], dtype=float)
    distances = dtw.distance_matrix_fast(padded, window=BAND, parallel=False)
    selector = BeatSelector(LENGTH, BAND, window=64, stages=stages)

    verdicts = [selector.push(beat).selected for beat in real_beats]

    expected = []
    for end in range(1, len(real_beats) + 1):
        first = max(0, end - 64)
        expected.append(end - 1 - first in batch_rule(distances[first:end, first:end], stages))
    assert verdicts == expected
    assert 10 < sum(verdicts) < len(verdicts) - 10


def test_distances_of_real_beats_equal_dtaidistances(real_beats):
    beats = np.array([beat[:120] for beat in real_beats if len(beat) >= 120][:65])
    ours = dtw_to_many(beats[0], beats[1:].T.copy(), BAND)
    doubles = beats.astype(float)
    theirs = [dtw.distance_fast(doubles[0], other, window=BAND) for other in doubles[1:]]
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@given(st.integers(1, 40), st.integers(1, 50), st.integers(1, 130), st.integers(0, 999))
def test_distances_equal_dtaidistances_at_any_shape(length, band, count, seed):
    beats = np.random.default_rng(seed).normal(size=(count + 1, length)).astype(np.float32)
    ours = dtw_to_many(beats[0], beats[1:].T.copy(), band)
    theirs = [
        dtw.distance_fast(beats[0].astype(float), b.astype(float), window=band, use_pruning=False)
        for b in beats[1:]
    ]
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_correlation_tells_real_beats_from_noise_where_the_relative_rule_cannot(real_beats):
    noise = BEAT_BAND(np.random.default_rng(0).normal(size=(100, LENGTH)))
    real, noisy = BeatSelector(LENGTH, BAND), BeatSelector(LENGTH, BAND)
    real_verdicts = [real.push(beat) for beat in real_beats]
    noise_verdicts = [noisy.push(beat) for beat in noise]

    assert any(verdict.selected for verdict in noise_verdicts)
    assert np.mean([verdict.correlation > 0.3 for verdict in noise_verdicts]) < 0.03
    assert np.mean([v.correlation > 0.3 for v in real_verdicts if v.selected]) > 0.8


def test_gate_refuses_a_spike_and_keeps_its_scale(real_beats):
    gate = RmsGate(channels=1)
    assert all(gate.push(beat[np.newaxis])[1] for beat in real_beats[:64])
    beat = real_beats[64][np.newaxis]
    before, _ = gate.push(beat)

    assert not gate.push(beat * 100)[1]

    after, passes = gate.push(beat)
    assert passes
    np.testing.assert_allclose(after, before, rtol=0.05)
    assert after.std() == pytest.approx(1, abs=0.3)


def test_gate_leaves_a_dead_axis_at_zero():
    scaled, passes = RmsGate(channels=1).push(np.full((1, 100), 1e-7, dtype=np.float32))
    assert passes
    assert not scaled.any()
