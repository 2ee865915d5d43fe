"""WFDB, EDF, BDF and sound files."""

from contextlib import suppress
from datetime import UTC, datetime

import edfio
import numpy as np
import pyedflib
import pytest
import soundfile
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from precordia.recordings import open_recording
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import MOTION
from precordia.tests.support.files import frames_of, gaps_of, samples_of, times_of
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record

WAVE = np.sin(np.arange(5000) / 7)  # 20 s at 250 Hz


def write_wfdb(folder, names=("V1", "II"), fmt="16", name="r", units="mV"):
    signals = np.column_stack([WAVE * (n + 1) for n in range(len(names))])
    count = len(names)
    wfdb.wrsamp(
        name, 250, [units] * count, list(names), signals, fmt=[fmt] * count, write_dir=str(folder)
    )
    return folder / f"{name}.hea"


def write_edf(path, *signals):
    signals = signals or [edfio.EdfSignal(WAVE * 1000, 250, label="ECG", physical_dimension="uV")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(3.5, None, "stands up")]).write(path)
    return path


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


@pytest.mark.parametrize("folder", ["mitdb", "cinc2014", "tele"])
def test_every_public_ecg_opens_without_flags(folder):
    recordings = [open_recording(path) for path in shared(f"data/{folder}").glob("*.hea")]
    assert {(r.channels, *r.warnings) for r in recordings} == {(("ecg",),)}


@pytest.mark.parametrize("suffix", [".hea", ".dat", ""])
def test_a_span_of_a_real_record(suffix):
    recording = open_recording(shared("data/vhd/up03.hea").with_suffix(suffix))
    assert (recording.name, recording.channels) == ("up03", ("ecg", *MOTION))
    frames = list(recording.events(100, 160))
    assert (frames[0].start_s, frames[-1].end_s, gaps_of(frames)) == (100, 160, [])
    read = np.concatenate([frame.samples for frame in frames], axis=1)
    np.testing.assert_allclose(read, record("vhd/up03", 100, 160).samples, rtol=1e-6)


def test_several_rates_are_interleaved_on_one_clock():
    recording = open_recording(shared("data/senssmarttech/s02_rest_1.edf"))
    assert recording.channels == ("ecg", "acc_z", "pcg")
    frames = list(recording.events())
    assert [f.start_s for f in frames] == sorted(f.start_s for f in frames)
    assert {(f.end_s - f.start_s, f.clock) for f in frames} == {(1, frames[0].clock)}
    assert np.abs(samples_of(recording, "pcg")).max() <= 1


@pytest.mark.parametrize(
    ("mapping", "gain"), [(None, 2), ({"ECG": "v1"}, 1), ({"ecg": "1:V"}, 1e3)]
)
def test_lead_two_unless_mapped(tmp_path, mapping, gain):
    recording = open_recording(write_wfdb(tmp_path), mapping=mapping)
    np.testing.assert_allclose(samples_of(recording, "ecg") / gain, WAVE, atol=1e-3)


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"ecg": "V9"}, "names no column; there are columns 1 'V1', 2 'II'"),
        ({"eeg": "1"}, "'eeg' is not one of"),
        ({"ecg": "1:kg"}, "units of ecg are mV"),
    ],
)
def test_a_wrong_mapping_is_named(tmp_path, mapping, cause):
    with pytest.raises(PrecordiaError, match=cause):
        open_recording(write_wfdb(tmp_path), mapping=mapping)


def test_another_signal_is_not_taken_for_an_ecg(tmp_path):
    with pytest.raises(PrecordiaError, match=r"'EEG C3'.*--map"):
        open_recording(write_wfdb(tmp_path, ["EEG C3", "ABP"]))


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_wfdb_record_cut_short(tmp_path, fmt):
    header = write_wfdb(tmp_path, ["II"], fmt)
    cut(tmp_path / "r.dat", 0.95)
    recording = open_recording(header)
    read = samples_of(recording, "ecg")
    assert 4000 <= len(read) <= 4750
    np.testing.assert_allclose(read, WAVE[: len(read)], atol=1e-3)
    assert "cut short" in recording.warnings[0]


