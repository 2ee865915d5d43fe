import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.recordings.stored.recorder import Recorder
from precordia.recordings.stored.runs import RunFacts, delete_segment, run_facts
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import DeviceStatus, Frame, Silence
from precordia.tests.support.files import frames_of, gaps_of, samples_of
from precordia.tests.support.records import pieces, record

START = datetime(2024, 1, 15, 9, tzinfo=UTC)
PLENTY = 1 << 30
EVENTS = [
    DeviceStatus(0.0, "strap", True, "", 0.5),
    Frame(("ecg", "acc_z"), 130.01, 0.1, np.array([[1, np.nan], [-0.1, 9.81]]), "µ"),
    Frame(("rr",), 0, 0.2, np.array([0.8])),
    Silence(3.0),
]
# What the first release wrote for EVENTS and one annotation. Every later release must read it.
FORMAT_1 = bytes.fromhex(
    "89505245434f524449410d0a1a0a0100f5ec5600000028864143487b22737461727465645f6174223a2232303234"
    "2d30312d31355430393a30303a30302b30303a3030222c2269735f6669727374223a747275652c226368616e6e65"
    "6c73223a5b5d2c2264657669636573223a5b5d7df5ec65000000bb4f8f35447b2274696d655f73223a302e302c22"
    "646576696365223a227374726170222c22636f6e6e6563746564223a747275652c2264657461696c223a22222c22"
    "626174746572795f726174696f223a302e352c22736b696e5f636f6e74616374223a6e756c6c7df5ec30000000fb"
    "6d0ea8469a9999999999b93fb81e85eb51406040090002006563672c6163635f7ac2b50000803f0000c07fcdcccc"
    "bdc3f51c41f5ec1b000000ddabc85c469a9999999999c93f0000000000000000020000007272cdcc4c3ff5ec0900"
    "000085a2d313530000000000000840f5ec0d00000054e49daa41000000000000d03f62656174"
)


def second(n):
    return Frame(("ecg",), 250, float(n), np.full(250, n))


def store(folder, events, segment_bytes=PLENTY, started_at=START):
    writer = Recorder(folder, segment_bytes, started_at)
    for event in events:
        writer.write(event)
    writer.close()
    assert writer.failure is None
    return writer.run


def exactly(events):
    return [[v.tobytes() if isinstance(v, np.ndarray) else v for v in astuple(e)] for e in events]


