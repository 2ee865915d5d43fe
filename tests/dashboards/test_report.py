"""The report that `analyze` writes. tests/cli/test_report.py has the one on a stored patient."""

import re
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from precordia.dashboards.wording import EVIDENCE, RESEARCH_HEADING
from precordia.devices.simulator.driver import Simulator
from precordia.models import load_model
from precordia.monitor.config import Config
from precordia.monitor.results import write_results
from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record
from precordia.tests.support.reports import ReportPage
from precordia.tests.support.web import episode


def analysed(recording, folder, models=()):
    write_results(recording, folder / "out", Config(), models, lambda _: None)
    return ReportPage(folder / "out")


def recording_of(frames, name="test", started_at=None):
    channels = tuple({channel: None for frame in frames for channel in frame.channels})
    return SimpleNamespace(
        name=name, channels=channels, started_at=started_at, warnings=[], events=lambda: frames
    )


def simulation(duration_s, **settings):
    return list(Simulator(channels="ecg", speed=100, **settings).frames(duration_s))


def test_a_real_recording_gets_every_part_in_one_file(tmp_path):
    frames = list(open_recording(shared("data/vhd/up03.hea")).events(end_s=90))
    model = load_model("aortic_stenosis")
    page = analysed(recording_of(frames), tmp_path, [model])
    summary = page.summary
    for expected in (
        f"Mean heart rate {summary['mean_heart_rate_bpm']:.0f} bpm",
        f"Ejection time (LVET) {summary['lvet_ms']:.0f} ms",
        *EVIDENCE[model.evidence],
        "ECG 25 mm/s, 10 mm/mV",
        "how long blood flows out in each beat",
        "There was no stethoscope",
        "SCG",
        "GCG",
    ):
        assert expected in page.text
    findings, research = page.text.split(RESEARCH_HEADING)
    assert "stenosis" not in findings
    assert f"Aortic stenosis {summary['screening']['aortic_stenosis']['score']:.2f}" in research
    assert re.search(r"AO \d+ AC \d+", page.text)
    assert not re.search(r"<script|<link|<img|src=|href=|url\(|\bnan\b", page.html)


def test_ectopic_beats_are_counted_and_labelled_in_colour(tmp_path):
    page = analysed(recording_of([record("mitdb/119", 0, 120)]), tmp_path)
    labels = np.loadtxt(tmp_path / "out/beats.csv", str, delimiter=",", skiprows=1, usecols=3)
    count = page.summary["ventricular_beats"]
    assert count == sum(labels == "V") > 20
    assert f"{count} ventricular ectopic beats" in page.text
    assert (page.summary["monitored_s"], page.summary["pauses"]) == (120, 0)
    strip = page.strip_of("Frequent ectopy")
    assert {label for _, label in strip.beats} == {"N", "V"}
    assert re.search(r"\.V \{\s+color: #d", page.html)


def test_each_extreme_has_its_strip_and_missed_beats_make_none(tmp_path):
    """Record 207's beats are missed as its flutter sets in, at 1,540 s."""
    frame = record("mitdb/207", 1440, 1580)
    page = analysed(recording_of([Frame(("ecg",), 360, 0, frame.samples)]), tmp_path)
    assert page.text.index("Ventricular tachycardia:") < page.text.index("heart rate averaged")
    lowest = page.summary["lowest_heart_rate_bpm"]
    assert lowest > 50
    times_s = [time_s for time_s, _ in page.strip_of(f"Lowest heart rate: {lowest:.0f} bpm").beats]
    assert 60 / np.diff(times_s).mean() == pytest.approx(lowest, rel=0.05)


def test_the_range_of_rates_is_not_claimed_to_cover_an_arrest(tmp_path):
    """Record 207's flutter ends in three escape beats at 25 bpm, none of which gives a rate."""
    frame = record("mitdb/207", 1600, 1680)
    page = analysed(recording_of([Frame(("ecg",), 360, 0, frame.samples)]), tmp_path)
    assert "where it could be measured" in page.text


def test_time_without_a_rate_is_said_to_hide_extremes_and_pauses(tmp_path):
    ecg = np.concatenate([frame.samples[0] for frame in simulation(60)])
    ecg[5000:11_000] += np.random.default_rng(0).normal(0, 1, 6000)
    page = analysed(recording_of([Frame(("ecg",), 250, 0, ecg)]), tmp_path)
    assert "a lower or higher rate or a pause may have been missed" in page.text


def test_an_alerts_strip_shows_the_pause_where_it_happened(tmp_path):
    frames = simulation(45, events=[episode("asystole", 20, 6)])
    started_at = datetime(2026, 5, 1, 23, 59, 50, tzinfo=UTC)
    page = analysed(recording_of(frames, started_at=started_at), tmp_path)
    assert re.search(r"Asystole: 1 episode of [678] s, at 2 May 00:00:(09|10)", page.text)
    strip = page.strip_of("Asystole")
    times_s = np.array([time_s for time_s, _ in strip.beats])
    before = np.diff(times_s).argmax()
    assert np.diff(times_s)[before] == pytest.approx(page.summary["longest_pause_s"], abs=0.1)
    assert times_s[before] == pytest.approx(4, abs=0.05)
    is_silent = (strip.times_s > 4.7) & (strip.times_s < times_s[before + 1] - 0.4)
    assert np.ptp(strip.heights_mm[is_silent]) < 2 < 8 < np.ptp(strip.heights_mm)


