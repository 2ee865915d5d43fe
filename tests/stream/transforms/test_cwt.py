from itertools import pairwise

import numpy as np
import pytest
import pywt
from scipy.signal import resample_poly

from precordia.stream.filters import BEAT_BAND
from precordia.stream.transforms.cwt import wavelet_bank
from precordia.tests.support.records import record

FREQUENCIES_HZ = np.geomspace(1, 65, 25)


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
