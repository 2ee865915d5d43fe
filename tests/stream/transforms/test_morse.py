import numpy as np
import pytest
from ssqueezepy import Wavelet, cwt

from precordia.stream.transforms.morse import morse_bank
from precordia.tests.support.records import record

CENTRES_HZ = np.geomspace(25, 25 / 16, 17)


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
