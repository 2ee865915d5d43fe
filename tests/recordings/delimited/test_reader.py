import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.files import beats_s, frames_of, gaps_of, samples_of
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record

NINE = datetime(2024, 1, 15, 9, tzinfo=UTC)
POLAR = [f"Polar_H10_00000000_20240115_09000{end}.txt" for end in ("0_ECG", "2_ACC")]
ECG_UV = np.round(1500 * np.sin(np.arange(1000) / 9) ** 9)  # 4 s at 250 Hz
CLEAN = "time_s,ecg\n" + "".join(f"{n / 250:.3f},{uv / 1000:.3f}\n" for n, uv in enumerate(ECG_UV))


def export(*names):
    return open_recording([shared(f"data/exports/{name}") for name in names])


def opened(tmp_path, text, encoding="utf-8", name="r.csv", **flags):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return open_recording(tmp_path / name, **flags)


def lines(header, row):
    return "\n".join([header, *(row(n, int(uv)) for n, uv in enumerate(ECG_UV))]) + "\n"


def qrs_size(half_minute):
    """The spread of the changes over 30 ms, which baseline wander hardly touches."""
    lag = round(len(half_minute) / 1000)
    return np.std(half_minute[lag:] - half_minute[:-lag])


def assert_is_the_ecg(recording):
    frames = frames_of(recording, "ecg")
    assert ({f.rate_hz for f in frames}, frames[0].start_s, gaps_of(frames)) == ({250}, 0, [])
    np.testing.assert_allclose(samples_of(recording, "ecg"), ECG_UV / 1000, atol=1e-6)


@pytest.mark.parametrize(
    ("names", "started_at"),
    [
        (POLAR, NINE),
        (["ecglogger.csv"], NINE),
        (["movesense_ecg.csv"], None),
        (["opensignals.txt"], NINE),
        (["plain.csv"], None),
        (["shimmer_consensys.csv"], NINE),
    ],
)
def test_loggers_exports_give_the_expected_beats(names, started_at):
    recording = export(*names)
    expected_s = np.loadtxt(shared("data/exports/expected_beats.csv"), skiprows=1)
    found_s = beats_s(analyse(recording.events()))
    np.testing.assert_allclose(found_s, expected_s, atol=0.05)
    assert (recording.started_at, recording.warnings) == (started_at, [])
    assert recording.duration_s == pytest.approx(30, abs=0.5)
    # Each holds the same ECG, in its own unit.
    plain_mv = np.loadtxt(shared("data/exports/plain.csv"), delimiter=",", skiprows=1, usecols=1)
    assert qrs_size(samples_of(recording, "ecg")) == pytest.approx(qrs_size(plain_mv), rel=0.1)


def test_polars_pair_shares_a_clock_and_keeps_its_offset():
    recording = export(*reversed(POLAR))
    ecg, acc = frames_of(recording, "ecg")[0], frames_of(recording, "acc_y")[0]
    assert (ecg.start_s, acc.start_s, acc.clock, recording.started_at) == (0, 2, ecg.clock, NINE)
    assert acc.samples[1].mean() == pytest.approx(record("vhd/up03").samples[2].mean(), abs=0.3)


def test_two_devices_are_aligned_by_date_but_share_no_clock():
    recording = export("ecglogger.csv", POLAR[1])
    ecg, acc = frames_of(recording, "ecg")[0], frames_of(recording, "acc_y")[0]
    assert (acc.start_s, acc.clock == ecg.clock) == (2, False)
    assert export("phone_accelerometer.csv").channels == ("acc_x", "acc_y", "acc_z")


def test_files_hours_apart_are_not_together(tmp_path):
    for name, hour in (("a", 0), ("b", 2)):
        text = lines("time,ecg", lambda n, uv, hour=hour: f"{1.7e12 + 3.6e6 * hour + 4 * n},{uv}")
        (tmp_path / name).write_text(text)
    with pytest.raises(PrecordiaError, match="starts 120 min after"):
        open_recording([tmp_path / "a", tmp_path / "b"])


