"""Targets for recordings, each read to its end through `open_recording`."""

import gzip
import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
import scipy.io
import soundfile
import wfdb  # noqa: F401 - slow to import, which must not count as a hang

from precordia.recordings import open_recording
from precordia.recordings.stored import segments
from precordia.stream.events import ACC, DeviceStatus, Frame, Silence
from precordia.tests.support import layouts

from .target import BREAK, Target, check, saved, wave

_RECORD = struct.Struct("<2sII")


def read_through(path: Path) -> None:
    recording = open_recording(path)
    assert 0 <= recording.duration_s < math.inf, "the duration is impossible"
    for event in (*recording.events(), *recording.events(0.1, 0.3)):
        check(event)
    assert all(math.isfinite(note.time_s) for note in recording.annotations()), "a note has no time"


def delimited_seeds() -> Iterator[bytes]:
    signals = (
        '# OpenSignals Text File Format\n# {"a": {"column": ["nSeq", "A1"], "sensor": ["ECG"], '
        '"resolution": [4, 10], "sampling rate": 1000, "device": "bitalino", "position": 0, '
        '"date": "2024-1-2", "time": "3:4:5.6"}}\n# EndOfHeader'
    )
    forms = (
        ("time_s,ecg [mV]", "0.{0:03},{1}.5"),
        ('"Zeit (ms)";"EKG";X;Y;Z\nms;µV;g;g;g', "{0};{1},5;0;0,1;1"),
        ("timestamp\tecg", "2024-03-14T23:59:59.{0:03}+01:00\t{1}"),
        ("time|pcg", "11:59:59.{0:03} PM|{1}"),
        ("# sampling rate: 250 Hz\necg", "{1}"),
        ("time,rr (ms)", "{0},80{1}"),
        ("time,rr", '{0}00,"80{1},790"'),
        (signals, "{0}\t51{1}"),
    )
    for header, row in forms:
        yield "\n".join([header, *(row.format(4 * n, n % 7) for n in range(12))]).encode()


def vendor_seeds() -> list[bytes]:
    return [text.encode() for text in layouts.vendor_texts(wave(210).round()).values()]


def matlab_seeds() -> Iterator[bytes]:
    """Yield variables as text. The target saves them, so that scipy's own parser is not tested."""
    yield b"ecg 40 1\nfs 1 1"
    yield b"data 40 2\nrate 1 1\nisi 1 1\nt 40 1\nacc 3 40"


def matlab(data: bytes) -> None:
    shapes = re.findall(rb"([a-z]\w{0,20}) (\d\d?) (\d\d?)", data)
    arrays = {n.decode(): 250.0 + np.indices((int(a), int(b))).sum(0) for n, a, b in shapes}
    scipy.io.savemat("r.mat", arrays)
    read_through(Path("r.mat"))


def edf_seeds() -> Iterator[bytes]:
    for file_kind, signal_kind in ((edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)):
        signals = [
            signal_kind(wave(50, 1), 100, label="ECG", physical_dimension="mV"),
            signal_kind(wave(20, 1), 40, label="acc_z" if file_kind is edfio.Edf else "pcg"),
        ]
        notes = [edfio.EdfAnnotation(0.1, None, "note")]
        file_kind(signals, data_record_duration=0.25, annotations=notes).write(Path("seed"))
        data = Path("seed").read_bytes()
        yield from (data, data.replace(b"DF+C", b"DF+D"))


def wfdb_header(data: bytes) -> None:
    saved("r.dat", wave(600).astype("<i2").tobytes())
    saved("part.hea", b"part 1 250 100\nr.dat 16 200/mV 16 0 0 0 0 II\n")
    read_through(saved("r.hea", data))


def wfdb_seeds() -> list[bytes]:
    return [
        b"r 2 250 300 10:20:30 14/03/2024\n" + b"r.dat 16 200(0)/mV 16 0 0 0 0 II\n" * 2,
        b"r 2 125\nr.dat 212x2 200/mV 12 0 0 0 0 ECG\nr.dat 212 100 12 0 0 0 0 acc_z\n",
        b"r 1 250 100\nr.dat 8:0+4 200/uV 8 0 0 0 0 ECG\n",
        b"r.mat 1 250 100 2024-03-14 10:20:30\nr.dat 16+24 200/mV 16 0 0 0 0 ECG\n",
        b"r/3 1 250 250\npart 100\n~ 50\npart 100\n",
    ]


def sound_seeds() -> Iterator[bytes]:
    for kind, subtype, width in (("WAV", "PCM_16", 1), ("WAV", "FLOAT", 2), ("RF64", "PCM_24", 1)):
        file = io.BytesIO()
        soundfile.write(file, wave(24, 0.5).reshape(-1, width), 4000, subtype, format=kind)
        yield file.getvalue()


def segment(data: bytes) -> None:
    """Read a segment made of the input's parts with valid checksums, and its last part as it is."""
    *bodies, tail = data.split(BREAK)
    records = (_RECORD.pack(b"\xf5\xec", len(b), zlib.crc32(b)) + b for b in bodies)
    read_through(saved(segments.segment_name(1), segments.PREAMBLE + b"".join(records) + tail))


def segment_seeds() -> Iterator[bytes]:
    status = DeviceStatus(1.5, "polar", True, "near", 0.5, True)
    for is_first in (True, False):
        items = (
            segments.SegmentHeader("2024-03-14T10:20:30+00:00", is_first, ["ecg"], [status]),
            Frame(("ecg",), 130, 1, wave(4, 1), "polar"),
            Frame(ACC, 50, 1, np.ones((3, 2), np.float32)),
            Frame(("rr",), 0, 1, np.ones(2, np.float32)),
            *(status, segments.Annotation(2, "note"), Silence(3)),
        )
        bodies = [segments.encode(item)[_RECORD.size :] for item in items]
        yield BREAK.join([*bodies, segments.encode(Silence(4))])


TARGETS = {
    "delimited": Target(lambda data: read_through(saved("r.csv", data)), delimited_seeds),
    "vendors": Target(lambda data: read_through(saved("r.txt", data)), vendor_seeds),
    "gzip": Target(
        lambda data: read_through(saved("r.csv.gz", data)),
        lambda: map(gzip.compress, delimited_seeds()),
    ),
    "ishne": Target(
        lambda data: read_through(saved("r.ecg", data)),
        lambda: [layouts.ishne(wave(900).reshape(-1, 2), 100, (5, 6))],
    ),
    "kardia": Target(
        lambda data: read_through(saved("r.atc", data)), lambda: [layouts.kardia(wave(40))]
    ),
    "matlab": Target(matlab, matlab_seeds),
    "edf": Target(lambda data: read_through(saved("r.edf", data)), edf_seeds),
    "wfdb": Target(wfdb_header, wfdb_seeds),
    "wav": Target(lambda data: read_through(saved("r.wav", data)), sound_seeds),
    "segments": Target(segment, segment_seeds),
}
