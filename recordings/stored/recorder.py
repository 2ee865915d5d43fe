"""Writes one patient's events to disk."""

import itertools
import os
import time
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path

from ...stream.events import DeviceStatus, Event, Frame
from .segments import (
    PREAMBLE,
    Annotation,
    SegmentHeader,
    encode,
    runs_in,
    segment_name,
    segments_in,
)

_MAX_SEGMENT_BYTES = 4 << 20
_SEGMENTS_PER_QUOTA = 8  # With at least this many segments, deleting one keeps most of the history.


class Recorder:
    """Appends events to a new run in a patient's `folder`, deleting the oldest to fit the quota.

    Each event is written without buffering, so a killed process loses none. A disk error is never
    raised. Instead `failure` describes it, and events are dropped until a retry, made every
    `retry_s` seconds, succeeds.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        quota_bytes: int,
        started_at: datetime,
        retry_s: float = 3.0,
    ) -> None:
        self.failure: str | None = None
        self.run: Path | None = None  # The run's folder is created with the first event.
        self._folder = Path(folder)
        self._quota_bytes, self._retry_s = quota_bytes, retry_s
        self._segment_bytes = min(_MAX_SEGMENT_BYTES, quota_bytes // _SEGMENTS_PER_QUOTA)
        self._started_at = started_at.astimezone(UTC)
        self._file: FileIO | None = None
        self._segments = self._free_bytes = 0
        self._next_check_s = 0.0
        self._channels: set[str] = set()
        self._devices: dict[str, DeviceStatus] = {}
        self._closed = False

    def write(self, event: Event) -> None:
        self._append(encode(event))
        if isinstance(event, Frame):
            self._channels.update(event.channels)
        elif isinstance(event, DeviceStatus):
            self._devices[event.device] = event

    def annotate(self, time_s: float, text: str) -> None:
        self._append(encode(Annotation(time_s, text)))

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
        header = SegmentHeader(started_at, self._segments == 0, sorted(self._channels), devices)
        data = PREAMBLE + encode(header) + record
        self._folder.mkdir(parents=True, exist_ok=True)
        self._make_room(max(self._segment_bytes, len(data)))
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

    def _new_run(self) -> Path:
        name = self._started_at.strftime("%Y%m%dT%H%M%SZ")
        names = (name if number == 1 else f"{name}-{number}" for number in itertools.count(1))
        run = next(self._folder / name for name in names if not (self._folder / name).exists())
        run.mkdir()
        return run

    def _make_room(self, needed_bytes: int) -> None:
        # Treat this run as the newest, even if the computer's clock has been set back.
        runs = sorted(runs_in(self._folder), key=lambda run: run == self.run)
        paths = [path for run in runs if not run.is_symlink() for path in segments_in(run)]
        sizes = {path: path.lstat().st_size for path in paths}
        excess_bytes = sum(sizes.values()) + needed_bytes - self._quota_bytes
        for path in paths:
            if excess_bytes <= 0:
                break
            path.unlink()
            excess_bytes -= sizes[path]
            with suppress(OSError):  # This fails, as it should, unless the folder is empty.
                path.parent.rmdir()
