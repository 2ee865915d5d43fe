import numpy as np
import pytest
from ssqueezepy import Wavelet, ssq_cwt

from precordia.stream.transforms.synchrosqueezing import Synchrosqueezer
from precordia.tests.support.records import record


@pytest.mark.parametrize(("length", "voices", "count"), [(2500, 17, 178), (701, 8, 50)])
def test_agrees_with_ssqueezepy_on_real_motion(length, voices, count, monkeypatch):
    monkeypatch.setenv("SSQ_PARALLEL", "0")
    signal = record("vhd/up03", 60, 70).samples[5, :length]
    signal = (signal - signal.mean()) / signal.std()
    squeeze = Synchrosqueezer(length, 250, 125, voices, count)
    scales = (20 / 3) ** (1 / 3) * 250 / (2 * np.pi * squeeze.frequencies_hz[::-1])
    wavelet = Wavelet(("gmw", {"gamma": 3, "beta": 20}))
    bins = {"ssq_freqs": squeeze.frequencies_hz, "flipud": False}
    expected = ssq_cwt(signal, wavelet, scales, fs=250, **bins)[0]
    assert np.abs(squeeze(signal) - expected).sum() < 0.01 * np.abs(expected).sum()


@pytest.mark.parametrize("row", [85, 120, 160])
def test_a_tone_is_squeezed_into_its_own_row(row):
    squeeze = Synchrosqueezer(2500, 250, 125, 17, 178)
    tone = np.cos(2 * np.pi * squeeze.frequencies_hz[row] * np.arange(2500) / 250)
    magnitude = np.abs(squeeze(tone))[:, 1000:1500].sum(axis=1)
    assert magnitude[row] > 0.95 * magnitude.sum()


def test_silence_stays_zero_and_a_gap_shows():
    squeeze = Synchrosqueezer(500, 250, 125, 8, 40)
    signal = np.zeros(500)
    assert not squeeze(signal).any()
    signal[100] = np.nan
    assert np.isnan(squeeze(signal)).any()


@pytest.mark.parametrize("stride", [2, 5, 7])
def test_a_stride_only_leaves_out_samples(stride):
    signal = record("vhd/up03", 60, 70).samples[5, :2500]
    signal = signal - signal.mean()
    whole, strided = (
        Synchrosqueezer(2500, 250, 125, 17, 140, each)(signal) for each in (1, stride)
    )
    # The slowest wavelets reach past the padding, whose length follows the stride.
    assert np.abs(whole[:, ::stride] - strided).sum() < 0.03 * np.abs(strided).sum()


def test_signals_taken_together_come_out_as_they_do_alone():
    signals = record("vhd/up03", 60, 70).samples[1:, :2500]
    squeeze = Synchrosqueezer(2500, 250, 125, 17, 178, 5)
    for signal, plane in zip(signals, squeeze(signals), strict=True):
        alone = squeeze(signal)
        assert np.abs(plane - alone).sum() < 1e-3 * np.abs(alone).sum()
