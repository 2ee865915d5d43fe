"""The front end of the learnt ECG stages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.stream.ecg.conditioning import DELAY_S, RATE_HZ, EcgConditioner, condition
from precordia.stream.errors import PrecordiaError

RATES_HZ = [95, 125, 130, 256.3, 360, 2100]


def tone(frequency_hz, rate_hz, duration_s=10):
    return np.sin(2 * np.pi * frequency_hz * np.arange(int(duration_s * rate_hz)) / rate_hz)


def gain(frequency_hz, rate_hz):
    return condition(tone(frequency_hz, rate_hz), rate_hz)[5 * RATE_HZ :].std() * np.sqrt(2)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_the_ecg_band_passes_and_wander_and_mains_do_not(rate_hz):
    assert [gain(hz, rate_hz) for hz in (2, 10, 25)] == pytest.approx([1, 1, 1], abs=0.05)
    assert gain(0.2, rate_hz) < 0.1
    assert all(gain(hz, rate_hz) < 0.015 for hz in (50, 60, 100, 120) if hz < rate_hz / 2)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_peak_keeps_its_time_and_is_known_after_the_stated_delay(rate_hz):
    times_s = np.arange(int(5 * rate_hz)) / rate_hz
    conditioned = condition(300 + np.exp(-(((times_s - 2) / 0.015) ** 2)), rate_hz)
    assert conditioned.argmax() == 2 * RATE_HZ
    assert np.abs(conditioned[:RATE_HZ]).max() < 1e-6
    assert len(conditioned) / RATE_HZ == pytest.approx(5 - DELAY_S, abs=0.012)


def test_a_short_loss_is_bridged_and_a_long_one_stays_a_gap():
    samples = tone(3, 250)
    samples[500:507] = np.nan
    samples[1000:1100] = np.inf
    samples[1100:] += 500
    conditioned = condition(samples, 250)
    assert conditioned[:490] == pytest.approx(condition(tone(3, 250), 250)[:490], abs=0.05)
    assert np.isnan(conditioned[500:550]).all()
    assert np.abs(conditioned[557:]).max() < 2


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from(RATES_HZ), st.integers(0, 1000), st.integers(1, 300))
def test_chunk_size_changes_nothing(rate_hz, seed, size):
    random = np.random.default_rng(seed)
    samples = random.normal(size=1500)
    for first in random.integers(0, 1500, 5):
        samples[first : first + random.integers(1, 20)] = np.nan
    conditioner = EcgConditioner(rate_hz)
    for first in range(0, len(samples), size):
        conditioner.push(samples[first : first + size])
    held = conditioner.read(0, conditioner.written)
    np.testing.assert_array_equal(held, condition(samples, rate_hz))


def test_samples_that_are_not_held_read_as_nan():
    conditioner = EcgConditioner(250, history_s=2)
    end = conditioner.push(tone(5, 250))
    block = conditioner.read(end - 260, end + 10)
    assert np.isnan(block[:10]).all() and np.isnan(block[-10:]).all()
    np.testing.assert_array_equal(block[10:-10], condition(tone(5, 250), 250)[-250:])


def test_bad_input_is_refused_with_its_cause():
    with pytest.raises(PrecordiaError, match="100 to 2,000 Hz"):
        EcgConditioner(50)
    with pytest.raises(PrecordiaError, match="one lead"):
        EcgConditioner(250).push(np.zeros((2, 5)))