@contextmanager
def full_disk():
    """Make the system refuse to let any file grow."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_format_1_is_written_byte_for_byte(tmp_path):
    writer = Recorder(tmp_path, PLENTY, START)
    for event in EVENTS:
        writer.write(event)
    writer.annotate(0.25, "beat")
    writer.close()
    assert (tmp_path / "20240115T090000Z/000001.precordia").read_bytes() == FORMAT_1


def test_format_1_opens(tmp_path):
    (tmp_path / "000001.precordia").write_bytes(FORMAT_1)
    recording = open_recording(tmp_path)
    assert exactly(recording.events()) == exactly(EVENTS)
    assert list(recording.annotations()) == [(0.25, "beat")]
    assert (recording.started_at, recording.channels) == (START, ("ecg", "acc_z", "rr"))


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "000001.precordia").write_bytes(FORMAT_1[:14] + b"\2" + FORMAT_1[15:])
    with pytest.raises(PrecordiaError, match=r"format 2.*upgrade"):
        open_recording(tmp_path)


def test_a_run_replays_to_the_same_messages(tmp_path):
    frames = pieces(record("vhd/up03", 30, 90), 37)
    lost = [DeviceStatus(29.0, "strap", False), *(Silence(float(s)) for s in range(30, 44))]
    events = [*frames[:200], *lost, DeviceStatus(44.0, "strap", True), *frames[305:]]
    run = store(tmp_path, events, segment_bytes=100_000)
    assert len(list(run.iterdir())) > 2
    live = list(analyse(events))
    assert {"beats", "alerts"} <= {message.subject for message in live}
    assert list(analyse(open_recording(run).events())) == live


def test_a_run_opens_without_its_first_segments(tmp_path):
    events = [DeviceStatus(0.0, "strap", True), *map(second, range(400))]
    run = store(tmp_path, events, 12_500, START - timedelta(days=1))
    for path in sorted(run.iterdir())[:-8]:
        delete_segment(path)

    recording = open_recording(run)
    kept = samples_of(recording, "ecg")[::250]
    assert kept.tolist() == list(range(400 - len(kept), 400))
    assert recording.started_at == START - timedelta(days=1, seconds=-int(kept[0]))
    assert (next(recording.events()), recording.duration_s) == (events[0], len(kept))
    assert samples_of(recording, "ecg", 70, 72)[::250].tolist() == kept[70:72].tolist()


def test_runs_follow_the_clock_and_keep_their_patient_and_their_last_outage(tmp_path):
    facts = RunFacts("bed", {"bradycardia_bpm": 35}, 3)
    writer = Recorder(tmp_path, PLENTY, START)
    writer.describe(facts)
    for n in range(20):
        if n == 10:
            writer.set_start(START + timedelta(days=1))
        writer.write(second(n))
    writer.write(Silence(80.0))
    writer.close()
    runs = sorted(tmp_path.iterdir())
    assert [run_facts(run) for run in runs] == [facts, facts]
    before, after = map(open_recording, runs)
    assert (before.started_at, before.duration_s) == (START, 10)
    assert (after.started_at, after.duration_s) == (START + timedelta(days=1, seconds=10), 70)
    assert list(after.events())[-1] == Silence(70.0)


def test_runs_of_the_same_second_are_kept_apart(tmp_path):
    runs = [store(tmp_path, [second(n)]) for n in range(2)]
    assert [samples_of(open_recording(run), "ecg")[0] for run in runs] == [0, 1]
    with pytest.raises(PrecordiaError, match="2 runs; name one"):
        open_recording(tmp_path)


def test_a_full_disk_leaves_a_gap(tmp_path):
    writer = Recorder(tmp_path, PLENTY, START, retry_s=0)
    writer.write(second(0))
    with full_disk():
        for n in range(1, 5):
            writer.write(second(n))
    assert "cannot record to" in writer.failure
    writer.write(second(5))
    writer.close()
    assert (writer.failure, len(list(writer.run.iterdir()))) == (None, 2)
    assert gaps_of(frames_of(open_recording(writer.run), "ecg")) == [(1, 4)]


def test_a_folder_that_is_blocked_and_later_deleted(tmp_path):
    (folder := tmp_path / "bed").touch()
    writer = Recorder(folder, PLENTY, START, retry_s=0)
    writer.write(second(0))
    assert writer.failure
    folder.unlink()
    writer.write(second(1))
    shutil.rmtree(folder)
    writer.write(second(2))
    writer.close()
    assert (writer.failure, samples_of(open_recording(folder), "ecg")[0]) == (None, 2)


WRITER = """
import itertools, sys
from datetime import UTC, datetime
import numpy as np
from precordia.recordings.stored.recorder import Recorder
from precordia.stream.events import Frame

recorder = Recorder(sys.argv[1], 1 << 30, datetime.now(UTC))
for n in itertools.count():
    recorder.write(Frame(("ecg",), 250, n / 10, np.full(25, n)))
    print(n, flush=True)
"""


def test_a_killed_process_loses_nothing_that_it_wrote(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE
    ) as child:
        for _ in range(300):
            last = child.stdout.readline()
        child.kill()
        written = int([last, *child.stdout.read().split(b"\n")[:-1]][-1]) + 1
    assert child.returncode == -signal.SIGKILL
    kept = samples_of(open_recording(tmp_path), "ecg")[::25]
    assert len(kept) >= written
    assert kept.tolist() == list(range(len(kept)))


@given(st.integers(200, 10_000), st.booleans())
def test_damage_costs_only_the_records_that_it_touches(tmp_path_factory, place, is_cut):
    (path,) = store(tmp_path_factory.mktemp("run"), map(second, range(12))).iterdir()
    data = bytearray(path.read_bytes())
    data[place] ^= 0x40
    path.write_bytes(data[: place + 1100] if is_cut else data)
    try:
        recording = open_recording(path)
    except PrecordiaError:
        assert is_cut and place < 1200  # no frame is whole
        return
    frames = frames_of(recording, "ecg")
    assert len(frames) == 11 or (is_cut and len(frames) >= place // 1040 - 1)
    assert exactly(frames) == exactly(second(int(frame.start_s)) for frame in frames)
    assert "damaged" in recording.warnings[0]
