import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.models.sound import assess_sound
from precordia.stream.signals import Signals
from precordia.stream.sound.quality import USABLE
from precordia.tests.support.needs import shared
from precordia.tests.support.sounds import NO_HEART, RATE_HZ, heard, heart_sound, hum

NORMAL = "cinc2016/a0007"


def quality(frame, now_s=5):
    signals = Signals()
    signals.write(frame)
    signals.advance_to(now_s)
    found = assess_sound(signals)
    return found and found.quality


@pytest.mark.parametrize(
    ("folder", "column", "value"),
    [("circor", "murmur", "0"), ("circor", "grade", "III/VI"), ("cinc2016", "usable", "1")],
)
def test_real_hearts_and_loud_murmurs_are_usable(folder, column, value):
    rows = csv.DictReader(shared(f"data/{folder}/manifest.csv").read_text().splitlines())
    names = [f"{folder}/{row['path'][:-5]}" for row in rows if row[column] == value]
    chosen = names[:: len(names) // 100]
    qualities = [quality(heard(heart_sound(name))) or 0 for name in chosen]
    assert np.mean(np.array(qualities) >= USABLE) > 0.9


@pytest.mark.parametrize("kind", NO_HEART)
def test_other_sounds_are_not_usable(kind):
    frame = heard(NO_HEART[kind]())
    assert all(0 <= quality(frame, now_s) < USABLE for now_s in (5, 7, 9, 11))


@pytest.mark.parametrize(
    ("gain", "rate_hz"), [(1e-20, 2000), (-3e4, 2000), (1, 1000), (0.1, 8000), (1, 44100)]
)
def test_gain_and_rate_change_nothing(gain, rate_hz):
    sound = heart_sound(NORMAL)
    assert quality(heard(gain * sound, rate_hz)) == pytest.approx(quality(heard(sound)), abs=0.02)


def test_a_heart_is_heard_through_some_hum_and_an_offset():
    assert quality(heard(heart_sound(NORMAL) + 0.1 * hum(50) + 0.4)) >= USABLE


def test_too_little_signal_has_no_quality():
    sound = heart_sound(NORMAL).copy()
    assert assess_sound(Signals()) is None
    assert quality(heard(sound), now_s=3) is None
    assert quality(heard(sound), now_s=13) is None
    sound[5 * RATE_HZ] = np.nan
    assert quality(heard(sound), now_s=8) is None
    assert quality(heard(sound), now_s=9.5) >= USABLE


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-(2.0**100), 2.0**100, width=32), min_size=1, max_size=30))
def test_any_samples_give_a_quality_in_range(values):
    assert 0 <= quality(heard(np.repeat(values, 12_000 // len(values)))) <= 1
