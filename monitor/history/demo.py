"""The past of the demo's patients, made by analysing their signals at full speed."""

import asyncio
import logging
import math
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import count, takewhile
from multiprocessing.pool import AsyncResult
from typing import NamedTuple

from ...devices.replay import Replay
from ...devices.simulator import Simulator
from ...devices.simulator.patient import ScriptedEvent
from ...recordings import open_recording
from ...recordings.source import shifted
from ...stream.events import Event, Frame
from ..analysis.analyzer import Analyzer
from ..config.tables import Config, PatientSettings
from .collector import CollectorSettings, HistoryCollector
from .offline import collect
from .records import HistoryEvent, Record

log = logging.getLogger(__name__)

_HOUR_S = 3600
_MOST_PROCESSES = 6
_LOOP_GAP_S = 0.5
# Each simulated hour has its patient's own episodes twice, and one of these in turn. The number is
# the episode's length in seconds.
_FURTHER_EPISODES = (
    ("irregular_rhythm", 600),
    ("no_data", 240),
    ("bradycardia", 90),
    ("lead_off", 180),
)
_FURTHER_EPISODE_AT_S, _OWN_EPISODES_AT_S = 1300, (300, 2500)
_STAGGER_S = 97  # Each patient's episodes come this much later than the last one's.


class _Hour(NamedTuple):
    patient: PatientSettings
    hours_ago: int  # of its end
    started_at: datetime
    config: Config


class DemoHistory:
    """Hours of history that other processes are making."""

    def __init__(self, jobs: Sequence[tuple[str, AsyncResult]]) -> None:
        self._jobs = jobs

    def wait(self, timeout_s: float) -> bool:
        """Wait for all hours, but for no longer than a timeout. Return whether all are made."""
        deadline = time.monotonic() + timeout_s
        for _, job in self._jobs:
            job.wait(max(0.0, deadline - time.monotonic()))
        return all(job.ready() for _, job in self._jobs)

    async def deliver(self, store: Callable[[str, list[Record]], object]) -> None:
        """Hand each hour's records to `store`, with the patient's id, as soon as they are made."""
        while self._jobs:
            ready = [each for each in self._jobs if each[1].ready()]
            self._jobs = [each for each in self._jobs if each not in ready]
            for patient, job in ready:
                try:
                    store(patient, job.get())
                except Exception as error:
                    log.warning("%s: an hour of history could not be made: %s", patient, error)
            await asyncio.sleep(0.25)


@contextmanager
def making_history(config: Config, hours: int) -> Iterator[DemoHistory]:
    """Analyse the last hours of each patient in other processes, which end with the block."""
    now = time.time()
    # Those with the most to show are made first: a recording, then those with the most episodes.
    patients = sorted(config.patients, key=lambda each: -_episode_count(each.devices[0]))
    wanted = [
        _Hour(patient, ago, datetime.fromtimestamp(now - (ago + 1) * _HOUR_S, UTC), config)
        for patient in patients
        for ago in range(hours)
    ]
    if not wanted:
        yield DemoHistory([])
        return
    processes = min(_MOST_PROCESSES, os.cpu_count() or 1)
    # The processes inherit this, so that Ctrl-C reaches only the one that will end them.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(processes, _lower_priority) as pool:
        signal.signal(signal.SIGINT, handler)
        jobs = [(hour.patient.id, pool.apply_async(_analyse, (hour,))) for hour in wanted]
        pool.close()
        yield DemoHistory(jobs)


def _episode_count(device: object) -> float:
    """A recording counts as having the most."""
    return len(device.events) if isinstance(device, Simulator) else math.inf


def _lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(10)


def _analyse(hour: _Hour) -> list[Record]:
    patient, hours_ago, started_at, config = hour
    device = patient.devices[0]
    if isinstance(device, Replay):
        events, models = _looped(device), []
    else:
        assert isinstance(device, Simulator)
        events, models = _simulated(device, hours_ago), config.analysis.load_models()
    analyzer = Analyzer(patient.id, models=models, limits=patient.alarms, started_at=started_at)
    collector = HistoryCollector(patient.id, started_at, CollectorSettings(zone=config.zone))
    records = [record for _, new in collect(events, analyzer, collector) for record in new]
    alerts = {record.id: record for record in records if isinstance(record, HistoryEvent)}
    ended_at = started_at.timestamp() + _HOUR_S
    return records + [
        alert._replace(ended_at=ended_at, ended_by="end_of_recording")
        for alert in alerts.values()
        if alert.ended_at is None
    ]


def _simulated(device: Simulator, hours_ago: int) -> Iterator[Frame]:
    kind, duration_s = _FURTHER_EPISODES[(device.seed + hours_ago) % len(_FURTHER_EPISODES)]
    further = {"kind": kind, "at_s": _FURTHER_EPISODE_AT_S, "duration_s": duration_s}
    events = [
        ScriptedEvent.model_validate(further),
        *(
            event.model_copy(update={"at_s": event.at_s + later_s + _STAGGER_S * device.seed})
            for event in device.events
            for later_s in _OWN_EPISODES_AT_S
        ),
    ]
    changes = {
        "events": tuple(events),
        "repeat_s": None,
        "speed": 1000.0,  # A fast simulator makes long frames, which cost less.
        "seed": device.seed + 100 * (hours_ago + 1),
        "heart_rate_bpm": device.heart_rate_bpm - 4 * (hours_ago % 3),
    }
    if hours_ago and "ecg" in device.channels:  # Motion would take several times as long.
        changes["channels"] = ("ecg",)
    return device.model_copy(update=changes).frames(_HOUR_S)


def _looped(device: Replay) -> Iterator[Event]:
    recording = open_recording(list(device.path), device.rate, device.map)
    frames = [event for event in recording.events() if isinstance(event, Frame)]
    period_s = recording.duration_s + _LOOP_GAP_S
    for offset_s in takewhile(lambda start_s: start_s < _HOUR_S, count(0, period_s)):
        for frame in frames:
            if (room := int((_HOUR_S - offset_s - frame.start_s) * frame.rate_hz)) > 0:
                yield shifted(frame.part(0, room), offset_s)
