"""Patients' recordings and baselines, written by a thread of their own."""

import logging
from collections import deque
from collections.abc import Sequence
from datetime import datetime

from ...recordings.stored.recorder import Recorder
from ...stream.events import Event
from ...stream.intervals.change import Baseline
from ...stream.messages import Message
from ..config.tables import StorageSettings
from .annotations import annotations_of
from .baselines import BaselineStore

log = logging.getLogger(__name__)

_BACKLOG_ROUNDS = 400  # half a minute or more of a live patient


class Archive:
    """One patient's files. The analysis only queues for it, so a slow disk delays no alarm."""

    def __init__(self, settings: StorageSettings, patient: str, patients: int) -> None:
        self._patient = patient
        self._baselines = BaselineStore(settings.dir / "baselines")
        self.baseline = self._baselines.load(patient)
        self._baseline_failure: str | None = None
        self._backlog: deque[tuple[Sequence[Event], Sequence[Message]]] = deque(
            maxlen=_BACKLOG_ROUNDS
        )
        self._folder = settings.dir / "recordings" / patient if settings.record else None
        self._quota_bytes = int(settings.quota_gb * 1e9 / patients)
        self._recorder: Recorder | None = None

    @property
    def failure(self) -> str | None:
        if len(self._backlog) == _BACKLOG_ROUNDS:
            return "The disk is too slow for the recording"
        return (self._recorder and self._recorder.failure) or self._baseline_failure

    def queue(
        self, events: Sequence[Event], messages: Sequence[Message], started_at: datetime
    ) -> None:
        if self._folder is not None:
            self._recorder = self._recorder or Recorder(self._folder, self._quota_bytes, started_at)
            self._backlog.append((events, messages))

    def write_backlog(self) -> None:
        while self._recorder is not None and self._backlog:
            events, messages = self._backlog.popleft()
            for event in events:
                self._recorder.write(event)
            for time_s, text in annotations_of(messages):
                self._recorder.annotate(time_s, text)

    def sync_baseline(self, learnt: Baseline | None) -> bool:
        """Store a new baseline. Returns whether the user has deleted the stored one."""
        try:
            if learnt is not None and learnt != self.baseline:
                self._baselines.save(self._patient, learnt)
                self.baseline = learnt
                log.info("%s: resting baseline stored", self._patient)
            elif self.baseline is not None and not self._baselines.path(self._patient).exists():
                self.baseline = None
                log.info("%s: resting baseline reset", self._patient)
                return True
            self._baseline_failure = None
        except OSError as error:
            self._baseline_failure = f"The baseline cannot be stored: {error.strerror}"
        return False

    def close(self) -> None:
        self.write_backlog()
        if self._recorder is not None:
            self._recorder.close()
