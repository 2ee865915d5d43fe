"""The requests that the live page makes."""

import sqlite3
import time
from collections.abc import Callable
from functools import partial

from aiohttp import web

from ....stream.messages import Payload
from ...history.reader import History
from ...runtime.monitor import Monitor
from ...runtime.ward import Ward
from ..inputs import monitored_patient
from ..permissions import Caller, caller, permit
from .updates import UpdateStream, UpdateStreams
from .views import PatientView, StatusView, View, WardView, alert_history, trend_curves

_HISTORY_TRANSITIONS = 150


class LiveApi:
    """The page's own routes. Unlike those under /api/v1, they are not described for programs."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._ward = monitor.ward
        self._started_ms = time.time_ns() // 1_000_000
        self._streams = UpdateStreams(first_number=self._started_ms)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", self._status_update),
            web.get("/api/ward", self._ward_update),
            web.get("/api/patients/{patient}", self._patient_update),
            web.get("/api/patients/{patient}/trends/{span:recent|day}", self._trends),
            web.get("/api/patients/{patient}/alerts", self._alerts),
            web.post("/api/patients/{patient}/alerts/{alert}/acknowledge", self._acknowledge),
        ]

    def close(self) -> None:
        self._streams.close()

    def _header(self, who: Caller) -> Payload:
        problem = self._monitor.live_config.problem
        if problem and who.patients is not None:  # The cause may name another patient.
            problem = "ask an admin for the cause"
        return {
            "started_ms": self._started_ms,
            "now": round(time.time(), 1),
            "monitor": self._monitor.config.name,
            "time_zone": self._monitor.config.time_zone,
            "broker_connected": self._monitor.link.connected,
            "config_problem": problem,
            "needs_restart": self._monitor.live_config.needs_restart,
            "delivery_problem": self._monitor.delivery_problem,
            "stuck": self._ward.is_stuck,
        }

    def _stream(
        self, request: web.Request, name: str | int, view: Callable[[Ward, Caller], View]
    ) -> UpdateStream:
        """Callers share a view's stream only if they may see the same patients."""
        who = caller(request)
        make_view, header = partial(view, self._ward, who), partial(self._header, who)
        return self._streams.get((name, who.patients), make_view, header)

    @permit(filters_patients=True)
    async def _status_update(self, request: web.Request) -> web.Response:
        return await _update(request, self._stream(request, "status", StatusView))

    @permit(filters_patients=True)
    async def _ward_update(self, request: web.Request) -> web.Response:
        return await _update(request, self._stream(request, "ward", WardView))

    async def _patient_update(self, request: web.Request) -> web.Response:
        patient = monitored_patient(self._monitor, request)
        view = partial(PatientView, patient)
        return await _update(request, self._stream(request, patient.admission.number, view))

    async def _trends(self, request: web.Request) -> web.Response:
        patient, span = monitored_patient(self._monitor, request), request.match_info["span"]
        return web.json_response(trend_curves(patient, span, self._ward.models))

    async def _alerts(self, request: web.Request) -> web.Response:
        patient = monitored_patient(self._monitor, request)
        try:
            transitions = await self._monitor.outbox.history(
                patient.id, _HISTORY_TRANSITIONS, patient.admission.after_transition
            )
            entries = alert_history(transitions, patient)
            await self._monitor.database.read(partial(_add_acknowledgers, entries))
        except sqlite3.Error:
            raise web.HTTPServiceUnavailable(text="The event store cannot be read.\n") from None
        return web.json_response(entries)

    async def _acknowledge(self, request: web.Request) -> web.Response:
        patient, alert_id = monitored_patient(self._monitor, request), request.match_info["alert"]
        if not self._ward.acknowledge(patient.id, alert_id, caller(request).name):
            raise web.HTTPNotFound(text="No such alert is standing.\n")
        return web.Response(status=204)


def _add_acknowledgers(alerts: list[Payload], connection: sqlite3.Connection) -> None:
    history = History(connection)
    for alert in alerts:
        if (event := history.event(alert["patient"], alert["id"])) and event.acknowledged_by:
            alert["acknowledged_by"] = event.acknowledged_by


async def _update(request: web.Request, updates: UpdateStream) -> web.Response:
    try:
        seen = int(request.query.get("after", 0))
    except ValueError:
        raise web.HTTPBadRequest(text="`after` should be the number of an update.\n") from None
    if (update := await updates.after(seen)) is None:
        raise web.HTTPServiceUnavailable(text="The monitor is stopping.\n")
    return web.json_response(text=update)
