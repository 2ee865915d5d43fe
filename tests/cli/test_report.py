"""`report`, `table` and `export --patient`, on a night in which the clocks go back."""

import csv
import json
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pyedflib
import pytest

from precordia.devices.simulator import Simulator
from precordia.recordings import open_recording
from precordia.recordings.stored.recorder import Recorder
from precordia.recordings.stored.runs import RunFacts
from precordia.stream.events import Silence
from precordia.tests.support.browser import chromium
from precordia.tests.support.needs import program, shared
from precordia.tests.support.reports import ReportPage
from precordia.tests.support.stays import NAME, RUN_S, RUNS, ZONE, store_night

CONFIG = f'time_zone = "{ZONE}"\nstorage.dir = "data"\n'


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store_night(folder := tmp_path_factory.mktemp("night"))
    return folder


@pytest.fixture
def report(precordia, stored, tmp_path):
    shutil.copytree(stored, tmp_path / "data")
    (tmp_path / "config.toml").write_text(CONFIG)

    def run(*options):
        status, _, errors = precordia("report", "bed", "--out", "out", *options)
        assert status == 0, errors
        return ReportPage(tmp_path / "out")

    return run


def test_an_alert_that_was_off_for_part_of_the_time_is_mentioned(report, tmp_path):
    assert "Changed since" not in report().text
    midnight = datetime(2025, 10, 25, 22, tzinfo=UTC).timestamp()
    changes = [(midnight, "the pause alert to off"), (midnight + 3600, "the pause alert to on")]
    with closing(sqlite3.connect(tmp_path / "data/history.sqlite3")) as history, history:
        history.executemany("INSERT INTO actions VALUES (?, 'ann', 'change', 1, ?)", changes)
    assert "start: the pause alert to off; the pause alert to on." in report().text
    assert "start: the pause alert to on." in report("--from", "2025-10-26 00:30").text


def test_the_whole_admission_is_told_on_the_wards_clock(report, tmp_path):
    page = report()
    summary = page.summary
    assert (summary["from"], summary["to"]) == (
        "2025-10-25T23:58:00+02:00",
        "2025-10-26T02:02:00+01:00",
    )
    assert summary["monitored_s"] == pytest.approx(2 * RUN_S - 19, abs=4)
    assert summary["monitored_s"] + sum(summary["unmonitored_s"].values()) == summary["duration_s"]
    assert (summary["pauses"], summary["ventricular_runs"], summary["marks"]) == (1, 1, 1)
    assert re.search(r"Ventricular tachycardia: 1 episode .*? at 26 Oct 02:00:3\d CET", page.text)
    assert "25 Oct 23:59:00 =Dizzy <i> regular 71 bpm" in page.text
    assert "monitor stopped 2 h 56 min" in page.text
    hours = re.findall(r"<th>(\d+ Oct [^<]*)</th><td", page.html)
    assert [hour[7:] for hour in hours] == ["23:58", "00:00", "01:00", "02:00 CEST", "02:00 CET"]
    for title in "Asystole", "Lowest heart rate", "Highest heart rate", "Mark":
        assert page.strip_of(title).beats
    assert "V" in {label for _, label in page.strip_of("Ventricular tachycardia").beats}

    with chromium(program("chromium")) as browser:
        shown = browser.new_page(viewport={"width": 320, "height": 700})
        shown.goto((tmp_path / "out/report.html").as_uri())
        assert shown.evaluate(
            "[...document.querySelectorAll('*')].every(node => node.closest('svg')"
            " || node.getBoundingClientRect().right <= 320.5)"
        )
        margins = shown.evaluate(
            "[...document.styleSheets[0].cssRules[0].cssRules].map(rule => rule.style.content)"
        )
    assert json.loads(margins[0]) == f"{NAME} (bed)"
    assert "counter(page)" in margins[1]


def test_a_day_and_a_span_hold_only_their_own(report):
    first, second = (report("--day", f"2025-10-{day}").summary for day in (25, 26))
    assert (first["monitored_s"], first["pauses"], first["marks"]) == (120, 0, 1)
    assert (second["pauses"], second["marks"]) == (1, 0)
    local = report("--from", "2025-10-26 00:00", "--to", "2025-10-26 00:01").summary
    assert local == report("--from", "2025-10-25T22:00:00Z", "--to", "2025-10-25t22:01z").summary
    assert (local["monitored_s"], local["alerts"]) == (60, {"asystole": 1})
    for first, last, pauses in ("00:00:10", "00:00:25", 0), ("00:00:25", "00:01:45", 1):
        part = report("--from", f"2025-10-26 {first}", "--to", f"2025-10-26 {last}").summary
        assert (part["monitored_s"], part["pauses"]) == (part["duration_s"], pauses)
        assert part["beats"] == pytest.approx((part["duration_s"] - 7 * pauses) * 70 / 60, rel=0.08)


