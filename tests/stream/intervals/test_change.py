from dataclasses import replace

import pytest

from precordia.stream.intervals.change import Baseline, IntervalChangeDetector, Measurement
from precordia.stream.intervals.meter import Intervals
from precordia.tests.support.analysis import Results
from precordia.tests.support.records import record, reference_beats_s
from precordia.tests.support.warping import after_valve_replacement

RESTING = Baseline(heart_rate_bpm=60, pep_corrected_ms=60, lvet_corrected_ms=330)
REPLACED = {"pep_ms": 68, "lvet_ms": 288}


class Wearer:
    def __init__(self, baseline=RESTING, posture="supine"):
        self.detector, self.now_s = (
            IntervalChangeDetector({posture: baseline} if baseline else {}),
            0,
        )

    def spend(self, seconds, pep_ms=60, lvet_ms=330, bpm=60, posture="supine"):
        """Whether a shift stood, at each measurement."""
        stood = []
        for _ in range(seconds // 5):
            self.now_s += 5
            found = Intervals.between(pep_ms / 1000, (pep_ms + lvet_ms) / 1000, 60 / bpm, 60)
            self.detector.push(Measurement(self.now_s, found, posture))
            stood.append(self.detector.shift is not None)
        return stood


def test_a_baseline_takes_two_steady_minutes_and_then_stays():
    wearer = Wearer(None)
    wearer.spend(115)
    assert not wearer.detector.baselines
    wearer.spend(5)
    assert (learnt := wearer.detector.baselines) == {"supine": RESTING}
    wearer.spend(3600, lvet_ms=320)
    assert wearer.detector.baselines is learnt


@pytest.mark.parametrize(
    ("one", "other"),
    [({"bpm": 125}, {"bpm": 125}), ({"bpm": 60}, {"bpm": 80}), ({}, {"lvet_ms": 280})],
    ids=["exercise", "unsteady rate", "unsteady closing"],
)
def test_no_baseline_is_learnt_without_steady_rest(one, other):
    wearer = Wearer(None)
    for _ in range(10):
        wearer.spend(30, **one)
        wearer.spend(30, **other)
    assert not wearer.detector.baselines


@pytest.mark.parametrize(
    ("timing", "percent", "word"),
    [(REPLACED, -12.7, "shorter"), ({"lvet_ms": 372}, 12.7, "longer")],
)
def test_a_lasting_shift_is_one_episode(timing, percent, word):
    wearer = Wearer()
    assert not any(wearer.spend(300) + wearer.spend(100, **timing))
    assert all(wearer.spend(600, **timing))
    assert wearer.detector.shift.value == percent
    assert f"13% {word}" in wearer.detector.shift.message

    halfway = {"lvet_ms": 330 * (1 + percent / 200)}
    assert all(wearer.spend(600, **halfway) + wearer.spend(100))
    assert not any(wearer.spend(600))


@pytest.mark.parametrize(
    "spells",
    [
        [(60, REPLACED), (60, {})] * 10,
        [(600, {"lvet_ms": 312})],
        [(600, {"pep_ms": 105, "lvet_ms": 285})],
        [(600, {"bpm": 78, "pep_ms": 53, "lvet_ms": 300})],
        [(600, {"bpm": 72, "pep_ms": 50, "lvet_ms": 275})],
        [(600, {"bpm": 130, "lvet_ms": 160}), (290, {"bpm": 68, "lvet_ms": 260}), (300, {})],
    ],
    ids=["brief", "small", "opening alone", "faster", "faster in proportion", "exercise"],
)
def test_brief_small_or_explained_changes_are_no_shift(spells):
    wearer = Wearer()
    assert not any(stood for seconds, timing in spells for stood in wearer.spend(seconds, **timing))


def test_each_posture_is_compared_with_its_own_baseline():
    wearer = Wearer()
    assert not any(wearer.spend(600, posture="upright", **REPLACED) + wearer.spend(600))
    assert wearer.detector.baselines == {"supine": RESTING, "upright": Baseline(60, 68, 288)}
    assert wearer.spend(200, **REPLACED)[-1]
    assert all(wearer.spend(600, posture="upright", **REPLACED) + wearer.spend(600, posture="side"))
    assert "side" not in wearer.detector.baselines


def test_a_baseline_without_a_posture_is_kept_until_one_fits_it():
    wearer = Wearer(posture="unknown")
    assert wearer.spend(200, **REPLACED)[-1]
    assert not wearer.spend(300)[-1]
    assert wearer.detector.baselines == {"supine": RESTING}


def test_a_real_heart_warped_as_in_the_paper_raises_one_alert_and_clears_it():
    before = record("vhd/up28", 0, 200)
    after = after_valve_replacement(before, reference_beats_s("vhd/up28"), pep_ms=45, lvet_ms=350)
    results = Results([before, replace(after, start_s=200), replace(before, start_s=400)])

    raised_s, cleared_s = results.episode("intervals_changed")
    assert 300 < raised_s < 370
    assert 500 < cleared_s < 570
    assert results.alerts("intervals_changed")[0]["value"] == pytest.approx(-12.6, abs=2)
