"""The record of who was monitored when, of their standbys, and of what users did."""

import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ..config.tables import PatientSettings
from .database import Database, connect


@dataclass(slots=True)
class Admission:
    """One person's stay under one patient id. Times are seconds since 1970."""

    number: int
    patient: str
    marker: str | None  # the config's `admitted`, whose change announces another person
    admitted_at: float
    after_transition: int  # Alert transitions up to this number belong to an earlier person.
    standby_until: float | None = None


class AdmissionStore:
    """Keeps the current admissions in memory, and writes every change to the database."""

    def __init__(self, folder: Path, database: Database) -> None:
        self._database = database
        with closing(connect(folder)) as connection:
            rows = connection.execute(
                "SELECT number, patient, marker, admitted_at, after_transition,"
                " (SELECT max(ends_at) FROM standbys WHERE admission = number AND ends_at > ?)"
                " FROM admissions WHERE discharged_at IS NULL",
                (time.time(),),
            )
            self.current = {row[1]: Admission(*row) for row in rows}
            # SQLite would give a number only when the row is written, which may be much later.
            (last,) = connection.execute("SELECT max(number) FROM admissions").fetchone()
            self._last: int = last or 0
            latest = "SELECT patient, max(number) FROM admissions GROUP BY patient"
            self._latest: dict[str, int] = dict(connection.execute(latest))

    def is_known(self, patient: str) -> bool:
        """Whether anyone was ever admitted under this id."""
        return patient in self._latest

    def latest_number(self, patient: str) -> int | None:
        """The number of the last admission under this id, even if it has ended."""
        return self._latest.get(patient)

    def admit(self, settings: PatientSettings, after_transition: int) -> Admission:
        self._last += 1
        new = Admission(self._last, settings.id, settings.admitted, time.time(), after_transition)
        self.current[new.patient] = new
        self._latest[new.patient] = new.number
        self._database.write(
            "INSERT INTO admissions VALUES (?, ?, ?, ?, ?, ?, NULL, ?)",
            new.number,
            new.patient,
            settings.name,
            new.marker,
            settings.alarms.model_dump_json(),
            new.admitted_at,
            after_transition,
        )
        return new

    def update(self, settings: PatientSettings) -> None:
        """Keep the name and the limits, which reports need after a discharge."""
        self._database.write(
            "UPDATE admissions SET name = ?, limits = ? WHERE number = ?",
            settings.name,
            settings.alarms.model_dump_json(),
            self.current[settings.id].number,
        )

    def discharge(self, patient: str) -> Admission:
        self.set_standby(patient, None)
        admission = self.current.pop(patient)
        statement = "UPDATE admissions SET discharged_at = ? WHERE number = ?"
        self._database.write(statement, time.time(), admission.number)
        return admission

    def set_standby(self, patient: str, until: float | None) -> None:
        """End any standby now, and begin another that lasts `until` then, unless that is None."""
        admission, now = self.current[patient], time.time()
        if admission.standby_until is not None:
            statement = "UPDATE standbys SET ends_at = ?1 WHERE admission = ?2 AND ends_at > ?1"
            self._database.write(statement, now, admission.number)
        if until is not None:
            statement = "INSERT OR REPLACE INTO standbys VALUES (?, ?, ?)"
            self._database.write(statement, admission.number, now, until)
        admission.standby_until = until

    def log_action(
        self, user: str, action: str, patient: str | int | None, detail: str = ""
    ) -> None:
        """Store that a user did something to a patient, a numbered admission or the whole ward."""
        if isinstance(patient, str):
            patient = self.current[patient].number if patient in self.current else None
        values = time.time(), user, action, patient, detail
        self._database.write("INSERT INTO actions VALUES (?, ?, ?, ?, ?)", *values)
