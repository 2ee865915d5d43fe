"""What the monitor's process and a worker say to each other. All of it can be pickled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from ...dashboards.waveforms import WaveformCursor
from ...devices.sink import Counters
from ...stream.events import DeviceStatus, Event
from ...stream.messages import Message, Payload
from ..alarms.rules import AlarmLimits, Condition
from ..analysis.analyzer import Checkpoint
from ..history.collector import CollectorSettings
from ..history.records import Record
from .sensors import DeviceSetup

# A cursor after a read, and what the live page draws of the signals that it passed over.
Waveform = tuple[WaveformCursor, Payload | None]


class SessionSetup(NamedTuple):
    """How one patient is to be monitored. A running session applies only what has changed."""

    patient: str
    limits: AlarmLimits
    devices: Mapping[str, DeviceSetup]
    in_standby: bool
    records: bool  # whether the worker is to send back every event, for the recording
    # A new session starts from these. `age_s` is the stream time now, by the clock.
    checkpoint: Checkpoint
    age_s: float
    resume_s: float  # A replay or a simulator carries on from this stream time.
    history: CollectorSettings = CollectorSettings()


class AnalysisStatus(NamedTuple):
    """The state of one patient's session, apart from its messages."""

    checkpoint: Checkpoint
    started_at: datetime  # the date of stream time 0
    devices: Mapping[str, DeviceStatus] = {}
    counters: Mapping[str, Counters] = {}  # by device
    model_faults: Mapping[str, int] = {}  # for each model whose channels the patient has
    queued: int = 0
    faults: int = 0
    gaps: int = 0
    overruns: int = 0


class AnalysisResult(NamedTuple):
    """What one patient's session has produced in one round."""

    messages: list[Message]
    status: AnalysisStatus | None = None  # None when it has not changed
    recorded: Sequence[Event] = ()
    reached_s: float = 0  # the end of the latest samples that were analysed
    history: Sequence[Record] = ()


@dataclass(slots=True)
class WorkerRequest:
    """The commands for one round, which are carried out in this order. Keys are patients' ids."""

    discharges: list[str] = field(default_factory=list)
    setups: list[SessionSetup] = field(default_factory=list)
    # Only the monitor's process knows these, such as a full disk. They hold until replaced.
    system_conditions: dict[str, Sequence[Condition]] = field(default_factory=dict)
    baseline_resets: list[str] = field(default_factory=list)
    acknowledgements: list[tuple[str, str]] = field(default_factory=list)
    marks: list[tuple[str, float]] = field(default_factory=list)  # with seconds since 1970
    cursors: list[tuple[str, WaveformCursor]] = field(default_factory=list)
    # In its last round a worker stops all devices, and analyses everything that is still queued.
    is_last: bool = False


class WorkerReport(NamedTuple):
    """The outcome of one round."""

    results: dict[str, AnalysisResult]
    waveforms: list[Waveform]  # one for each cursor of the request
    queue_s: float  # how long the oldest event had waited
    analysis_s: float
    scorings_s: list[float]  # how long each scoring took that has ended since the last round
    scoring_lag_s: float  # how long the oldest unfinished scoring has waited
    # This is the unfinished history of each patient whom the worker has just stopped monitoring.
    last_history: Mapping[str, Sequence[Record]] = {}
