"""The shipped model, through the analyzer, on adults whom it was not trained on."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from precordia.devices.simulator import Simulator
from precordia.models import load_model
from precordia.models.bundle import SHIPPED
from precordia.recordings import open_recording
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.playing import median
from precordia.tests.support.records import pieces
from precordia.tests.support.sounds import NO_HEART, RATE_HZ, heard, heart_sound

# Murmurs that the model hears well: these tests are of behaviour, and the card is of accuracy.
STENOSIS, REGURGITATION, CONTROL = "cinc2016/c0026", "cinc2016/c0004", "cinc2016/c0003"


@cache
def murmur():
    return load_model("murmur")


def screened(events):
    return Results(events, models=[murmur()])


def verdict(frame):
    return screened([frame]).of("screening")[-1]


def test_the_card_has_not_regressed():
    card = json.loads((SHIPPED / "murmur" / "card.json").read_text())
    assert card["evidence"] == "cross_site"
    assert card["scores"]["cross_validation"]["sites"]["circor"]["auc"] >= 0.93
    assert "cinc_c" not in card["scores"]["cross_validation"]["sites"]
    assert card["scores"]["held_out"]["subjects"]["auc"] >= 0.95


@pytest.mark.parametrize(("name", "ill"), [(STENOSIS, 1), (REGURGITATION, 1), (CONTROL, 0)])
def test_a_lasting_murmur_raises_an_alert(name, ill):
    results = screened([heard(heart_sound(name))])
    assert {result["positive"] for result in results.of("screening")} == {bool(ill)}
    assert results.of("screening")[-1]["finding"].startswith("Murmur" if ill else "No murmur")
    assert results.raised == ["murmur"] * ill


def test_a_healthy_adult_on_another_sensor_is_not_flagged():
    recording = open_recording([shared("data/senssmarttech/s02_rest_1.edf")])
    assert {result["positive"] for result in screened(recording.events()).of("screening")} == {
        False
    }


@pytest.mark.parametrize("name", [STENOSIS, CONTROL, "cinc2016/a0002"])
@pytest.mark.parametrize(
    ("gain", "rate_hz"), [(1e-4, 2000), (-3e4, 1000), (1, 4000), (0.1, 22050), (1, 48000)]
)
def test_gain_and_rate_do_not_move_the_score(name, gain, rate_hz):
    sound = heart_sound(name)[: 12 * RATE_HZ]
    expected = verdict(heard(sound))["score"]
    assert verdict(heard(gain * sound, rate_hz))["score"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", [STENOSIS, CONTROL])
@pytest.mark.parametrize(("kind", "corner_hz"), [("lowpass", 100), ("highpass", 80)])
def test_a_bell_or_a_diaphragm_does_not_change_the_verdict(name, kind, corner_hz):
    coloured = sosfilt(butter(2, corner_hz, kind, fs=RATE_HZ, output="sos"), heart_sound(name))
    assert verdict(heard(coloured))["positive"] == (name == STENOSIS)


def test_frame_size_changes_nothing():
    frame = heard(heart_sound(STENOSIS)[: 12 * RATE_HZ])
    assert screened(pieces(frame, 137)).of("screening") == screened([frame]).of("screening")


@pytest.mark.parametrize(("duration_s", "scores"), [(4, 0), (4.8, 1), (5, 1), (5.7, 1)])
def test_five_seconds_are_enough(duration_s, scores):
    sound = heart_sound(STENOSIS)[: round(duration_s * RATE_HZ)]
    assert len(screened([heard(sound)]).of("screening")) == scores


def test_no_window_spans_a_gap():
    frame = heard(heart_sound(STENOSIS))
    samples = frame.samples.copy()
    samples[0, :: 4 * RATE_HZ] = np.nan
    assert not screened([replace(frame, samples=samples)]).of("screening")


@pytest.mark.parametrize("kind", NO_HEART)
def test_other_sounds_get_no_score(kind):
    assert not screened([heard(NO_HEART[kind]())]).of("screening")


def test_counting_gets_no_score_and_music_makes_no_murmur():
    counting, music = (
        screened(open_recording(shared(f"data/deceptive/{name}.wav")).events())
        for name in ("counting", "healthy_music_70")
    )
    assert not counting.of("screening")
    assert not any("heart_rate_bpm" in each for each in counting.of("vitals"))
    assert not any(each["positive"] for each in music.of("screening"))


def test_sound_alone_gives_the_rate_of_the_ecg_beside_it():
    frames = list(open_recording(shared("data/senssmarttech/s02_rest_1.edf")).events())
    by_ecg = Results(frames).of("vitals", 10)
    by_sound = Results(frame for frame in frames if "pcg" in frame.channels).of("vitals", 10)
    assert {each["heart_rate_source"] for each in by_ecg} == {"ecg"}
    assert {each.get("heart_rate_source") for each in by_sound} - {None} == {"sound"}
    assert median("heart_rate_bpm", by_sound) == pytest.approx(
        median("heart_rate_bpm", by_ecg), abs=3
    )


@pytest.mark.parametrize("heart_rate_bpm", [40, 60, 90, 130])
@pytest.mark.parametrize("has_murmur", [False, True])
def test_the_simulated_murmur_is_heard_at_any_heart_rate(heart_rate_bpm, has_murmur):
    events = [{"kind": "murmur", "at_s": 0, "duration_s": 30}] * has_murmur
    patient = Simulator(channels=("pcg",), heart_rate_bpm=heart_rate_bpm, events=events)
    results = screened(patient.frames(30))
    assert {result["positive"] for result in results.of("screening")} == {has_murmur}
    assert results.raised == ["murmur"] * has_murmur