def test_wfdb_without_a_length_in_a_folder_named_like_a_pattern(tmp_path):
    (folder := tmp_path / "visit [1]*").mkdir()
    header = write_wfdb(folder)
    header.write_text(header.read_text().replace("250 5000", "250"))
    assert len(samples_of(open_recording(header), "ecg", 5, 15)) == 2500


def test_wfdb_in_segments(tmp_path):
    write_wfdb(tmp_path, name="a")
    write_wfdb(tmp_path, name="b")
    (tmp_path / "all.hea").write_text("all/2 2 250 10000\na 5000\nb 5000\n")
    read = samples_of(open_recording(tmp_path / "all.hea"), "ecg")
    np.testing.assert_allclose(read, np.tile(2 * WAVE, 2), atol=1e-3)


def test_wfdb_with_two_rates(tmp_path):
    (tmp_path / "r.hea").write_text(
        "r 2 125 1000 09:30:00 15/01/2024\n"
        "r.dat 16x2 100/mV 16 0 0 0 0 ECG\nr.dat 16 10/g 16 0 0 0 0 SCG\n"
    )
    np.tile(np.array([100, 200, 10], "<i2"), 1000).tofile(tmp_path / "r.dat")
    recording = open_recording(tmp_path / "r.hea")
    assert recording.started_at == datetime(2024, 1, 15, 9, 30, tzinfo=UTC)
    assert samples_of(recording, "ecg").tolist() == [1, 2] * 1000
    assert samples_of(recording, "acc_z") == pytest.approx([9.80665] * 1000)


def test_missing_things_are_named(tmp_path):
    header = write_wfdb(tmp_path)
    (tmp_path / "r.dat").unlink()
    (tmp_path / "empty.csv").touch()
    causes = {header: r"r\.dat: no such file", "x.hea": "no such file", "empty.csv": "is empty"}
    for name, cause in (causes | {".": "no stored run"}).items():
        with pytest.raises(PrecordiaError, match=cause):
            open_recording(tmp_path / name)


def test_edf_units_and_annotations(tmp_path):
    recording = open_recording(write_edf(tmp_path / "r.edf"))
    np.testing.assert_allclose(samples_of(recording, "ecg", 2.5, 7), WAVE[625:1750], atol=1e-4)
    assert (list(recording.annotations()), recording.warnings) == ([(3.5, "stands up")], [])


def test_bdf(tmp_path):
    header = pyedflib.highlevel.make_signal_header("EKG", "mV", 250, -2, 2, -(2**23), 2**23 - 1)
    dated = pyedflib.highlevel.make_header(startdate=datetime(2024, 1, 15, 9))
    pyedflib.highlevel.write_edf(str(tmp_path / "r.bdf"), [WAVE], [header], dated)
    recording = open_recording(tmp_path / "r.bdf")
    np.testing.assert_allclose(samples_of(recording, "ecg"), WAVE, atol=1e-6)
    assert recording.started_at == datetime(2024, 1, 15, 9, tzinfo=UTC)


