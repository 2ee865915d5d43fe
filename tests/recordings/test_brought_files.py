"""Files in the layouts of other people's devices and programs."""

import csv
import gzip
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
import scipy.io
import soundfile
import wfdb
from scipy.signal import resample_poly

from precordia.recordings import open_recording
from precordia.stream.errors import PrecordiaError
from precordia.tests.support import layouts
from precordia.tests.support.files import frames_of, gaps_of, samples_of
from precordia.tests.support.needs import shared
from precordia.tests.support.plugins import write_plugin
from precordia.tests.support.records import record, reference_beats_s

NINE = datetime(2024, 1, 15, 9, tzinfo=UTC)


@pytest.fixture(scope="module")
def ecg_uv():
    """Twelve seconds of a real ECG at 250 Hz."""
    return np.round(1000 * resample_poly(record("mitdb/103", 0, 12).samples[0], 25, 36))


@pytest.fixture
def saved(tmp_path):
    def save(name, content, **flags):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(tmp_path / name, **flags)

    return save


def assert_holds(recording, ecg_uv):
    assert {frame.rate_hz for frame in frames_of(recording, "ecg")} == {250}
    np.testing.assert_allclose(samples_of(recording, "ecg"), ecg_uv / 1000, atol=1e-4)


def test_each_reference_file_gives_its_signal_with_no_flags(subtests):
    folder = shared("data/brought")
    intervals_s = np.loadtxt(folder / "rr_plain_ms.txt") / 1000
    waves = {"ecg": folder / "matlab.mat", "pcg": folder / "stethoscope.wav"}
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        with subtests.test(row["file"]):
            if row["signal"].startswith("none"):
                with pytest.raises(PrecordiaError, match="no heart signal"):
                    open_recording(folder / row["file"])
                continue
            recording = open_recording(folder / row["file"])
            channel = row["signal"] if row["signal"] in waves else "rr"
            assert recording.channels == (channel,)
            assert recording.duration_s == pytest.approx(float(row["duration_s"]), abs=0.1)
            frames, values = frames_of(recording, channel), samples_of(recording, channel)
            assert not gaps_of(frames)
            if channel == "rr":
                np.testing.assert_allclose(values, intervals_s, atol=1.1e-3)
            else:  # They all hold the same wave, each in its own unit.
                assert frames[0].rate_hz == pytest.approx(float(row["rate_hz"]))
                size = np.std(samples_of(open_recording(waves[channel]), channel))
                assert np.std(values) == pytest.approx(size, rel=0.35)


@pytest.mark.parametrize("vendor", layouts.vendor_texts([0]))
def test_other_forms_of_the_vendors_exports(saved, ecg_uv, vendor):
    recording = saved("export.txt", layouts.vendor_texts(ecg_uv)[vendor].replace("\n", "\r\n"))
    assert_holds(recording, ecg_uv)
    is_undated = vendor.startswith(("biopac", "biosppy", "sparse_times"))
    assert recording.started_at == (None if is_undated else NINE)


def test_a_note_may_hold_separators_and_numbers(saved, ecg_uv):
    for note in ("17 C, 83 um, 79 m, No 55", "1; 2; 3 | 4"):
        rows = "".join(f'{n / 250},{uv},"{note}"\n' for n, uv in enumerate(ecg_uv))
        assert_holds(saved("r.csv", f"time_s,ecg_uV,note\n{rows}"), ecg_uv)


def test_a_section_after_a_polar_files_beats_adds_no_interval(saved):
    beats = "[Params]\nVersion=106\nInterval=238\n\n[HRData]\n" + "810\n790\n" * 30
    recording = saved("r.hrm", f"{beats}\n[Trip]\n870\n1400\n")
    np.testing.assert_allclose(samples_of(recording, "rr"), [0.81, 0.79] * 30, atol=1e-6)


