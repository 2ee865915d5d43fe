"""The registry of who is monitored. Workers, storage, topics and the page all follow it."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Protocol

from prometheus_client import Histogram

from ...dashboards.waveforms import WaveformCursor
from ...models import Model
from ...stream.errors import PrecordiaError
from ...stream.intervals import meter
from ..alarms.rules import AlarmPolicy, Condition
from ..analysis.analyzer import Checkpoint
from ..config.changes import describe_patient_changes
from ..config.tables import Config, PatientSettings
from ..history.collector import CollectorSettings
from ..history.records import LONGEST_NOTE
from ..history.upgrade import import_alerts
from ..history.writing import HistoryWriter, prepare
from ..mqtt.link import BrokerLink
from ..storage.admissions import AdmissionStore
from ..storage.database import Database
from ..storage.outbox import Outbox
from ..storage.patient_files import PatientFiles
from ..storage.quota import QuotaKeeper
from ..tasks import running, wait_for_first
from .patient import Patient
from .placement import Placement
from .pool import WorkerLost
from .protocol import Waveform
from .scheduler import AnalysisScheduler
from .storage_writer import StorageWriter

log = logging.getLogger(__name__)

LONGEST_STANDBY_MINUTES = 24 * 60
# This stands in for a user's name where a change was made in the file.
BY_CONFIG = "config.toml"

_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_READ_TIMEOUT_S = 1.0
_UPDATE_EVERY_S = 0.25
_STARTS_PER_S, _COSTLY_STARTS_PER_S = 40, 20


class WardListener(Protocol):
    """Something that must know who is monitored."""

    def admitted(self, patient: str) -> None: ...

    def discharged(self, patient: str) -> None: ...


class Ward:
    """Admits and discharges patients to match a config, and takes commands for them.

    Every `user` is stored with what they did.
    """

    def __init__(
        self,
        config: Config,
        models: Sequence[Model],
        link: BrokerLink,
        outbox: Outbox,
        database: Database,
    ) -> None:
        self.patients: dict[str, Patient] = {}
        self.models = {model.name: model for model in models}
        database.prepare(prepare)
        database.prepare(partial(import_alerts, config.storage.dir))
        self.admissions = AdmissionStore(config.storage.dir, database)
        self.latency = Histogram(
            "precordia_stage_latency_seconds",
            "Per round: the oldest frame's wait, the analysis, and the models' thread.",
            ["stage"],
            buckets=_LATENCY_BUCKETS_S,
            registry=None,
        )
        self._placement = Placement(
            config, models, lambda host: AnalysisScheduler(host, link, self.latency)
        )
        self._link = link
        self._outbox = outbox
        self._database = database
        self._writer = StorageWriter(self.patients, self._reset_baseline)
        self.quota = QuotaKeeper(config.storage, database)
        self._listeners: list[WardListener] = []
        self._owners: dict[str, AnalysisScheduler] = {}
        self._analysing = {asyncio.create_task(self.schedulers[0].keep_analysing())}

    @property
    def schedulers(self) -> list[AnalysisScheduler]:
        return self._placement.schedulers

    @property
    def lag_s(self) -> float:
        return max(scheduler.load.lag_s for scheduler in self.schedulers)

    @property
    def is_overloaded(self) -> bool:
        return any(each.load.overloaded for each in self.schedulers if each.patients)

    @property
    def is_stuck(self) -> bool:
        return any(scheduler.is_stuck for scheduler in self.schedulers)

    def is_monitored(self, patient_id: str) -> bool:
        return patient_id in self.patients

    def add_listener(self, listener: WardListener) -> None:
        """Tell `listener` of every later admission and discharge."""
        self._listeners.append(listener)

    async def apply(self, config: Config, user: str = BY_CONFIG) -> None:
        """Make the ward match a config. A patient whose settings are the same is not touched."""
        try:
            added = await self._placement.grow(config.patients)
        except WorkerLost as cause:
            raise PrecordiaError(f"analysis.workers: a worker cannot start: {cause}") from None
        self._analysing |= {asyncio.create_task(each.keep_analysing()) for each in added}
        wanted = {settings.id: settings for settings in config.patients}
        for id_, admission in list(self.admissions.current.items()):
            if id_ not in wanted or wanted[id_].admitted not in (None, admission.marker):
                self._discharge(id_, config, user)
        self._outbox.clear_removed(wanted.keys())
        new = [settings for id_, settings in wanted.items() if id_ not in self.patients]
        for patient in self.patients.values():
            self._reconfigure(patient, wanted[patient.id], config, user)
        now = time.monotonic()
        for settings, delay_s in zip(new, _start_delays_s(new), strict=True):
            self._admit(settings, config, user, started=now + delay_s)
        for id_ in wanted:  # The page lists patients in the config's order.
            self.patients[id_] = self.patients.pop(id_)

    def acknowledge(self, patient_id: str, alert_id: str, user: str) -> bool:
        """Acknowledge an alert, and return whether it stands."""
        patient = self.patients.get(patient_id)
        if patient is None or alert_id not in patient.state.alerts:
            return False
        if patient.state.alerts[alert_id]["state"] == "raised":
            self._owners[patient_id].acknowledge(patient_id, alert_id)
            patient.note_acknowledgement(alert_id, user)
            self.admissions.log_action(user, "acknowledge", patient_id, alert_id)
        return True

    def standby(self, patient_id: str, minutes: float, user: str) -> None:
        """Raise no alert for a patient for so many minutes from now."""
        if not 0 < minutes <= LONGEST_STANDBY_MINUTES:
            raise PrecordiaError(
                f"standby: minutes must be above 0, up to {LONGEST_STANDBY_MINUTES}"
            )
        self._set_standby(patient_id, time.time() + 60 * minutes)
        self.admissions.log_action(user, "standby", patient_id, f"{minutes:g} min")
        log.warning("%s: in standby for %g min, by %s", patient_id, minutes, user)

    def resume(self, patient_id: str, user: str) -> None:
        """End a standby now."""
        if self._patient(patient_id).in_standby:
            self._set_standby(patient_id, None)
            self.admissions.log_action(user, "resume", patient_id)
            log.info("%s: monitoring resumes, by %s", patient_id, user)

    def mark(self, patient_id: str, note: str, user: str) -> str:
        """Mark this moment in a patient's history, keep a strip of it, and return the mark's id."""
        if len(note) > LONGEST_NOTE:
            raise PrecordiaError(f"mark: a note can have up to {LONGEST_NOTE} characters")
        event = self._patient(patient_id).mark(note.encode(errors="replace").decode(), user)
        self._owners[patient_id].keep_strip(patient_id, event.began_at)
        self.admissions.log_action(user, "mark", patient_id, event.id)
        return event.id

    async def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> dict[str, Waveform]:
        """Read on from some patients' cursors, leaving out those whose worker does not answer."""
        reads = {
            id_: self._owners[id_].read_waveform(id_, cursor)
            for id_, cursor in cursors.items()
            if id_ in self._owners and not self._owners[id_].is_stuck
        }
        if reads:
            await asyncio.wait(reads.values(), timeout=_READ_TIMEOUT_S)
        return {
            id_: read.result()
            for id_, read in reads.items()
            if read.done() and not read.cancelled()
        }

    async def keep_running(self) -> None:
        """Write the patients' files, end standbys and report failures. Raises if a part fails."""
        async with running(self._writer.keep_writing(), self.quota.keep_pruning()) as writing:
            while True:
                self._end_due_standbys()
                self._publish_totals()
                self._report_storage_failures()
                if await wait_for_first([*self._analysing, *writing], _UPDATE_EVERY_S):
                    return

    async def close(self, within_s: float) -> None:
        """Stop the devices, analyse what is still queued, and write the files."""
        for scheduler in self.schedulers:
            scheduler.stop()
        _, pending = await asyncio.wait(self._analysing, timeout=within_s)
        for task in pending:
            task.cancel()
        await asyncio.wait(self._analysing, timeout=within_s)
        await self._writer.close()

    def _patient(self, patient_id: str) -> Patient:
        if patient_id not in self.patients:
            raise PrecordiaError(f"no patient {patient_id!r} is being monitored")
        return self.patients[patient_id]

    def _admit(self, settings: PatientSettings, config: Config, user: str, started: float) -> None:
        id_, admissions = settings.id, self.admissions
        files = PatientFiles(config.storage, id_, len(config.patients))
        # What was stored under an id that has no record of admissions is this person's own.
        is_new_person = id_ not in admissions.current and admissions.is_known(id_)
        checkpoint = (
            Checkpoint() if is_new_person else files.load_checkpoint(self._outbox.standing(id_))
        )
        if id_ in admissions.current:
            admissions.update(settings)
        else:
            admissions.admit(settings, self._outbox.last_number if is_new_person else 0)
            admissions.log_action(user, "admit", id_)
        admission = admissions.current[id_]
        history = HistoryWriter(self._database.write, admission.number)
        collecting = CollectorSettings(config.storage.keep_ecg_hours > 0, config.zone)
        patient = Patient(settings, admission, files, checkpoint, started, history, collecting)
        self.patients[id_] = patient
        self._owners[id_] = self._placement.choose(settings)
        self._owners[id_].add(patient)
        _log_policy(id_, {}, settings.alarms.policy, user)
        for listener in self._listeners:
            listener.admitted(id_)

    def _reconfigure(
        self, patient: Patient, settings: PatientSettings, config: Config, user: str
    ) -> None:
        before, owner = patient.settings, self._owners[patient.id]
        if settings == before and patient.files.records == config.storage.record:
            return
        patient.files.set_recording(config.storage.record)
        patient.configure(settings)
        if not self._placement.suits(owner, settings):
            owner.remove(patient.id)
            patient.prepare_takeover()
            owner = self._owners[patient.id] = self._placement.choose(settings)
        owner.add(patient)
        if changes := describe_patient_changes(before, settings):
            self.admissions.update(settings)
            self.admissions.log_action(user, "change", patient.id, changes)
            log.info("%s: %s changed %s", patient.id, user, changes)
        _log_policy(patient.id, before.alarms.policy, settings.alarms.policy, user)

    def _discharge(self, id_: str, config: Config, user: str) -> None:
        self.admissions.log_action(user, "discharge", id_)
        admission = self.admissions.discharge(id_)
        HistoryWriter(self._database.write, admission.number).end_events(time.time())
        if patient := self.patients.pop(id_, None):
            self._owners.pop(id_).remove(id_)
        files = patient.files if patient else PatientFiles(config.storage, id_, 1)
        self._writer.retire(files, admission.number)
        self._outbox.clear_patient(id_)
        log.info("%s: discharged, by %s", id_, user)
        for listener in self._listeners:
            listener.discharged(id_)

    def _set_standby(self, patient_id: str, until: float | None) -> None:
        patient = self._patient(patient_id)
        self.admissions.set_standby(patient_id, until)
        self._owners[patient_id].add(patient)

    def _reset_baseline(self, patient: Patient) -> None:
        if self.patients.get(patient.id) is patient:
            self._owners[patient.id].reset_baseline(patient.id)

    def _end_due_standbys(self) -> None:
        now = time.time()
        for id_, patient in self.patients.items():
            if (until := patient.admission.standby_until) is not None and until <= now:
                self._set_standby(id_, None)
                log.info("%s: the standby is over, and monitoring resumes", id_)

    def _publish_totals(self) -> None:
        for patient in self.patients.values():
            if totals := patient.take_totals():
                self._link.publish(totals)

    def _report_storage_failures(self) -> None:
        stores = {"alerts": self._outbox.failure, "history": self._database.failure}
        shared = {source: failure for source, failure in stores.items() if failure}
        for id_, patient in self.patients.items():
            conditions = [
                Condition("storage_failed", failure, source=source)
                for source, failure in (shared | patient.files.failures()).items()
            ]
            self._owners[id_].set_system_conditions(id_, conditions)


def _start_delays_s(patients: Sequence[PatientSettings]) -> list[float]:
    """Stagger the patients' starts, so that their periodic work does not fall in the same round.

    No live sensor waits longer than the time between two measurements of the time intervals.
    """
    count = len(patients)
    usual_s = min(math.ceil(count / _STARTS_PER_S), meter.EVERY_S)
    costly_s = max(usual_s, count / _COSTLY_STARTS_PER_S)
    delays_s = []
    for index, patient in enumerate(patients):
        is_costly = all(device.is_costly_to_start for device in patient.devices)
        delays_s.append((costly_s if is_costly else usual_s) * index / count)
    return delays_s


def _log_policy(
    patient: str, before: Mapping[str, AlarmPolicy], after: Mapping[str, AlarmPolicy], user: str
) -> None:
    for kind, policy in after.items():
        if policy.off and not (kind in before and before[kind].off):
            log.warning("%s: the %s alert is turned off, by %s", patient, kind, user)
