from datetime import UTC, datetime

import edfio
import numpy as np
import pyedflib
import pytest
from typer.testing import CliRunner

from precordia.cli import app
from precordia.cli.export import export
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.recordings.stored.recorder import Recorder
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.files import beats_s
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
