from datetime import UTC, datetime

import edfio
import numpy as np
import pyedflib
import pytest

from precordia.recordings import open_recording
from precordia.recordings.export.edf import write_edf
from precordia.recordings.stored.recorder import Recorder
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import Frame
from precordia.tests.support.files import samples_of
from precordia.tests.support.records import pieces, record

START = datetime(2024, 1, 15, 9, 0, 0, 250_000, tzinfo=UTC)


def stored(folder, frames, notes=()):
    recorder = Recorder(folder / "bed", 1 << 30, START)
    for frame in sorted(frames, key=lambda frame: frame.start_s):
        recorder.write(frame)
    for note in notes:
        recorder.annotate(*note)
    recorder.close()
    return open_recording(recorder.run)


def exported(folder, frames, notes=()):
    recording = stored(folder, frames, notes)
    write_edf(recording, folder / "out.edf", lambda _: recording.annotations())
    return str(folder / "out.edf")


def annotations(path):
    with pyedflib.EdfReader(path) as reader:
        return list(zip(*reader.readAnnotations(), strict=True))


def test_a_real_record_with_an_offset_survives(tmp_path):
    whole = record("vhd/up03", 0, 40)
    samples = whole.samples.copy()
    samples[0] += 300
    path = exported(tmp_path, pieces(Frame(whole.channels, 256, 0.0, samples), 100))
    back = open_recording(path)
    assert (back.channels, back.started_at, back.warnings) == (whole.channels, START, [])
    with pyedflib.EdfReader(path) as reader:
        for row, channel in enumerate(whole.channels):
            step = np.ptp(samples[row]) / 30_000
            np.testing.assert_allclose(reader.readSignal(row), samples[row], atol=step, rtol=0)
            np.testing.assert_allclose(samples_of(back, channel), samples[row], atol=step, rtol=0)


@pytest.mark.parametrize("times_s", [np.linspace(0, 59, 350), np.full(350, 59.5)])
def test_350_annotations_in_a_minute(tmp_path, times_s):
    notes = [
        (round(t, 3), f"{n:03d} ü " + "long " * (n % 20) + "end") for n, t in enumerate(times_s)
    ]
    path = exported(tmp_path, [Frame(("ecg",), 130, 0.0, np.zeros(7800))], notes)
    by_edfio = [(note.onset, note.text) for note in edfio.read_edf(path).annotations]
    by_pyedflib = [(onset_s, text) for onset_s, _, text in annotations(path)]
    for back in (by_pyedflib, by_edfio, open_recording(path).annotations()):
        assert [(round(time_s, 3), text) for time_s, text in back] == notes


def test_gaps_and_unequal_lengths_are_padded_and_annotated(tmp_path):
    ecg = np.ones(6000)
    ecg[4000:4100] = np.nan
    frames = pieces(Frame(("ecg",), 100, 0.0, ecg), 100)
    sound = pieces(Frame(("pcg",), 44_100, 2.0, np.full(3 * 44_100, 0.25)), 4410)
    path = exported(tmp_path, [*frames[:10], *frames[35:], *sound])
    assert annotations(path) == [
        (0, 2, "gap: pcg"),
        (5, 55, "gap: pcg"),
        (10, 25, "gap: ecg"),
        (40, 1, "gap: ecg"),
    ]
    ecg[1000:3500] = np.nan
    back = open_recording(path)
    np.testing.assert_allclose(samples_of(back, "ecg"), ecg, atol=1e-5)
    np.testing.assert_allclose(samples_of(back, "pcg", 2, 5), 0.25, atol=1e-5)


def test_a_drifting_clock_is_put_on_the_grid(tmp_path):
    time_s = np.arange(8000) / 130.3 + 0.0031
    path = exported(tmp_path, pieces(Frame(("ecg",), 130.3, time_s[0], np.sin(40 * time_s)), 73))
    read = samples_of(open_recording(path), "ecg", 1, 60)
    np.testing.assert_allclose(read, np.sin(40 * np.arange(130, 7800) / 130), atol=2e-3)


def test_intervals_alone_give_annotations_alone(tmp_path):
    path = exported(tmp_path, [Frame(("rr",), 0, 0.0, np.full(5, 0.8))], [(0.8, "beat")])
    assert annotations(path) == [(0.8, -1, "beat")]


def test_a_failure_leaves_the_earlier_export_and_no_half_file(tmp_path):
    path = exported(tmp_path, [Frame(("ecg",), 130, 0.0, np.zeros(260))])
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}

    def fail(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(PrecordiaError, match=r"out\.edf.*No space left"):
        write_edf(open_recording(path), tmp_path / "out.edf", fail)
    assert {file: file.read_bytes() for file in tmp_path.glob("*.*")} == before