def test_lengths_are_those_of_the_condition_and_not_of_the_alert(tmp_path):
    pauses = [episode("asystole", 20, 12), episode("asystole", 50, 6)]
    frames = simulation(100, events=[*pauses, episode("lead_off", 80, 99)])
    page = analysed(recording_of(frames), tmp_path)
    beats_s = np.loadtxt(tmp_path / "out/beats.csv", delimiter=",", skiprows=1, usecols=0)
    shorter_s, longer_s = np.sort(np.diff(beats_s[beats_s < 80]))[-2:]
    durations = page.summary["alert_durations"]
    expected = {"total_s": shorter_s + longer_s, "longest_s": longer_s}
    assert durations["asystole"] == pytest.approx(expected, abs=0.2)
    # The lead is still off when the recording ends.
    assert durations["lead_off"]["total_s"] == pytest.approx(20, abs=2.5)
    shown_s = re.findall(r"high Asystole[^,]*, lasted (\d+) s", page.text)
    assert list(map(int, shown_s)) == pytest.approx([longer_s, shorter_s], abs=0.6)
    assert re.search(r"Lead off\D*0:01:\d\d, still going on at the end", page.text)
    assert re.search(r"Not examined. 1\d s was not monitored \(lead off", page.text)


def test_a_failure_leaves_the_earlier_results_whole(tmp_path):
    def failing():
        yield from simulation(5)
        raise OSError("unplugged")

    analysed(recording_of(simulation(10)), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    recording = recording_of(simulation(1))
    recording.events = failing
    with pytest.raises(OSError, match="unplugged"):
        analysed(recording, tmp_path)
    assert len(before) == 4
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_the_most_severe_event_has_a_strip_however_late_it_comes(tmp_path):
    loose = [episode("lead_off", 8 + 20 * n, 5) for n in range(12)]
    page = analysed(
        recording_of(simulation(290, events=[*loose, episode("asystole", 270, 6)])), tmp_path
    )
    assert page.summary["alerts"]["lead_off"] == 12
    assert page.text.count("medium Lead off") == 1
    assert page.text.index("high Asystole") < page.text.index("medium Lead off")


def test_a_coarse_scale_is_written_out(tmp_path):
    ecg = np.concatenate([frame.samples[0] for frame in simulation(30)])
    frame = Frame(("ecg", "gyro_y"), 250, 0, np.stack([ecg, 400 * ecg]))
    assert "250 °/s a square" in analysed(recording_of([frame]), tmp_path).text


def test_the_strip_before_a_long_gap_is_kept(tmp_path):
    frames = [*simulation(20), Frame(("ecg",), 250, 90_000, np.zeros(500))]
    page = analysed(recording_of(frames), tmp_path)
    assert page.strip_of("No data").beats
    assert "25 h 0 min was not monitored (link down" in page.text.replace("24 h 59", "25 h 0")


@pytest.mark.parametrize(
    "frame",
    [
        Frame(("ecg",), 250, 0, np.zeros(5000)),
        Frame(("ecg",), 250, 0, np.zeros(3)),
        Frame(("ecg",), 250, 0, np.full(2500, np.nan)),
        Frame(("pcg",), 4000, 0, np.zeros(24000)),
        Frame(("gyro_x",), 100, 0, np.ones(1500)),
    ],
    ids=["flat", "three samples", "all gaps", "silent", "one axis"],
)
def test_a_recording_without_beats_has_a_report_that_claims_none(frame, tmp_path):
    page = analysed(recording_of([frame]), tmp_path)
    assert "Not enough data" in page.text
    assert ("Mean heart rate – " in page.text) == (frame.channels != ("pcg",))
    assert not re.search(r"Mean heart rate \d|No (pause|ectopic|atrial)", page.text)
    assert not re.search(r"\b(nan|inf)\b", page.html)
    assert page.summary["ventricular_beats"] is page.summary["pauses"] is None


def test_a_strap_has_trends_and_a_name_stays_text(tmp_path):
    name = "</style><script>alert('x')</script> & \"co\""
    page = analysed(recording_of([Frame(("rr",), 0, 0, np.full(60, 0.8))], name), tmp_path)
    assert page.text.count(name) == 2 and "<script" not in page.html
    assert "Mean heart rate 75 bpm" in page.text and 'class="trend" d="M' in page.html
    assert "Without an ECG" in page.text
    assert np.diff([time_s for time_s, _ in page.strip_of("Lowest").beats]) == pytest.approx(
        0.8, abs=0.01
    )
