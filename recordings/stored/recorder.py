"""Writes one patient's events to disk."""

import itertools
import os
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from io import FileIO
from pathlib import Path

from ...stream.events import DeviceStatus, Event, Frame
from .runs import RunFacts, write_facts
from .segments import PREAMBLE, Annotation, SegmentHeader, encode, segment_name

_MAX_SEGMENT_BYTES = 4 << 20


class Recorder:
    """Appends events to a new run in a patient's `folder`, in segments of `segment_bytes`.

    Each event is written without buffering, so a killed process loses none. A disk error is never
    raised. Instead `failure` describes it, and events are dropped until a retry, made every
    `retry_s` seconds, succeeds.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        segment_bytes: int,
        started_at: datetime,
        retry_s: float = 3.0,
    ) -> None:
        self.failure: str | None = None
        self.run: Path | None = None  # The run's folder is created with the first event.
        self._folder = Path(folder)
        self._retry_s = retry_s
        self._segment_bytes = min(_MAX_SEGMENT_BYTES, segment_bytes)
        self._started_at = started_at.astimezone(UTC)
        self._file: FileIO | None = None
        self._segments = self._free_bytes = 0
        self._next_check_s = 0.0
        self._channels: set[str] = set()
        self._devices: dict[str, DeviceStatus] = {}
        self._closed = False
        self._facts: RunFacts | None = None
        self._run_start_s = self._latest_s = 0.0

    def write(self, event: Event) -> None:
        self._append(encode(event))
        if isinstance(event, Frame):
            self._channels.update(event.channels)
            self._latest_s = event.start_s
        elif isinstance(event, DeviceStatus):
            self._devices[event.device] = event

    def annotate(self, time_s: float, text: str) -> None:
        self._append(encode(Annotation(time_s, text)))

    def describe(self, facts: RunFacts | None) -> None:
        """Store whose run this is, with the next event."""
        if facts != self._facts:
            self._facts, self._free_bytes = facts, 0

    def set_start(self, started_at: datetime) -> None:
        """Date later events from another start, as is needed when the host's clock is set.

        They go to a new run, because a run has one start.
        """
        self._started_at, self._run_start_s = started_at.astimezone(UTC), self._latest_s
        self.run, self._segments, self._free_bytes = None, 0, 0

    def close(self) -> None:
        self._closed = True
        try:
            self._end_segment()
        except OSError as error:
            self._fail(error)

    def _append(self, record: bytes) -> None:
        check_is_due = time.monotonic() >= self._next_check_s
        if self._closed or (self.failure and not check_is_due):
            return
        try:
            if check_is_due:
                self._next_check_s = time.monotonic() + self._retry_s
            if len(record) > self._free_bytes or (check_is_due and self._was_deleted()):
                self._end_segment()
            if self._file is None:
                self._begin_segment(record)
            else:
                self._put(self._file, record)
            self.failure = None
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.failure = f"cannot record to {self._folder}: {(error.strerror or str(error)).lower()}"
        self._next_check_s = time.monotonic() + self._retry_s
        with suppress(OSError):
            self._end_segment()

    def _was_deleted(self) -> bool:
        return self._file is not None and os.fstat(self._file.fileno()).st_nlink == 0

    def _put(self, file: FileIO, data: bytes) -> None:
        self._free_bytes -= len(data)
        while data:
            data = data[file.write(data) :]

    def _end_segment(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with file:
                os.fsync(file.fileno())

    def _begin_segment(self, record: bytes) -> None:
        started_at, devices = self._started_at.isoformat(), list(self._devices.values())
        is_first = not (self._segments or self._run_start_s)
        header = SegmentHeader(started_at, is_first, sorted(self._channels), devices)
        data = PREAMBLE + encode(header) + record
        self._folder.mkdir(parents=True, exist_ok=True)
        self.run = self.run or self._new_run()
        self.run.mkdir(exist_ok=True)
        path = self.run / segment_name(self._segments + 1)
        self._free_bytes = self._segment_bytes
        self._file = FileIO(path, "x")
        try:
            self._put(self._file, data)
        except OSError:
            path.unlink()  # Otherwise every retry on a full disk would leave an empty file.
            raise
        self._segments += 1
        if self._facts is not None:
            write_facts(self.run, self._facts)

    def _new_run(self) -> Path:
        name = f"{self._started_at + timedelta(seconds=self._run_start_s):%Y%m%dT%H%M%SZ}"
        names = (name if number == 1 else f"{name}-{number}" for number in itertools.count(1))
        run = next(self._folder / name for name in names if not (self._folder / name).exists())
        run.mkdir()
        return run