def test_a_polar_file_of_heart_rates_is_refused(saved):
    with pytest.raises(PrecordiaError, match="averaged heart rates"):
        saved("r.hrm", "[Params]\nVersion=106\nInterval=5\n\n[HRData]\n" + "71\n72\n" * 50)


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("", "{rr_s:.3f}", {}),
        ("", "{rr_ms}", {"rate_hz": 1000}),
        ("", "{time_s:.3f}\t{rr_ms}", {}),
        ("Var1,Var2\n", "{time_s:.0f},{rr_s:.3f}", {}),
        ("time\n", "{time_s:.3f}", {}),
        ("R peaks (s)\n", "{time_s:.3f}", {}),
        ("beat,value\n", "{number},{rr_ms}", {}),
        ("i,v\n", "{number},{rr_ms}", {}),
        ("", "{time_s:.3f}", {"mapping": {"rr": "1"}}),
        ("", "{sample}", {"rate_hz": 360}),
        ("", "{rr_ms}\t{time_s:.3f}", {}),
        ("Intervalle RR\n", "{rr_ms}", {}),
        ("RR intervals in ms\n", "{rr_ms}", {}),
        ("RR (µs)\n", "{rr_ms}000", {}),
        ("ms\n", "{rr_ms}", {}),
        ("beat,time\n", "{number},{time_s:.3f}", {}),
        ("r_peak,amplitude\n", "{time_s:.3f},1.{rr_ms}", {}),
        ("value,timestamp,event\n", "{rr_ms},{time_s:.3f},IBI\n420,{time_s:.3f},HRV", {}),
    ],
)
def test_heartbeats_are_never_taken_for_a_waveform(saved, header, row, flags):
    times_s = reference_beats_s("mitdb/119")[:200]
    intervals_s = np.diff(times_s, prepend=times_s[0] - 0.9)
    rows = [
        row.format(number=n, time_s=t, rr_s=rr, rr_ms=round(1000 * rr), sample=round(360 * t))
        for n, (t, rr) in enumerate(zip(times_s, intervals_s, strict=True))
    ]
    recording = saved("beats.txt", header + "\n".join(rows), **flags)
    np.testing.assert_allclose(samples_of(recording, "rr")[-199:], intervals_s[1:], atol=1.1e-3)


@pytest.mark.parametrize("cell", ['"812,790"', "812 790", '"[812, 790]"'])
@pytest.mark.parametrize("single", ["801", None])
def test_several_intervals_in_one_cell(saved, cell, single):
    cells = [cell, single or cell] * 20
    text = "average,rrData\n" + "".join(f"74.5,{each}\n" for each in cells)
    expected_s = [0.812, 0.79, 0.801] * 20 if single else [0.812, 0.79] * 40
    assert samples_of(saved("r.csv", text), "rr") == pytest.approx(expected_s)


def test_intervals_with_a_decimal_comma_are_not_lists(saved):
    intervals_ms = np.arange(800, 900) / 1.024
    text = "RR;x\n" + "".join(f"{ms:.3f};0\n" for ms in intervals_ms).replace(".", ",")
    assert samples_of(saved("r.csv", text), "rr") == pytest.approx(intervals_ms / 1000)


@pytest.mark.parametrize("count", [7, 200])
def test_the_times_of_paced_beats_under_the_name_rr(saved, count):
    text = "RR\n" + "".join(f"{0.857 * n:.3f}\n" for n in range(1, count + 1))
    assert samples_of(saved("r.csv", text), "rr") == pytest.approx([0.857] * (count - 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,HR,RR\n" + "".join(f"{n},70,{14 + n % 3}\n" for n in range(60)), "respiration"),
        ("time,HR,RR\n" + "".join(f"{n},70,{24 + n % 3}\n" for n in range(60)), "respiration"),
        ("1705309200.000000\n4.000000\n" + "0.81\n0.83\n0.79\n" * 99, "IBI.csv"),
        ("812 790 801 820\n" * 40, "each interval on a line of its own"),
    ],
    ids=["slow breathing", "fast breathing", "skin conductance", "wrapped lines"],
)
def test_what_only_resembles_a_column_of_intervals_is_refused(saved, text, cause):
    with pytest.raises(PrecordiaError, match=cause):
        saved("r.csv", text)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Var1,Var2", "{uv},{time_s}"),
        ('"","V1","V2"', '"{n}",{time_s},{uv}'),
        ("Время, с;ЭКГ, мкВ", "{time_s};{uv}"),
        ("時間,心電図", "{time_s},{uv}"),
        ("Χρόνος,Σήμα", "{time_s},{uv}"),
        ("Χρόνος [ms],Σήμα", "{time_ms},{uv}"),
        ("Abtastrate: 250 Hz\nEKG", "{uv}"),
        ("marker,time,ecg", "{marker},{time_s},{uv}"),
        ("time,ECG1,ECG2", "{time_s},{noise},{uv}"),
        ("time,RR,A0", "{time_s},800,{uv}"),
    ],
)
def test_an_ecg_in_any_language_and_column_order(saved, ecg_uv, header, row):
    noise, markers = np.random.default_rng(0).integers(-5, 5, len(ecg_uv)), {3: "1", 50: "go"}
    rows = [
        row.format(n=n, time_s=n / 250, time_ms=4 * n, uv=uv, noise=noise[n], marker=marker)
        for n, uv in enumerate(ecg_uv)
        for marker in [markers.get(n, "")]
    ]
    assert_holds(saved("r.csv", "\n".join([header, *rows])), ecg_uv)


