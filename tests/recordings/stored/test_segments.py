"""Records whose checksum is right and whose content is not. benchmarks/fuzz.py found each kind."""

import json
import struct
import zlib

import numpy as np
import pytest

from precordia.recordings import open_recording
from precordia.recordings.stored import segments
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import DeviceStatus, Frame, Silence

STATUS = {"time_s": 0.5, "device": "strap", "connected": True}
HEADING = {"started_at": "2024-01-15T09:00:00Z", "is_first": False, "channels": [], "devices": []}
GOOD = segments.encode(Frame(("ecg",), 250, 2.0, np.ones(250)))


def sealed(body):
    return struct.pack("<2sII", b"\xf5\xec", len(body), zlib.crc32(body)) + body


def header(**changes):
    return sealed(b"H" + json.dumps(HEADING | changes).encode())


def status(**changes):
    return sealed(b"D" + json.dumps(STATUS | changes).encode())


def frame(channels=("ecg",), rate_hz=250, start_s=0.0, value=1.0):
    return segments.encode(Frame(channels, rate_hz, start_s, np.full((len(channels), 4), value)))


def opened(folder, *records):
    (folder / "000001.precordia").write_bytes(segments.PREAMBLE + b"".join(records))
    return open_recording(folder)


UNSOUND = {
    "a frame with no time": frame(start_s=np.nan),
    "a frame aeons later": frame(start_s=1e300),
    "a rate near zero": frame(rate_hz=5e-324),
    "an unknown channel": frame(("ekg",)),
    "a channel twice": frame(("ecg", "ecg")),
    "intervals beside a waveform": frame(("rr", "ecg"), 0),
    "a negative interval": frame(("rr",), 0, value=-1),
    "an endless silence": segments.encode(Silence(np.inf)),
    "a note with no time": segments.encode(segments.Annotation(np.nan, "beat")),
    "a time as text": status(time_s="0"),
    "a time beyond any float": status(time_s=10**400),
    "a number as a name": status(device=1),
    "a charge above full": status(battery_ratio=99),
    "a charge as text": status(battery_ratio=""),
    "nesting too deep": sealed(b"D" + b"[" * 100_000),
    "no date": header(started_at=""),
    "a number as a date": header(started_at=0),
    "the last date": header(started_at="9999-12-31T23:59:59Z"),
    "a number as a channel": header(channels=[1]),
    "a list as a channel": header(channels=[[1]]),
    "an unsound device": header(devices=[STATUS | {"detail": None}]),
}


@pytest.mark.parametrize("name", UNSOUND)
def test_an_unsound_record_is_damage_and_costs_only_itself(tmp_path, name):
    recording = opened(tmp_path, header(), UNSOUND[name], GOOD)
    (kept,) = recording.events()
    assert (kept.start_s, len(kept), recording.duration_s) == (0, 250, 1)
    assert (recording.channels, recording.started_at.second) == (("ecg",), 2)
    assert not list(recording.annotations())
    assert "damaged" in recording.warnings[0]


def test_the_same_records_are_read_when_they_are_sound(tmp_path):
    recording = opened(tmp_path, header(), frame(), status(battery_ratio=1), GOOD)
    assert [type(event) for event in recording.events()] == [Frame, DeviceStatus, Frame]
    assert not recording.warnings


def test_a_run_without_a_sound_heading_is_refused(tmp_path):
    with pytest.raises(PrecordiaError, match="no whole record"):
        opened(tmp_path, UNSOUND["no date"], GOOD)


@pytest.mark.parametrize("value", [np.inf, -3e38])
def test_an_impossible_sample_is_a_gap(tmp_path, value):
    (kept,) = opened(tmp_path, header(), frame(value=value)).events()
    assert np.isnan(kept.samples).all()
