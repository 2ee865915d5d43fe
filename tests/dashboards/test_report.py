import re
from datetime import UTC, datetime
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

from precordia.cli.analyze import write_results
from precordia.dashboards.wording import EVIDENCE
from precordia.devices.simulator.driver import Simulator
from precordia.models import load_model
from precordia.monitor.config import Config
from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.tests.support.needs import shared
from precordia.tests.support.web import episode


class Page(HTMLParser):
    """A report's text, and its elements as (name, attributes)."""

    def __init__(self, recording, folder, models=()):
        super().__init__()
        self.summary = write_results(recording, folder / "out", Config(), models, lambda _: None)
        self.html = (folder / "out/report.html").read_text(encoding="utf-8")
        self.text, self.elements = "", []
        self.feed(re.sub(r"<style>.*</style>", "", self.html, flags=re.DOTALL))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += f"{data} "

    def paths(self, kind):
        return [
            attributes["d"] for _, attributes in self.elements if attributes.get("class") == kind
        ]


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
    page = Page(recording_of(frames), tmp_path, [model])
    summary = page.summary
    for expected in (
        f"Mean heart rate {summary['mean_heart_rate_bpm']:.0f} bpm",
        f"Ejection time (LVET) {summary['lvet_ms']:.0f} ms",
        f"Aortic stenosis {summary['screening']['aortic_stenosis']['score']:.2f}",
        *EVIDENCE[model.evidence],
        "ECG 25 mm/s, 10 mm/mV",
        "how long blood flows out in each beat",
        "SCG",
        "GCG",
    ):
        assert expected in page.text
    assert re.search(r"AO \d+ AC \d+", page.text)
    assert not re.search(r"<script|<link|<img|src=|href=|url\(|\bnan\b", page.html)


def test_an_alerts_strip_shows_the_pause_where_it_happened(tmp_path):
    frames = simulation(45, events=[episode("asystole", 20, 9)])
    page = Page(
        recording_of(frames, started_at=datetime(2026, 5, 1, 23, 59, 50, tzinfo=UTC)), tmp_path
    )
    raised_s = int(re.search(r"Asystole raised 0:00:(\d\d) \(00:00:1\d\)", page.text)[1])

    def times_s(x_mm):
        return raised_s - 11 + np.asarray(x_mm, dtype=float) / 12.5

    x_mm, y_mm = (
        np.array(re.findall(r"[\d.]+", page.paths("trace")[-1])[:-1], float).reshape(-1, 2).T
    )
    assert np.ptp(y_mm[times_s(x_mm) > 21]) < 2 and np.ptp(y_mm[times_s(x_mm) < 20]) > 8
    marks_s = times_s(re.findall(r"M([\d.]+)", page.paths("beats")[-1]))
    assert len(marks_s) >= 5 and marks_s.max() < 20.1


def test_lengths_are_those_of_the_condition_and_not_of_the_alert(tmp_path):
    pauses = [episode("asystole", 20, 12), episode("asystole", 50, 6)]
    page = Page(
        recording_of(simulation(100, events=[*pauses, episode("lead_off", 80, 99)])), tmp_path
    )
    beats_s = np.loadtxt(tmp_path / "out/beats.csv", delimiter=",", skiprows=1, usecols=0)
    shorter_s, longer_s = np.sort(np.diff(beats_s[beats_s < 80]))[-2:]
    durations = page.summary["alert_durations"]
    expected = {"total_s": shorter_s + longer_s, "longest_s": longer_s}
    assert durations["asystole"] == pytest.approx(expected, abs=0.2)
    # The lead is still off when the recording ends.
    assert durations["lead_off"]["total_s"] == pytest.approx(20, abs=2.5)
    shown_s = [
        int(length) for length in re.findall(r"Asystole raised \S+ lasted (\d+) s", page.text)
    ]
    assert shown_s == pytest.approx([longer_s, shorter_s], abs=0.6)
    assert "still standing at 0:01:40" in page.text


def test_a_failure_leaves_the_earlier_results_whole(tmp_path):
    def failing():
        yield from simulation(5)
        raise OSError("unplugged")

    Page(recording_of(simulation(10)), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    recording = recording_of(simulation(1))
    recording.events = failing
    with pytest.raises(OSError, match="unplugged"):
        Page(recording, tmp_path)
    assert len(before) == 4
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_strips_are_capped_and_the_report_says_so(tmp_path):
    frames = simulation(14 * 20, events=[episode("lead_off", 8, 5)], repeat_s=20)
    page = Page(recording_of(frames), tmp_path)
    assert page.summary["alerts"]["lead_off"] == 14
    assert page.text.count("medium Lead off") == 10
    assert "Only 10 of 14 alerts of Lead off are shown" in page.text


def test_a_coarse_scale_is_written_out(tmp_path):
    ecg = np.concatenate([frame.samples[0] for frame in simulation(30)])
    frame = Frame(("ecg", "gyro_y"), 250, 0, np.stack([ecg, 400 * ecg]))
    page = Page(recording_of([frame]), tmp_path)
    assert "250 °/s a square" in page.text


def test_the_strip_before_a_long_gap_is_kept(tmp_path):
    frames = [*simulation(20), Frame(("ecg",), 250, 90_000, np.zeros(500))]
    page = Page(recording_of(frames), tmp_path)
    assert "No data" in page.text and "ECG 12.5 mm/s" in page.text and "25 h 0 min" in page.text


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
    page = Page(recording_of([frame]), tmp_path)
    assert "Not enough data" in page.text
    assert ("Mean heart rate – " in page.text) == (frame.channels != ("pcg",))
    assert not re.search(r"Mean heart rate \d", page.text)
    assert not re.search(r"\b(nan|inf)\b", page.html)


def test_a_strap_has_trends_and_a_name_stays_text(tmp_path):
    name = "<script>alert('x')</script> & \"co\""
    page = Page(recording_of([Frame(("rr",), 0, 0, np.full(60, 0.8))], name), tmp_path)
    assert page.text.count(name) == 2 and "<script" not in page.html
    assert "Mean heart rate 75 bpm" in page.text and page.paths("trend")