def test_discontinuous_edf(tmp_path):
    data = write_edf(tmp_path / "r.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 30))
    (tmp_path / "r.edf").write_bytes(data)
    recording = open_recording(tmp_path / "r.edf")
    assert (gaps_of(frames_of(recording, "ecg")), recording.duration_s) == ([(10, 30)], 50)


@pytest.mark.parametrize(("stated", "share", "whole"), [(20, 0.56, 10), (-1, 1, 20), (7, 1, 20)])
def test_an_edf_that_disagrees_with_its_header(tmp_path, stated, share, whole):
    path = write_edf(tmp_path / "r.edf")
    data = path.read_bytes()
    path.write_bytes(data[:236] + b"%-8d" % stated + data[244:])
    cut(path, share)
    recording = open_recording(path)
    np.testing.assert_allclose(samples_of(recording, "ecg"), WAVE[: 250 * whole], atol=1e-4)
    assert f"states {stated} records, but it holds {whole}" in recording.warnings[0]


@pytest.mark.parametrize(("share", "cause"), [(0.03, "header is cut"), (0.08, "no whole record")])
def test_an_edf_with_nothing_whole(tmp_path, share, cause):
    cut(write_edf(tmp_path / "r.edf"), share)
    with pytest.raises(PrecordiaError, match=cause):
        open_recording(tmp_path / "r.edf")


@pytest.mark.parametrize("name", ["s.wav", "s.flac"])
def test_sound_is_pcg_and_is_read_as_far_as_it_goes(tmp_path, name):
    sound = np.tile(WAVE, 8) / 2
    soundfile.write(tmp_path / name, sound, 4000)
    recording = open_recording(tmp_path / name)
    np.testing.assert_allclose(samples_of(recording, "pcg", 1, 3), sound[4000:12000], atol=1e-4)
    assert (recording.duration_s, recording.warnings) == (10, [])
    cut(tmp_path / name, 0.5)
    recording = open_recording(tmp_path / name)
    assert 12_000 <= len(samples_of(recording, "pcg")) <= 20_000
    assert len(recording.warnings) == 1


def test_a_signalling_nan_in_a_wav_is_a_gap(tmp_path):
    """Found by fuzzing: converting it gave a warning."""
    soundfile.write(path := tmp_path / "s.wav", WAVE / 2, 4000, "FLOAT")
    path.write_bytes(path.read_bytes()[:-4] + b"\1\0\x80\x7f")
    assert np.isnan(samples_of(open_recording(path), "pcg")[-1])


def test_a_wav_whose_recorder_never_wrote_its_length(tmp_path):
    soundfile.write(path := tmp_path / "s.wav", WAVE / 2, 4000)
    data = path.read_bytes()
    path.write_bytes(data[:4] + bytes(4) + data[8:40] + bytes(4) + data[44:])
    recording = open_recording(path)
    np.testing.assert_allclose(samples_of(recording, "pcg"), WAVE / 2, atol=1e-4)
    assert "not what its header says" in recording.warnings[0]


def test_a_fast_ecg_beside_a_sound_is_averaged_down(tmp_path):
    time_s = np.arange(3 * 44_100) / 44_100
    soundfile.write(tmp_path / "s.wav", np.sin(np.outer(time_s, (900, 30))), 44_100, "FLOAT")
    recording = open_recording(tmp_path / "s.wav", mapping={"pcg": "left", "ecg": "2"})
    frames = frames_of(recording, "ecg")
    assert (round(frames[0].rate_hz), gaps_of(frames)) == (1002, [])
    np.testing.assert_allclose(
        samples_of(recording, "ecg"), np.sin(30 * times_of(frames)), atol=1e-3
    )
    assert len(samples_of(recording, "pcg")) == len(time_s)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    soundfile.write(folder / "s.wav", WAVE, 4000)
    paths = [write_wfdb(folder), write_edf(folder / "r.edf"), folder / "s.wav"]
    return [(path, path.read_bytes()) for path in paths]


@pytest.mark.parametrize("which", range(3))
@given(st.lists(st.tuples(st.integers(0, 767), st.sampled_from(b"09-. \n\0\xffe")), max_size=6))
def test_a_damaged_header_reads_or_gives_one_line(originals, which, changes):
    path, data = originals[which]
    damaged = bytearray(data)
    for place, byte in changes:
        damaged[place % (44 if path.suffix == ".wav" else len(data))] = byte
    path.write_bytes(damaged)
    with suppress(PrecordiaError):
        assert not any(np.isinf(frame.samples).any() for frame in open_recording(path).events())
