from datetime import UTC, datetime

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb
from typer.testing import CliRunner
from wfdb import processing

from precordia.cli import app
from precordia.cli.export import export
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.recordings.stored.recorder import Recorder
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.files import beats_s, samples_of
from precordia.tests.support.needs import shared
from precordia.tests.support.records import pieces, record


def annotations(path):
    with pyedflib.EdfReader(str(path)) as reader:
        onsets_s, _, texts = reader.readAnnotations()
    return list(zip(onsets_s.round(4), texts, strict=True))


def write_edf(path, ecg_mv):
    signal = edfio.EdfSignal(ecg_mv.astype(float), 360, label="ECG", physical_dimension="mV")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(3.5, None, "stands up")]).write(path)
    return path


def test_a_stored_run_keeps_what_was_published(tmp_path):
    recorder = Recorder(tmp_path / "bed", 1 << 30, datetime(2024, 1, 15, tzinfo=UTC))
    for frame in pieces(record("mitdb/100", 0, 10), 36):
        recorder.write(frame)
    notes = [(0.2139, "beat"), (8.0, "battery_low raised")]
    for note in notes:
        recorder.annotate(*note)
    recorder.close()
    arguments = ["export", str(recorder.run), "--out", str(tmp_path / "new" / "run.edf")]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert annotations(tmp_path / "new" / "run.edf") == notes


def test_another_recording_is_analysed_and_keeps_its_notes(tmp_path):
    ecg_mv = record("mitdb/100", 0, 40).samples[0].copy()
    ecg_mv[360 * 25 :] = ecg_mv[360 * 25]
    source = write_edf(tmp_path / "in.edf", ecg_mv)
    export([source], tmp_path / "out.edf")
    notes = annotations(tmp_path / "out.edf")
    expected_s = beats_s(analyse(open_recording(source).events()))
    assert len(expected_s) > 25
    assert [time_s for time_s, text in notes if text == "beat"] == pytest.approx(expected_s)
    assert {"stands up", "lead_off raised"} <= {text for _, text in notes}

    export([tmp_path / "out.edf"], tmp_path / "again.edf")
    assert annotations(tmp_path / "again.edf") == notes


def test_an_export_gives_the_beats_of_its_source(tmp_path):
    pair = sorted(shared("data/exports").glob("Polar*"))
    export(pair, tmp_path / "out.edf", together=True)
    before, after = (open_recording(paths) for paths in (pair, tmp_path / "out.edf"))
    assert (after.channels, after.started_at) == (before.channels, before.started_at)
    assert beats_s(analyse(after.events())) == pytest.approx(beats_s(analyse(before.events())))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("in.edf", "itself"),
        ("link.edf", "itself"),
        ("other.edf", "no earlier"),
        (".", "not a file"),
    ],
)
def test_nothing_of_the_users_is_overwritten(tmp_path, name, cause):
    paths = [write_edf(tmp_path / f, np.sin(np.arange(3600))) for f in ("in.edf", "other.edf")]
    (tmp_path / "link.edf").symlink_to(paths[0])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(PrecordiaError, match=cause):
        export(paths[:1], tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_suffix_chooses_the_format_in_any_case_and_another_is_warned_of(tmp_path, capsys):
    source = write_edf(tmp_path / "in.edf", np.sin(np.arange(3600)))
    export([source], tmp_path / "upper.HEA")
    export([source], tmp_path / "upper.EDF")
    assert wfdb.rdheader(str(tmp_path / "upper")).sig_len == 3600
    assert "despite its name" not in capsys.readouterr().err
    export([source], tmp_path / "table.csv")
    assert "table.csv is EDF+ despite its name" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_one_wild_sample_does_not_flatten_the_rest(tmp_path, capsys, suffix):
    source = shared("data/deceptive/glitch.csv")
    export([source], out := tmp_path / f"out{suffix}")
    assert "wild samples of ecg are clipped" in capsys.readouterr().err
    before, after = (samples_of(open_recording(path), "ecg") for path in (source, out))
    assert np.sum(np.abs(after[: len(before)] - before) > 1e-3) == 1
    assert len(beats_s(analyse(open_recording(out).events()))) == 74


def test_anothers_annotation_that_reads_beat_suppresses_nothing(tmp_path):
    export([shared("data/deceptive/ann_beat.edf")], tmp_path / "out.edf")
    assert [text for _, text in annotations(tmp_path / "out.edf")].count("beat") == 74 + 1


def test_wfdb_scores_the_labelled_beats_and_reads_the_rhythms(tmp_path):
    ecg_mv = record("mitdb/119", 0, 90).samples[0]
    for _ in range(2):  # An export may replace an earlier one.
        export([write_edf(tmp_path / "in.edf", ecg_mv)], tmp_path / "out.hea")
    written = wfdb.rdrecord(tmp_path / "out")
    np.testing.assert_allclose(written.p_signal[:, 0], ecg_mv, atol=1e-3)
    digital = wfdb.rdrecord(tmp_path / "out", physical=False)
    assert digital.calc_checksum()[0] % 65536 == digital.checksum[0] % 65536
    ours = wfdb.rdann(str(tmp_path / "out"), "atr")
    theirs = wfdb.rdann(str(shared("data/mitdb") / "119"), "atr", sampto=len(ecg_mv))
    for symbol in "NV":
        pair = (marks.sample[np.equal(marks.symbol, symbol)] for marks in (theirs, ours))
        score = processing.compare_annotations(*pair, 54)
        assert min(score.sensitivity, score.positive_predictivity) > 0.9
    assert {"(N", "(B", "(T"} & set(ours.aux_note)


def test_wfdb_holds_several_rates_or_beats_alone(tmp_path):
    pair = sorted(shared("data/exports").glob("Polar*"))
    export(pair, tmp_path / "pair.hea", together=True)
    before, after = (open_recording(paths) for paths in (pair, tmp_path / "pair.hea"))
    assert (after.channels, after.started_at) == (before.channels, before.started_at)
    means = [np.nanmean(samples_of(each, "acc_y")) for each in (before, after)]
    assert means[0] == pytest.approx(means[1], abs=0.01)

    export([intervals := shared("data/brought/rr_plain_ms.txt")], tmp_path / "rr.hea")
    read_s = samples_of(open_recording(tmp_path / "rr.hea"), "rr")
    np.testing.assert_allclose(read_s, np.loadtxt(intervals) / 1000, atol=1.1e-3)


@pytest.mark.parametrize(("name", "cause"), [("100.hea", "no earlier"), ("a b.hea", "may hold")])
def test_a_wfdb_export_replaces_no_reference(tmp_path, name, cause):
    (tmp_path / "100.atr").write_text("hers")
    with pytest.raises(PrecordiaError, match=cause):
        export([shared("data/exports/plain.csv")], tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["hers"]