@pytest.mark.parametrize("name", ["FP1F7", "C3A2", "Czref"])
def test_a_scalp_lead_is_refused_even_if_the_heart_shows_in_it(saved, ecg_uv, name):
    with pytest.raises(PrecordiaError, match="no heart signal"):
        saved("r.csv", f"t,{name}\n" + "".join(f"{n / 250},{uv}\n" for n, uv in enumerate(ecg_uv)))


@pytest.mark.parametrize("line", ["812,790,", "0.812, 0.79, ", "0,812;0,79;", "812 790 "])
def test_intervals_on_one_line(saved, line):
    assert samples_of(saved("r.txt", line * 15), "rr") == pytest.approx([0.812, 0.79] * 15)


@pytest.mark.parametrize("cells", ["1,234.5\n-16.25\n", "1.234,5\n−16,25\n", "1234;5\n-16;25\n"])
def test_apples_numbers_in_any_locale(saved, cells):
    recording = saved("r.csv", "Rate,512 hertz\nLead,Lead I\nUnit,µV\n" + cells * 5)
    assert samples_of(recording, "ecg") == pytest.approx([1.2345, -0.01625] * 5)


def test_a_converters_counts_are_not_taken_for_intervals(saved, ecg_uv):
    text = "\n".join(f"{600 + uv // 4:.0f}" for uv in ecg_uv)
    with pytest.raises(PrecordiaError, match="give --rate") as refusal:
        saved("r.txt", text)
    assert "rr=" not in str(refusal.value)
    assert saved("r.txt", text, rate_hz=250).channels == ("ecg",)


def test_of_unnamed_columns_the_ecg_is_found_and_noise_is_refused(saved, ecg_uv):
    noise = resample_poly(record("nstdb/ma", 0, 12).samples[0], 25, 36)
    rows = [f"{n / 250},{noise[n]:.3f},{uv}" for n, uv in enumerate(ecg_uv)]
    assert_holds(saved("r.csv", "\n".join(["t,A0,A1", *rows])), ecg_uv)
    with pytest.raises(PrecordiaError, match=r"no heart signal.*--map"):
        saved("r.csv", "\n".join(row.rpartition(",")[0] for row in rows))


def test_a_stereo_file_of_an_ecg_and_a_heart_sound_gives_both(tmp_path, ecg_uv):
    sound = soundfile.read(shared("data/brought/stethoscope.wav"))[0][:24_000]
    soundfile.write(tmp_path / "s.wav", np.c_[sound, resample_poly(ecg_uv, 8, 1) / 4e3], 2000)
    recording = open_recording(tmp_path / "s.wav")
    assert recording.channels == ("ecg", "pcg")
    np.testing.assert_allclose(samples_of(recording, "pcg"), sound, atol=1e-4)


