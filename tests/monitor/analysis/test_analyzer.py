import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.devices.simulator import Simulator
from precordia.models import load_model
from precordia.monitor import AnalysisSettings, Analyzer
from precordia.monitor.analysis.screening import score_together
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import MOTION, DeviceStatus, Frame, Silence
from precordia.tests.support.analysis import Results
from precordia.tests.support.records import pieces, record, reference_beats_s


@pytest.fixture(scope="module")
def stenosis():
    return load_model("aortic_stenosis")


@pytest.fixture(scope="module")
def patient():
    return record("vhd/up03", 0, 45)


def only(frame, channels, **changes):
    rows = [frame.channels.index(channel) for channel in channels]
    return replace(frame, channels=tuple(channels), samples=frame.samples[rows], **changes)


def by_time(messages):
    return sorted(messages, key=lambda message: (message.payload["offset_s"], message.topic))


def test_a_real_patient_gets_every_result(patient, stenosis):
    results = Results([patient], patient="bed-1", models=[stenosis])

    expected_s = [time_s for time_s in reference_beats_s("vhd/up03") if 1 <= time_s < 44]
    assert [b["offset_s"] for b in results.of("beats", 1, 44)] == pytest.approx(
        expected_s, abs=0.04
    )
    assert [vitals["offset_s"] for vitals in results.of("vitals")] == list(range(1, 46))
    rates_bpm = [vitals["heart_rate_bpm"] for vitals in results.of("vitals", 6)]
    assert np.mean(rates_bpm) == pytest.approx(60 / np.diff(expected_s).mean(), abs=2)
    assert 0.3 < results.of("vitals")[-1]["selected_ratio"] < 0.9
    assert {message.topic for message in results.messages} >= {
        "precordia/bed-1/intervals",
        "precordia/bed-1/screening/aortic_stenosis",
    }


@settings(max_examples=8)
@given(
    sizes=st.lists(st.integers(0, 700), min_size=1, max_size=20).filter(
        lambda s: sum(s) > 4 * len(s)
    )
)
def test_frame_size_changes_nothing(patient, stenosis, sizes):
    cuts = np.cumsum(np.resize(sizes, len(patient)))
    cuts = [0, *cuts[cuts < len(patient)].tolist(), len(patient)]
    frames = list(map(patient.part, cuts, cuts[1:]))
    assert (
        Results(frames, models=[stenosis]).messages
        == Results([patient], models=[stenosis]).messages
    )


@pytest.mark.parametrize("late", ["ecg", "acc_x"])
def test_the_order_in_which_sensors_report_changes_nothing(patient, late):
    frames = pieces(only(patient, ["ecg"]), 73) + pieces(only(patient, MOTION), 8)
    frames.sort(key=lambda frame: frame.end_s + 0.9 * (late in frame.channels))
    assert by_time(Results(frames).messages) == by_time(Results([patient]).messages)


def test_scoring_patients_together_changes_nothing(patient, stenosis):
    thread = ThreadPoolExecutor(1)
    frames = {"a": patient, "b": record("vhd/cp39", 60, 105)}
    analyzers = {name: Analyzer(name, models=[stenosis]) for name in frames}
    scores = {name: [] for name in frames}
    for analyzer in analyzers.values():
        analyzer.screenings.defer_scoring()
    for first in range(0, len(patient), 256):
        for name, analyzer in analyzers.items():
            analyzer.push(frames[name].part(first, first + 256))
        score_together((analyzer.screenings for analyzer in analyzers.values()), thread)
        for name, analyzer in analyzers.items():
            scores[name] += [message.payload["score"] for message in analyzer.screenings.collect()]

    for name, frame in frames.items():
        alone = Results([frame], models=[stenosis]).of("screening")
        assert len(scores[name]) > 1
        assert scores[name] == pytest.approx(
            [s["score"] for s in alone][: len(scores[name])], abs=2e-4
        )