def test_an_artefact_counts_for_nothing(report, tmp_path):
    before = report().summary
    with closing(sqlite3.connect(tmp_path / "data/history.sqlite3")) as database, database:
        database.execute(
            "UPDATE events SET verdict = 'artefact'"
            " WHERE kind IN ('asystole', 'ventricular_tachycardia')"
        )
    page = report()
    assert before["ventricular_beats"] > 15 and before["highest_heart_rate_bpm"] > 130
    assert (page.summary["pauses"], page.summary["ventricular_runs"]) == (0, 0)
    assert page.summary["ventricular_beats"] < 3
    assert page.summary["highest_heart_rate_bpm"] < 90
    assert "Left out as artefact by a reviewer: 2 events" in page.text
    assert "Asystole" not in page.text and "Ventricular tachycardia" not in page.text


def test_the_table_has_a_row_for_each_patient_and_day(report, precordia):
    status, output, _ = precordia("table")
    rows = list(csv.DictReader(output.splitlines()))
    assert status == 0
    assert [(row["patient"], row["date"]) for row in rows] == [
        ("bed", "2025-10-25"),
        ("bed", "2025-10-26"),
    ]
    summary = report("--day", "2025-10-26").summary
    for name in "monitored_s", "beats", "mean_heart_rate_bpm", "ventricular_beats", "pauses":
        assert float(rows[1][name]) == summary[name]
    assert (rows[1]["asystole_events"], rows[1]["pep_ms"]) == ("1", "")


def test_a_span_is_exported_with_the_exact_samples_where_they_were_recorded(
    report, precordia, tmp_path
):
    started_at = min(RUNS)
    frames = list(Simulator(channels="ecg", speed=100, events=RUNS[started_at]).frames(RUN_S))
    recorder = Recorder(tmp_path / "data/recordings/bed", 1 << 30, started_at)
    for frame in frames:
        if 101 <= frame.start_s < 130:
            recorder.write(frame)
    recorder.close()
    span = "--from", "2025-10-25 23:58:50", "--to", "2025-10-26 00:01"
    assert precordia("export", "--patient", "bed", *span, "--out", "night.edf")[0] == 0
    with pyedflib.EdfReader(str(tmp_path / "night.edf")) as reader:
        assert reader.getStartdatetime() == datetime(2025, 10, 25, 21, 58, 50)
        onsets_s, _, texts = reader.readAnnotations()
        ecg, rate = reader.readSignal(0), round(reader.getSampleFrequency(0))
    original = np.concatenate([frame.samples[0] for frame in frames])[50 * rate : 180 * rate]
    errors = np.abs(ecg - original)
    assert errors[52 * rate : 79 * rate].max() < 2e-4 < errors.max() < 0.004
    notes = dict(zip(texts, onsets_s, strict=True))
    assert notes["mark: =Dizzy <i>"] == 10
    assert notes["asystole began"] == pytest.approx(100, abs=1)
    assert list(texts).count("beat") == pytest.approx(123 * 70 / 60, abs=10)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("report nobody --out out", "nobody"),
        ("report bed --out out --day 2020-01-01", "not admitted"),
        ("report bed --out out --day 26/10", "--day"),
        ("report bed --out out --from noon", "--from"),
        ("report bed --out out --from 2025-10-27 --to 2025-10-26", "later"),
        ("report bed --out out --admission 9", "admission 9"),
        ("report bed --out config.toml", "config.toml"),
        ("table --patient nobody", "nobody"),
        ("export --out x.edf", "--patient"),
        (
            "export --patient bed --from 2025-10-26T00:30 --to 2025-10-26T01:00 --out x.edf",
            "signal",
        ),
    ],
)
def test_bad_input_is_one_line(report, precordia, arguments, complaint):
    status, _, errors = precordia(*arguments.split())
    (line,) = errors.splitlines()
    assert status == 2 and complaint in line


def test_the_released_folder_gives_a_report_with_strips(precordia, tmp_path):
    folder = tmp_path / "data"
    shutil.copytree(shared("released/b522683/storage"), folder, copy_function=shutil.copyfile)
    for path in folder, *folder.rglob("*"):
        path.chmod(0o700)
    (tmp_path / "config.toml").write_text(CONFIG)
    assert precordia("report", "bed-1", "--out", "out")[0] == 0
    page = ReportPage(tmp_path / "out")
    assert page.summary["alerts"] == {"tachycardia": 1, "lead_off": 1}
    assert page.strip_of("Tachycardia").beats
    assert "No measurements are stored" in page.text


def test_a_stored_run_is_analysed_as_its_patient_to_its_very_end(precordia, tmp_path):
    recorder = Recorder(tmp_path / "runs", 1 << 30, datetime(2025, 1, 15, tzinfo=UTC))
    recorder.describe(RunFacts("bed-7", {"tachycardia_bpm": 60}, 1))
    for frame in Simulator(channels="ecg", speed=100).frames(30):
        recorder.write(frame)
    recorder.write(Silence(90))
    recorder.close()
    assert open_recording(recorder.run).duration_s == 90
    assert precordia("analyze", recorder.run, "--out", "out")[0] == 0
    page = ReportPage(tmp_path / "out" / recorder.run.name)
    assert (page.summary["patient"], page.summary["duration_s"]) == ("bed-7", 90)
    assert page.summary["alerts"].keys() == {"tachycardia", "no_data"}
    assert page.summary["unmonitored_s"]["link_down"] == pytest.approx(60, abs=1)
    assert (
        "precordia/bed-7/" in (tmp_path / "out" / recorder.run.name / "messages.jsonl").read_text()
    )
