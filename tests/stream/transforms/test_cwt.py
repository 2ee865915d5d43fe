from itertools import pairwise

import numpy as np
import pytest
import pywt
from scipy.signal import resample_poly
from ssqueezepy import Wavelet, cwt

from precordia.stream.filters import BEAT_BAND
from precordia.stream.transforms.cwt import morse_bank, wavelet_bank
from precordia.tests.support.records import record

FREQUENCIES_HZ = np.geomspace(1, 65, 25)
CENTRES_HZ = np.geomspace(25, 25 / 16, 17)


@pytest.fixture(scope="module")
def motion():
    return BEAT_BAND(resample_poly(record("vhd/up03", 0, 40).samples[1:], 200, 256, axis=1))


def assert_equals_pywavelets(ours, samples, wavelet, columns=slice(None)):
    scales = pywt.frequency2scale(wavelet, FREQUENCIES_HZ / 200)
    theirs = pywt.cwt(samples.astype(float), scales, wavelet, method="fft")[0].swapaxes(0, 1)
    for our_axis, their_axis in zip(ours, theirs[..., columns], strict=True):
        np.testing.assert_allclose(our_axis, their_axis, rtol=0, atol=1e-4 * abs(their_axis).max())


@pytest.mark.parametrize("wavelet", ["morl", "cmor1.5-1.0"])
@pytest.mark.parametrize("length", [2, 57, 128, 160, 171, 400, 2000])
def test_a_six_axis_beat_equals_pywavelets(motion, length, wavelet):
    beat = motion[:, 1000 : 1000 + length]
    assert_equals_pywavelets(wavelet_bank(FREQUENCIES_HZ, 200, wavelet)(beat), beat, wavelet)


def test_rolling_pieces_equal_pywavelets_on_the_whole_stream(motion):
    bank = wavelet_bank(FREQUENCIES_HZ, 200)
    cuts = [2000, 2001, 2200, 2977, 6000]
    rolled = [
        bank.rolling(motion[:, first - bank.reach : end + bank.reach])
        for first, end in pairwise(cuts)
    ]
    assert_equals_pywavelets(np.concatenate(rolled, axis=-1), motion, "morl", slice(2000, 6000))


@pytest.mark.parametrize("beta", [4, 20])
def test_a_cosine_keeps_its_amplitude_and_phase_at_its_own_frequency(beta):
    phase = 2 * np.pi * CENTRES_HZ[6] * np.arange(2000) / 100
    middle = morse_bank(CENTRES_HZ, 100, beta).rolling(3 * np.cos(phase))
    reach = (len(phase) - middle.shape[1]) // 2
    assert np.abs(middle).mean(axis=1).argmax() == 6
    np.testing.assert_allclose(middle[6], 3 * np.exp(1j * phase[reach:-reach]), atol=5e-3)


def test_equals_ssqueezepy_on_real_motion():
    signal = record("vhd/up03", 60, 70).samples[3]
    signal = signal - signal.mean()
    scales = (20 / 3) ** (1 / 3) * 256 / (2 * np.pi * CENTRES_HZ)
    expected = cwt(signal, Wavelet(("gmw", {"gamma": 3, "beta": 20})), scales, padtype="zero")[0]
    found = morse_bank(CENTRES_HZ, 256)(signal)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()
