"""One patient's files: the recording, the resting baseline and the checkpoint."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from ...recordings.stored.recorder import Recorder
from ...recordings.stored.runs import RunFacts
from ...recordings.stored.segments import Annotation
from ...stream.errors import PrecordiaError
from ...stream.events import Event
from ...stream.messages import Message, Payload
from ..alarms.rules import AlarmLimits
from ..analysis.analyzer import Checkpoint
from ..analysis.changes import Baselines
from ..config.tables import StorageSettings
from .annotations import annotations_of
from .baselines import BaselineStore
from .checkpoints import CheckpointFile

log = logging.getLogger(__name__)

# This is half a minute or more of a live patient.
_BACKLOG_ITEMS = 6400
# With so many segments in a patient's share of the quota, deleting one keeps most of the recording.
_SEGMENTS_PER_SHARE = 16
_CLOCK_STEP_S = 1.0


class PatientFiles:
    """Queues what is to be written to a patient's files, so that a slow disk delays no alarm.

    The `write_` methods and `close` belong to the storage thread. They never raise: whatever goes
    wrong is in `failures`, and affects this patient alone.
    """

    def __init__(self, settings: StorageSettings, patient: str, patients: int) -> None:
        self.records = settings.record
        self._patient = patient
        self._storage_dir = settings.dir
        self._baselines = BaselineStore(settings.dir / "baselines")
        self._baseline: Baselines | None = None
        self._checkpoint = CheckpointFile(settings.dir / "checkpoints" / f"{patient}.json")
        self._backlog: deque[Event | Annotation | datetime] = deque(maxlen=_BACKLOG_ITEMS)
        self._folder = settings.dir / "recordings" / patient
        self._segment_bytes = int(settings.quota_gb * 1e9 / patients / _SEGMENTS_PER_SHARE)
        self._facts: RunFacts | None = None
        self._started_at: datetime | None = None
        self._recorder: Recorder | None = None
        self._failures: dict[str, str] = {}

    def failures(self) -> dict[str, str]:
        """Why each kind of file cannot be written."""
        failures = self._failures.copy()
        if len(self._backlog) == _BACKLOG_ITEMS:
            failures["recording"] = "The disk is too slow for the recording"
        elif self._recorder and self._recorder.failure:
            failures["recording"] = self._recorder.failure
        return failures

    def load_checkpoint(self, standing: Sequence[Payload]) -> Checkpoint:
        """What the last run knew. Only the event store says which alerts are `standing`."""
        with self._guarded("baseline"):
            self._baseline = self._baselines.load(self._patient)
        qrs_profile, alerts = self._checkpoint.load(standing)
        return Checkpoint(alerts=alerts, baseline=self._baseline, qrs_profile=qrs_profile)

    def set_recording(self, records: bool) -> None:
        self.records = records

    def describe(self, admission: int, limits: AlarmLimits) -> None:
        """Have the recording say whose it is, so that it can be analysed as it was live."""
        self._facts = RunFacts(self._patient, limits.model_dump(mode="json"), admission)

    def record(
        self, events: Sequence[Event], messages: Sequence[Message], started_at: datetime
    ) -> None:
        if events and self._recorder is None:
            self._recorder = Recorder(self._folder, self._segment_bytes, started_at)
            self._started_at = started_at
        if self._recorder is not None and self._started_at is not None:
            if abs((started_at - self._started_at).total_seconds()) > _CLOCK_STEP_S:
                self._started_at = started_at
                self._backlog.append(started_at)
            self._backlog += [*events, *annotations_of(messages)]

    def write_recording(self) -> None:
        if self._recorder is not None:
            self._recorder.describe(self._facts)
        while self._recorder is not None and self._backlog:
            item = self._backlog.popleft()
            with self._guarded("recording"):
                if isinstance(item, Annotation):
                    self._recorder.annotate(*item)
                elif isinstance(item, datetime):
                    self._recorder.set_start(item)
                else:
                    self._recorder.write(item)

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        with self._guarded("checkpoint"):
            self._checkpoint.save(checkpoint.qrs_profile, checkpoint.alerts)

    def write_baseline(self, learnt: Baselines | None) -> bool:
        """Store a new baseline, and return whether the user has deleted the stored one."""
        with self._guarded("baseline"):
            if self._baselines.load(self._patient) is None and self._baseline is not None:
                self._baseline = None
                log.info("%s: resting baseline reset", self._patient)
                return True
            if learnt is not None and learnt != self._baseline:
                self._baselines.save(self._patient, learnt)
                self._baseline = learnt
                log.info("%s: resting baseline stored", self._patient)
        return False

    def close(self) -> None:
        self.write_recording()
        if self._recorder is not None:
            with self._guarded("recording"):
                self._recorder.close()

    def retire(self, admission: int) -> None:
        """After a discharge, put away what was learnt, so that the next person inherits nothing."""
        self.close()
        folder = self._storage_dir / "discharged" / str(admission)
        learnt = {
            "baseline.json": self._baselines.path(self._patient),
            "checkpoint.json": self._checkpoint.path,
            "examinations": self._storage_dir / "examinations" / self._patient,
        }
        for name, path in learnt.items():
            try:
                if path.exists():
                    folder.mkdir(parents=True, exist_ok=True)
                    path.replace(folder / name)
            except OSError as error:
                log.error("%s cannot be put away: %s", path, error.strerror)

    @contextmanager
    def _guarded(self, file: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) else error
            if file not in self._failures and not isinstance(error, OSError | PrecordiaError):
                log.exception("%s: the %s cannot be stored", self._patient, file)
            self._failures[file] = f"The {file} cannot be stored: {cause}"
        else:
            self._failures.pop(file, None)
