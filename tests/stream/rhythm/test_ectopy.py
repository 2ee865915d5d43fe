"""Patterns, burden and ventricular tachycardia from labelled beats."""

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


@pytest.mark.parametrize(
    ("intervals_s", "pattern"),
    [
        ((0.4, 0.35, 0.35, 0.35), "run"),
        ((0.4, 0.35, 0.7, 0.35), VT),
        ((0.8, 0.35, 0.35, 0.35), VT),
    ],
)
def test_a_beat_that_the_detector_skipped_counts_towards_a_tachycardia(intervals_s, pattern):
    tracker, time_s = EctopyTracker(), 1.2
    follow("NNN", interval_s=0.6, tracker=tracker)
    for interval_s in intervals_s:
        (state,) = follow("V", tracker=tracker, start_s=(time_s := time_s + interval_s))
    assert (state.pattern, state.run_rate_bpm) == (pattern, pytest.approx(60 / 0.35))


def test_a_tachycardia_outlasts_doubt_and_tells_its_onset_and_rate():
    tracker = EctopyTracker()
    follow("NVVVVV", tracker=tracker)
    last = follow("VVVVVV", confidence=0.5, tracker=tracker, start_s=2.4)[-1]
    assert (last.pattern, last.run_beats) == (VT, 11)
    assert (last.run_onset_s, last.run_rate_bpm) == pytest.approx((0.4, 150))


def test_lasting_noise_ends_a_run():
    assert follow("VVVVV" + "Q" * 6)[-1].pattern is None
    assert follow("VVVV" + "Q" * 6 + "V")[-1].run_beats == 1


def test_the_burden_covers_the_readable_beats_of_the_last_minute():
    states = follow("NNVSQ" * 12 + "N" * 60, interval_s=1)
    full = states[58]
    assert (full.ventricular_per_min, full.supraventricular_per_min, full.burden) == (12, 12, 0.5)
    assert states[-1].burden == 0
