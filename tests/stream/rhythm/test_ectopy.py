"""Patterns, counts and ventricular tachycardia from labelled beats."""

import pytest

from precordia.stream.rhythm.ectopy import LABELS, EctopyTracker, LabelledBeat

VT = "ventricular_tachycardia"


def follow(labels, interval_s=0.4, confidence=1.0, tracker=None, start_s=0.0):
    tracker = tracker or EctopyTracker()
    states = []
    for number, label in enumerate(labels):
        chances = tuple(confidence if one == label else (1 - confidence) / 4 for one in LABELS)
        states.append(tracker.push(LabelledBeat(0, start_s + number * interval_s, label, chances)))
    return states


@pytest.mark.parametrize(
    ("labels", "pattern"),
    [
        ("NNNV", None),
        ("NNVV", "couplet"),
        ("NVVVV", "run"),
        ("NVVVVV", VT),
        ("NVVQVVV", VT),
        ("NVVVVVN", None),
        ("NVVNVVV", "run"),
        ("NVNVN", None),
        ("NVNVNV", "bigeminy"),
        ("NVNVNVN", "bigeminy"),
        ("NVNVNVNN", None),
        ("VNNVNNVNN", "trigeminy"),
        ("VNNVNNVNNN", None),
    ],
)
def test_the_pattern_at_the_last_beat(labels, pattern):
    assert follow(labels)[-1].pattern == pattern


def test_a_slow_or_doubtful_run_is_not_a_tachycardia():
    assert follow("VVVVVVV", interval_s=0.61)[-1].pattern == "run"
    assert follow("VVVVVVV", confidence=0.5)[-1].pattern == "run"


def test_a_tachycardia_outlasts_doubt_and_tells_its_onset_and_rate():
    tracker = EctopyTracker()
    follow("NVVVVV", tracker=tracker)
    last = follow("VVVVVV", confidence=0.5, tracker=tracker, start_s=2.4)[-1]
    assert (last.pattern, last.run_beats) == (VT, 11)
    assert (last.run_onset_s, last.run_rate_bpm) == pytest.approx((0.4, 150))


def test_lasting_noise_ends_a_run():
    assert follow("VVVVV" + "Q" * 6)[-1].pattern is None
    assert follow("VVVV" + "Q" * 6 + "V")[-1].run_beats == 1


def test_each_run_counts_once_as_its_gravest_kind():
    tracker = EctopyTracker()
    follow("NVVNVVVNSQVVVVVVVNVV", tracker=tracker)
    expected = {"N": 4, "S": 1, "V": 14, "P": 0, "Q": 1, "couplet": 2, "run": 1, VT: 1}
    assert tracker.counts == expected


def test_the_burden_covers_the_readable_beats_of_the_last_minute():
    states = follow("NNVSQ" * 12 + "N" * 60, interval_s=1)
    full = states[58]
    assert (full.ventricular_per_min, full.supraventricular_per_min, full.burden) == (12, 12, 0.5)
    assert states[-1].burden == 0