def test_a_model_rests_while_its_result_is_stable_but_never_goes_stale(stenosis):
    frames = pieces(record("vhd/up03", 0, 170), 256)
    live = Analyzer(models=[stenosis])
    live.screenings.set_resting(True)
    rested, full = (
        Results(frames, each).of("screening") for each in (live, Analyzer(models=[stenosis]))
    )
    assert len(rested) < 0.6 * len(full)
    assert np.diff([result["offset_s"] for result in rested]).max() < 60
    assert rested[-1]["score"] == pytest.approx(full[-1]["score"], abs=0.1)


def test_beats_do_not_wait_for_a_busy_models_thread(patient, stenosis):
    analyzer, messages, free = Analyzer(models=[stenosis]), [], threading.Event()
    analyzer.screenings.defer_scoring()
    with ThreadPoolExecutor(1) as thread:
        busy = thread.submit(free.wait, 30)
        for frame in pieces(patient.part(0, 24 * 256), 256):
            messages += analyzer.push(frame)
            score_together([analyzer.screenings], thread)
        assert not busy.done()
        free.set()
    assert max(m.payload["offset_s"] for m in messages if m.subject == "beats") > 22
    assert not any(m.subject == "screening" for m in messages)

    messages = analyzer.push(patient.part(24 * 256, 26 * 256))
    first_score = next(m.payload for m in messages if m.subject == "screening")
    assert first_score == Results([patient], models=[stenosis]).of("screening")[0]
    assert first_score["offset_s"] < 21


def test_a_model_that_raises_costs_only_its_scores(patient, caplog):
    broken = load_model("aortic_stenosis")
    broken.predict = lambda _: 1 / 0
    assert (
        Results([patient], patient="bed", models=[broken]).messages
        == Results([patient], patient="bed").messages
    )
    assert caplog.text.count("bed: model aortic_stenosis failed") == 1


def test_an_exploratory_model_alerts_only_when_asked_to():
    always = load_model("aortic_stenosis")
    always.evidence, always.threshold = "exploratory", 0.0
    frames, opted_in = [record("vhd/up03", 0, 120)], AnalysisSettings(alert_on_exploratory=True)

    assert not Results(frames, models=[always]).alerts("aortic_stenosis")
    (alert,) = Results(frames, models=[always], settings=opted_in).alerts("aortic_stenosis")
    assert (alert["category"], alert["priority"]) == ("screening", "low")
    assert "examination" in alert["message"]


def test_two_clocks_give_no_time_intervals(patient):
    frames = pieces(only(patient, ["ecg"], clock="a"), 128) + pieces(only(patient, MOTION), 128)
    results = Results(sorted(frames, key=lambda frame: frame.start_s))
    assert results.of("beats")
    assert not results.of("intervals")


def test_motion_alone_gives_a_rate_that_is_marked_as_such():
    results = Results([only(record("vhd/cp39", 60, 110), MOTION)])
    measured = [vitals for vitals in results.of("vitals") if "heart_rate_bpm" in vitals]
    beats_s = reference_beats_s("vhd/cp39")
    true_bpm = 60 / np.diff(beats_s[(beats_s > 60) & (beats_s < 110)]).mean()
    assert {vitals["heart_rate_source"] for vitals in measured} == {"motion"}
    assert np.median([vitals["heart_rate_bpm"] for vitals in measured]) == pytest.approx(
        true_bpm, abs=3
    )
    assert results.raised == []


@pytest.mark.parametrize(
    ("still", "flat_s", "kind"),
    [([0], 30, "lead_off"), (range(7), 30, "asystole"), (range(7), 5, "asystole")],
)
def test_a_flat_ecg_is_asystole_only_if_the_chest_is_still_too(still, flat_s, kind):
    frame = record("vhd/cp39", 60, 140)
    samples, flat = frame.samples.copy(), slice(30 * 256, (30 + flat_s) * 256)
    noise = np.random.default_rng(0).normal(size=(7, flat_s * 256))
    for row in still:
        level = np.linspace(samples[row, flat.start], samples[row, flat.stop], flat_s * 256)
        samples[row, flat] = level + noise[row] * (0.01 if row < 4 else 0.1)
    results = Results([replace(frame, samples=samples)])
    assert results.raised == [kind]
    assert 30 < results.episode(kind)[0] <= 40