SAVED = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , ").upper(),
    "quoted decimal commas": re.sub(r"([^,\n]+)", r'"\1"', CLEAN).replace(".", ","),
    "title": "Patient 7, visit 2\n15/01/2024\n\n" + CLEAN,
    "commented header": "# made by a script\n# " + CLEAN,
    "empty rows": CLEAN.replace("\n1.0", "\n\n,\n1.0"),
    "repeated header": CLEAN.replace("\n2.000", "\ntime_s,ecg\n2.000"),
    "totals": CLEAN + "Total,123.4\n",
    "old Mac": CLEAN.replace("\n", "\r"),
    "no header": CLEAN.partition("\n")[2],
    "units row": lines("'Elapsed time','MLII'\n's','uV'", lambda n, uv: f"{n / 250},{uv}"),
    "thousands": lines("t [ms];ECG (µV)", lambda n, uv: f"{4 * n:,};{uv:,}"),
    "no units": lines("timestamp,value", lambda n, uv: f"{4 * n},{uv}"),
    "volts": lines("index,micros,ecg", lambda n, uv: f"{n},{4000 * n},{uv / 1e6}"),
    "stated rate": lines("Sample Rate,250 hertz\nLead,Lead I\n", lambda n, uv: f"{uv}"),
    "one column": lines("# fs = 250\necg", lambda n, uv: f"{uv / 1000}".replace(".", ",")),
    "notes": lines("t,note,ecg", lambda n, uv: f'{n / 250},"a, b",{uv / 1000}'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(tmp_path, form):
    assert_is_the_ecg(opened(tmp_path, SAVED[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    recording = opened(tmp_path, SAVED["thousands"].replace("\n", "\r\n"), encoding)
    assert_is_the_ecg(recording)
    assert recording.warnings == []


@pytest.mark.parametrize(
    ("pattern", "is_dated"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f+00:00", True),
        ("%d.%m.%Y %H:%M:%S,%f", True),
        ("%m/%d/%Y %I:%M:%S.%f %p", True),
        ("%H:%M:%S.%f", False),
        ("%M:%S.%f", False),
    ],
)
def test_dates_across_midnight(tmp_path, pattern, is_dated):
    start = datetime(2024, 1, 31, 23, 59, 58, tzinfo=UTC)
    text = lines(
        "when;ecg_uV", lambda n, uv: f"{start + timedelta(seconds=n / 250):{pattern}};{uv}"
    )
    recording = opened(tmp_path, text)
    assert_is_the_ecg(recording)
    assert recording.started_at == (start if is_dated else None)


def test_an_ambiguous_date_is_not_guessed(tmp_path):
    text = lines("time,ecg_uV", lambda n, uv: f"01/02/2024 09:00:{n / 250:06.3f},{uv}")
    recording = opened(tmp_path, text)
    assert_is_the_ecg(recording)
    assert recording.started_at is None
    assert "ambiguous" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "flag", "flags"),
    [
        (lines("ecg_uV", lambda n, uv: f"{uv}"), "--rate", {"rate_hz": 250}),
        (lines("time,ecg_uV", lambda n, uv: f"{n},{uv}"), "--rate", {"rate_hz": 250}),
        (
            lines("t [s],ecg_uV", lambda n, uv: f"{4 * n},{uv}"),
            "time=",
            {"mapping": {"time": "t:ms"}},
        ),
        (lines("t,A0,A1", lambda n, uv: f"{4 * n},1,{uv}"), "--map", {"mapping": {"ecg": "a1:uV"}}),
    ],
    ids=["no times", "a counter", "a wrong unit", "no names"],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, text, flag, flags):
    with pytest.raises(PrecordiaError, match=rf"r\.csv.*{flag}"):
        opened(tmp_path, text)
    assert_is_the_ecg(opened(tmp_path, text, **flags))


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("1," * 40_000, {}, "limit of 65,536 characters"),
        (("1," * 600 + "\n") * 5, {}, "the limit is 512"),
        (CLEAN, {"rate_hz": 1e9}, "outside the limits"),
        (CLEAN, {"rate_hz": float("nan")}, "outside the limits"),
        (CLEAN, {"rate_hz": 50}, "at least 100"),
        (CLEAN.replace(".", ","), {}, "both separator and decimal mark"),
        (lines("t,ecg", lambda n, uv: f"{4 - n / 250},{uv}"), {}, "runs backwards"),
        ("time,ecg\n", {}, "no rows of numbers"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, text, flags, cause):
    with pytest.raises(PrecordiaError, match=cause):
        opened(tmp_path, text, **flags)


def test_a_bad_cell_is_a_gap_and_is_named(tmp_path):
    recording = opened(tmp_path, re.sub(r"\n2.000,.*", "\n2.000,#REF!", CLEAN))
    assert np.flatnonzero(np.isnan(samples_of(recording, "ecg"))).tolist() == [500]
    assert "line 502: '#REF!'" in recording.warnings[0]


@pytest.mark.parametrize(("header", "row"), [("t,ecg", "{t},"), ("# fs=250\necg", "NaN")])
def test_a_long_start_without_values(tmp_path, header, row):
    rows = [row.format(t=n / 250) for n in range(2500)]
    rows += [row.format(t=n / 250).replace("NaN", "") + "1.5" for n in range(2500, 3000)]
    ecg_mv = samples_of(opened(tmp_path, "\n".join([header, *rows])), "ecg")
    np.testing.assert_array_equal(ecg_mv, [np.nan] * 2500 + [1.5] * 500)


def test_ten_seconds_of_every_minute(tmp_path):
    rows = [f"{4 * n + n // 2500 * 50_000},{n % 3}" for n in range(20_000)]
    frames = frames_of(opened(tmp_path, "\n".join(["time,ecg", *rows])), "ecg")
    assert gaps_of(frames) == [pytest.approx((60 * n + 10, 50)) for n in range(7)]


def test_a_slower_sensor_in_some_of_the_rows(tmp_path):
    text = lines("t,ecg_uV,acc_z [g]", lambda n, uv: f"{n / 250},{uv},{'1' * (n % 5 == 2)}")
    recording = opened(tmp_path, text)
    assert_is_the_ecg(recording)
    first = frames_of(recording, "acc_z")[0]
    assert (first.start_s, first.rate_hz, first.samples[0, 0]) == pytest.approx(
        (0.008, 50, 9.80665)
    )


def test_intervals_alone_with_a_hole(tmp_path):
    stamps_s = [0.8 * n + 20 * (n >= 30) + 0.3 * (n % 2) for n in range(60)]
    rows = [f"{NINE + timedelta(seconds=stamp_s):%FT%T.%f};800" for stamp_s in stamps_s]
    recording = opened(tmp_path, "\n".join(["Phone timestamp;RR-interval [ms]", *rows]))
    assert samples_of(recording, "rr") == pytest.approx([0.8] * 60)
    assert gaps_of(frames_of(recording, "rr")) == [pytest.approx((24, 20), abs=0.1)]
    assert samples_of(opened(tmp_path, "rr\n812\n790\n"), "rr") == pytest.approx([0.812, 0.79])


def test_a_file_of_many_pieces(tmp_path):
    values = np.arange(150_000) % 977
    text = "t_ms,ecg_mV\r\n" + "".join(f"{4 * n},{value}\r\n" for n, value in enumerate(values))
    recording = opened(tmp_path, text, "utf-16")
    assert np.array_equal(samples_of(recording, "ecg"), values)
    assert np.array_equal(samples_of(recording, "ecg", 400, 402), values[100_000:100_500])


@given(
    st.lists(st.tuples(st.integers(0, 400), st.text('0159-.,;:"\n\t e#\0', max_size=9)), max_size=9)
)
def test_damaged_text_reads_or_gives_one_line(tmp_path_factory, changes):
    text = CLEAN[:400]
    for place, insertion in changes:
        text = text[:place] + insertion + text[place + 3 :]
    with suppress(PrecordiaError):
        frames = list(opened(tmp_path_factory.mktemp("text"), text).events())
        assert all(length_s > 0 for _, length_s in gaps_of(frames))


def test_slow_and_erratic_stamps_are_refused_for_their_rate(tmp_path):
    """Found by fuzzing: their rate was rounded to 0 Hz, and divided by."""
    stamps = ["1:59.028", "111:59:59.000", *(f"11:59:59.{4 * n:03}" for n in range(1, 9))]
    with pytest.raises(PrecordiaError, match="sample rate"):
        opened(tmp_path, "time|pcg\n" + "".join(f"{stamp} PM|0\n" for stamp in stamps))


@pytest.mark.parametrize("bits", ["-9999", "-1060", "NaN", "[" * 5000], ids=lambda bits: bits[:5])
def test_an_opensignals_header_with_an_impossible_resolution_is_refused(tmp_path, bits):
    header = (
        '# OpenSignals Text File Format\n# {"a": {"column": ["nSeq", "A1"], "sensor": ["ECG"], '
        '"resolution": [4, BITS], "sampling rate": 250, "device": "bitalino"}}\n# EndOfHeader'
    )
    text = lines(header, lambda n, uv: f"{n % 16}\t{512 + uv // 4}")
    assert opened(tmp_path, text.replace("BITS", "10")).channels == ("ecg",)
    with pytest.raises(PrecordiaError, match="OpenSignals header is damaged"):
        opened(tmp_path, text.replace("BITS", bits))