def test_a_holter_file_gives_lead_two_without_its_calibration_pulses(saved, ecg_uv):
    pulses = 1000.0 * (np.arange(1750) % 250 < 25)
    leads = np.c_[np.r_[pulses, ecg_uv / 2], np.r_[pulses, ecg_uv], np.r_[pulses, 0 * ecg_uv]]
    recording = saved("r.ecg", layouts.ishne(leads, 250, (11, 6, 7)))
    first = round(250 * frames_of(recording, "ecg")[0].start_s)
    assert 1525 <= first <= 1750
    assert_holds(recording, leads[first:, 1])
    assert (recording.started_at, recording.duration_s) == (NINE, 19)
    assert_holds(saved("r.ecg", layouts.ishne(np.c_[0 * ecg_uv, ecg_uv], 250, (2, 3))), ecg_uv)


def test_kardia_with_two_leads_cut_short_or_damaged(saved, ecg_uv):
    data = layouts.kardia(ecg_uv / 2, ecg_uv)
    assert_holds(recording := saved("r.atc", data), ecg_uv)
    assert recording.started_at == NINE
    assert_holds(saved("r.atc", data[:-1004]), ecg_uv[:-500])
    with pytest.raises(PrecordiaError, match="checksum"):
        saved("r.atc", data[:-50] + b"\7" + data[-49:])


def test_biopac(saved, ecg_uv):
    channels = [("RSP100C", "Volts", 0 * ecg_uv), ("ECG100C", "mV", ecg_uv / 1000)]
    assert_holds(saved("r.acq", layouts.acq(channels, 250)), ecg_uv)


@pytest.mark.parametrize(
    "variables",
    [
        lambda uv: {"record": {"ECG_uV": uv, "info": {"SamplingRate": 250}}},
        lambda uv: {"t": np.arange(len(uv)) / 250, "x": uv},
        lambda uv: {"data": np.c_[np.arange(len(uv)) * 4, uv]},
        lambda uv: {"fs_acc": 50, "fs_ecg": 250, "ecg": uv.astype(np.int16)},
        lambda uv: {"data": np.c_[uv * 2, uv], "labels": ["EMG ", "ECG "], "isi": 4.0},
        lambda uv: {"ecg": uv, "dt": 0.004},
        lambda uv: {"signal": uv, "fsample": 250, "RR": [800, 810] * 7},
        lambda uv: {
            "data": np.r_[np.sin(np.arange(300)), uv / 1e6],
            "datastart": [[1], [-1], [301]],
            "dataend": [[300], [-1], [300 + len(uv)]],
            "samplerate": [[25], [0], [250]],
            "titles": ["Belt", "Off ", "ECG "],
            "unittext": ["V"],
            "unittextmap": [[1], [-1], [1]],
        },
    ],
    ids=["struct", "times", "matrix", "two rates", "biopac", "period", "with rr", "labchart"],
)
def test_matlab(tmp_path, ecg_uv, variables):
    scipy.io.savemat(tmp_path / "r.mat", variables(ecg_uv), do_compression=True)
    assert_holds(open_recording(tmp_path / "r.mat"), ecg_uv)


def test_excel_with_dates_behind_a_cover_sheet_and_a_sheet_of_intervals(tmp_path, ecg_uv):
    book = openpyxl.Workbook(write_only=True)
    book.create_sheet("About").append(["Visit", "the first"])
    summary = book.create_sheet("Summary")
    for row in (["RR"], [812], [790], [801]):
        summary.append(row)
    sheet = book.create_sheet("Data")
    sheet.append(["Time", "ECG (µV)"])
    for n, uv in enumerate(ecg_uv[:1000]):
        sheet.append([NINE.replace(tzinfo=None) + timedelta(seconds=n / 250), uv])
    book.save(tmp_path / "r.xlsx")
    assert_holds(recording := open_recording(tmp_path / "r.xlsx"), ecg_uv[:1000])
    assert (recording.started_at, "'Data'" in recording.warnings[0]) == (NINE, True)