def test_a_sensor_that_stops_beside_one_that_goes_on_is_named(patient):
    frames = pieces(only(patient, ["ecg"]), 64) + pieces(
        only(patient, MOTION).part(0, 20 * 256), 64
    )
    results = Results(sorted(frames, key=lambda frame: frame.start_s))
    (alert,) = results.alerts("no_data")
    assert "accelerometer" in alert["message"]
    assert all("heart_rate_bpm" in vitals for vitals in results.of("vitals", 6))


def test_a_strap_gives_rate_rhythm_and_alerts():
    rr_s = np.diff(reference_beats_s("mitdb/100"))[:150]
    results = Results([Frame(("rr",), 0, 0, np.concatenate([rr_s, [0.38] * 60, rr_s[:30]]))])
    vitals = results.of("vitals", 110)[0]
    assert (vitals["heart_rate_source"], vitals["irregular_rhythm"]) == ("strap", False)
    assert 15 < vitals["rmssd_ms"] < 45
    assert results.raised == ["tachycardia"]
    assert len(results.of("beats")) == 241


def test_device_states_become_technical_alerts():
    def status(time_s, **state):
        return DeviceStatus(time_s, "strap", **{"connected": True} | state)

    frames = list(Simulator(channels=("ecg",)).frames(60))
    news = {
        0: status(0, battery_ratio=0.8),
        10: status(10, skin_contact=False),
        15: status(15),
        25.2: status(25.2, connected=False, detail="out of range"),
        25.4: status(25.4),
        40: status(40, battery_ratio=0.1),
    }
    events = sorted(
        [*frames, *news.values()],
        key=lambda e: getattr(e, "time_s", None) or getattr(e, "start_s", 0),
    )
    results = Results(events)
    assert results.raised == ["lead_off", "no_data", "battery_low"]
    assert results.alerts("no_data")[0]["message"] == "No data from strap: out of range"


@pytest.mark.parametrize("count", [0, 1, 100, 800])
def test_three_beats_or_fewer_give_no_rate(count):
    results = Results([record("mitdb/100", 0, 5).part(0, count)])
    assert not any("heart_rate_bpm" in vitals for vitals in results.of("vitals"))


def test_after_a_fault_the_blind_spell_is_announced_and_analysis_resumes(patient):
    analyzer = Analyzer()
    analyzer.push(patient.part(0, 20 * 256))
    (blind,) = analyzer.recover()
    later = analyzer.push(patient.part(20 * 256, 45 * 256)) + analyzer.push(Silence(45))

    assert (blind.payload["kind"], blind.payload["offset_s"]) == ("no_data", 20)
    assert [m.payload["state"] for m in later if m.payload.get("kind") == "no_data"] == ["cleared"]
    assert "heart_rate_bpm" in [m.payload for m in later if m.subject == "vitals"][-1]


def test_a_callers_frames_are_never_dropped_silently():
    whole, analyzer = record("vhd/up03", 60, 75), Analyzer()
    messages = analyzer.push(Frame(("ECG",), whole.rate_hz, 0, whole.samples[0]))
    assert sum(message.subject == "beats" for message in messages) > 10
    with pytest.raises(PrecordiaError, match=r"acc_z frame starts at 0 s.*precordia\.analyze"):
        analyzer.push(Frame(("acc_z",), whole.rate_hz, 0, whole.samples[3]))
    with pytest.raises(PrecordiaError, match="'lead ii' is none of ecg, "):
        analyzer.push(Frame(("Lead II",), 250, 15, np.zeros(250)))
    with pytest.warns(UserWarning, match="'accz'.*not analysed"):
        analyzer.push(Frame(("ecg", "accz"), 250, 15, np.zeros((2, 250))))


@pytest.mark.parametrize("start_s", [np.nan, np.inf, -np.inf])
def test_a_frame_with_no_finite_start_is_refused(start_s):
    with pytest.raises(PrecordiaError, match="cannot start at"):
        Analyzer().push(Frame(("ecg",), 250, start_s, np.zeros(250)))
