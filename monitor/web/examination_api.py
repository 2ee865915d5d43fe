"""The routes of the page's stethoscope examination."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from aiohttp import web

from ...dashboards.positions import ADVICE, CHEST, POSITIONS, PositionName
from ...dashboards.waveforms import SoundCursor
from ...dashboards.wording import patient_label
from ...models import load_model
from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ...stream.messages import Payload
from ..examination.guide import RATE_HZ, Guide
from ..examination.store import SHEET, ExaminationStore, patient_folder
from ..runtime.monitor import Monitor
from ..runtime.patient import Patient
from .inputs import Input, monitored_patient, read_body
from .permissions import caller

_READ_EVERY_S = 0.25
_SILENT_S = 3
_ABANDONED_S = 1800  # An examination that is neither saved nor cancelled is dropped after this.
_NO_SOUND = "No sound is arriving. Plug in the stethoscope, or add one under Settings."
# The sheet holds its own style, pictures and sounds, and no script.
_SHEET_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src data:;"
    " frame-ancestors 'none'"
)


class _Step(Input):
    action: Literal["start", "retry", "skip", "save", "cancel"]
    position: PositionName | None = None


@dataclass(eq=False)
class _Session:
    guide: Guide = field(default_factory=Guide)
    heard_at: float = field(default_factory=time.monotonic)
    has_ended: bool = False


class ExaminationApi:
    """Each patient has at most one examination under way, which every viewer of theirs sees."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._sessions: dict[Patient, _Session] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/patients/{patient}/examination", self._current),
            web.post("/api/patients/{patient}/examination", self._step),
            web.get("/api/patients/{patient}/examinations", self._list),
            web.get("/api/patients/{patient}/examinations/{name}", self._sheet),
        ]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _patient(self, request: web.Request) -> Patient:
        return monitored_patient(self._monitor, request)

    def _store(self, patient: Patient) -> ExaminationStore:
        return ExaminationStore(patient_folder(self._monitor.config.storage.dir, patient.id))

    async def _current(self, request: web.Request) -> web.Response:
        answer: Payload = {
            "chest": CHEST,
            "positions": [each._asdict() for each in POSITIONS.values()],
        }
        if session := self._sessions.get(self._patient(request)):
            guide = session.guide
            is_silent = guide.position and time.monotonic() - session.heard_at > _SILENT_S
            answer["current"] = {
                "position": guide.position,
                "state": "unclear" if is_silent else guide.state,
                "advice": _NO_SOUND if is_silent else ADVICE[guide.state],
                "progress": guide.progress,
                "recorded": list(guide.sounds),
                "unclear": sorted(guide.unclear),
            }
        return web.json_response(answer)

    async def _step(self, request: web.Request) -> web.Response:
        step, patient = await read_body(request, _Step), self._patient(request)
        session = self._sessions.get(patient)
        if step.action == "start":
            if session is None:
                self._sessions[patient] = session = _Session()
                self._tasks.add(task := asyncio.create_task(self._listen(patient, session)))
                task.add_done_callback(self._tasks.discard)
        elif session is None:
            raise web.HTTPConflict(text="No examination is under way.\n")
        elif step.action == "retry":
            if step.position is None:
                raise web.HTTPBadRequest(text="position: say which one to try again.\n")
            session.guide.retry(step.position)
        elif step.action == "skip":
            session.guide.move_on()
        elif step.action == "save":
            await self._save(patient, session, caller(request).name)
        else:
            self._sessions.pop(patient).has_ended = True
        return await self._current(request)

    async def _save(self, patient: Patient, session: _Session, user: str) -> None:
        if not (sounds := dict(session.guide.sounds)):
            raise web.HTTPConflict(text="Nothing has been recorded yet.\n")
        now, ward = datetime.now(self._monitor.config.zone), self._monitor.ward
        del self._sessions[patient]  # A second click must not save it twice.
        try:
            model = ward.models.get("murmur") or await asyncio.to_thread(load_model, "murmur")
            save, person = self._store(patient).save, patient_label(patient.id, patient.name)
            _, examination = await asyncio.to_thread(save, sounds, model, now, person)
        except PrecordiaError as error:
            self._sessions.setdefault(patient, session)
            raise web.HTTPServiceUnavailable(text=f"It cannot be saved: {error}.\n") from None
        session.has_ended = True
        with suppress(PrecordiaError):  # The sheet is stored even if the history takes no mark.
            ward.mark(patient.id, f"Stethoscope examination. {examination.words}", user)

    async def _listen(self, patient: Patient, session: _Session) -> None:
        """Pass the patient's sound to the guide, until the examination ends or is abandoned."""
        ward, cursor = self._monitor.ward, SoundCursor(RATE_HZ)
        until = time.monotonic() + _ABANDONED_S
        try:
            while (
                not session.has_ended
                and ward.patients.get(patient.id) is patient
                and time.monotonic() < until
            ):
                read = await ward.read_waveforms({patient.id: cursor})
                cursor, piece = read.get(patient.id, (cursor, None))
                if piece is not None:
                    session.heard_at = time.monotonic()
                    session.guide.push(Frame(("pcg",), RATE_HZ, piece["start_s"], piece["samples"]))
                await asyncio.sleep(_READ_EVERY_S)
        finally:
            if self._sessions.get(patient) is session:
                del self._sessions[patient]

    async def _list(self, request: web.Request) -> web.Response:
        found = await asyncio.to_thread(self._store(self._patient(request)).examinations)
        return web.json_response(
            [
                {"name": name, "time": each.time.isoformat(), "finding": each.words}
                for name, each in found.items()
            ]
        )

    async def _sheet(self, request: web.Request) -> web.Response:
        store, name = self._store(self._patient(request)), request.match_info["name"]
        try:
            if name in await asyncio.to_thread(store.examinations):
                sheet = await asyncio.to_thread((store.folder / name / SHEET).read_bytes)
                headers = {"Content-Security-Policy": _SHEET_POLICY}
                return web.Response(body=sheet, content_type="text/html", headers=headers)
        except OSError:
            pass
        raise web.HTTPNotFound(text="No such examination.\n")