@pytest.mark.parametrize(
    "date", ["09:00:00 15/01/2024", "15-Jan-2024 09:00:00", "2024-01-15T09:00", "Jan 15 2024 9:00"]
)
def test_a_wfdb_date_in_any_spelling(saved, tmp_path, ecg_uv, date):
    ecg_uv.astype("<i2").tofile(tmp_path / "r.dat")
    recording = saved("r.hea", f"r 1 250 3000 {date}\nr.dat 16 1000/mV 16 0 0 0 0 II\n")
    assert_holds(recording, ecg_uv)
    assert recording.started_at == NINE


@pytest.mark.parametrize("unit", ["µV".encode("latin-1"), "µV".encode(), "μV".encode()])
@pytest.mark.parametrize("name", ["r.hea", "R.HEA"])
def test_a_wfdb_record_in_microvolts(saved, tmp_path, ecg_uv, name, unit):
    ecg_uv.astype("<i2").tofile(tmp_path / "r.dat")
    assert_holds(saved(name, b"r 1 250 3000\nr.dat 16 1/%s 16 0 0 0 0 II\n" % unit), ecg_uv)


def test_a_record_of_annotations_alone_gives_its_beats(saved, tmp_path):
    with pytest.raises(PrecordiaError, match="it has no signal"):
        saved("r.hea", "r 0 128 0\n")
    wfdb.wrann("r", "atr", np.array([1]), ["+"], aux_note=["(N"], write_dir=str(tmp_path))
    wfdb.wrann("r", "qrs", np.array([64, 100, 192, 288]), list("N~NV"), write_dir=str(tmp_path))
    assert samples_of(open_recording(tmp_path / "r.atr"), "rr").tolist() == [1, 0.75]


def test_a_packed_file_is_named_in_its_errors_and_read_as_far_as_it_goes(saved, ecg_uv):
    with pytest.raises(PrecordiaError, match=r"r\.csv\.gz: it has no rows"):
        saved("r.csv.gz", gzip.compress(b"nothing\n"))
    with pytest.raises(PrecordiaError, match=r"r\.gz: it is an archive within an archive"):
        saved("r.gz", gzip.compress(gzip.compress(b"rr\n800\n810\n")))
    recording = saved("r.gz", gzip.compress(layouts.vendor_texts(ecg_uv)["biosppy"].encode())[:-99])
    assert 2500 < len(samples_of(recording, "ecg")) < 3000
    assert "cut short" in recording.warnings[0]


def test_files_that_unpack_past_a_limit_are_refused(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("precordia.recordings.copies.MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr("precordia.recordings.formats.audio.MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr("precordia.recordings.Reader.max_bytes", 1 << 20)
    (tmp_path / "r.gz").write_bytes(gzip.compress(bytes(2 << 20)))
    scipy.io.savemat(tmp_path / "r.mat", {"ecg": np.zeros(1 << 18)}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "r.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2 << 20))
    (tmp_path / "r.xdf").write_bytes(b"XDF:" + bytes(2 << 20))
    for path in [*tmp_path.iterdir(), shared("data/brought/stethoscope.m4a")]:
        with pytest.raises(PrecordiaError, match="limit of 1 MB"):
            open_recording(path)


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("excel.xlsx", "openpyxl"),
        ("labrecorder.xdf", "pyxdf"),
        ("rr_garmin.fit", "fitdecode"),
        ("stethoscope.m4a", "av"),
    ],
)
def test_a_missing_library_or_a_damaged_file_gives_one_line(saved, monkeypatch, name, library):
    data = shared(f"data/brought/{name}").read_bytes()
    with pytest.raises(PrecordiaError, match=name):
        saved(name, data[:16] + b"\xff" * 200)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(PrecordiaError, match=r"pip install 'precordia\[formats\]'"):
        saved(name, data)


@pytest.mark.parametrize(
    "body", ["def recognises(self, *_): return 1 / 0", "raise ImportError('no driver')"]
)
def test_a_broken_reader_is_named_and_other_files_open(saved, tmp_path, monkeypatch, caplog, body):
    source = f"from precordia.recordings import Reader\nclass Plugin(Reader):\n    {body}"
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.readers", "hers", source))
    recording = saved("r.csv", "rr\n800\n810\n")
    assert recording.channels == ("rr",)
    assert "the plug-in 'hers'" in caplog.text + "".join(recording.warnings)
