"""The routes that read and annotate the history, which openapi.json describes."""

import math
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from aiohttp import web
from pydantic_core import to_json

from ...dashboards.report.content import ModelScore
from ...dashboards.report.page import report_html
from ...dashboards.trends import quantities
from ...dashboards.wording import RESEARCH_HEADING, RESEARCH_NOTE
from ...stream.errors import PrecordiaError
from ...stream.messages import Payload
from ..history.reader import EventFilter, History
from ..history.records import HistoryEvent, Stay
from ..history.report import patient_report
from ..history.summaries import summary, trend
from ..history.writing import REVIEW
from ..runtime.monitor import Monitor
from .access import REPORT_HEADERS
from .history_schema import (
    ActionQuery,
    EventQuery,
    MarkBody,
    ReviewBody,
    SignalQuery,
    SpanQuery,
    cursor_after,
    event_json,
    gap_json,
    trace_json,
)
from .inputs import monitored_patient, read_body, read_query
from .permissions import caller, permit

_DESCRIPTION = Path(__file__).with_name("openapi.json")
_LONGEST_SIGNAL_S = 600
_LONGEST_TREND_S = 3660 * 86400

Result = TypeVar("Result")


class HistoryApi:
    """Queries run, and are turned into JSON, on the database's reading thread."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def routes(self) -> list[web.RouteDef]:
        patient = "/api/v1/patients/{patient}"
        return [
            web.get("/api/v1/openapi.json", self._description),
            web.get("/api/v1/admissions", self._admissions),
            web.get("/api/v1/events", self._events),
            web.get("/api/v1/actions", self._actions),
            web.get(f"{patient}/events/{{event}}", self._event),
            web.put(f"{patient}/events/{{event}}/review", self._review),
            web.post(f"{patient}/marks", self._mark),
            web.get(f"{patient}/signals", self._signals),
            web.get(f"{patient}/trends", self._trends),
            web.get(f"{patient}/summary", self._summary),
            web.get(f"{patient}/report", self._report),
        ]

    @permit(filters_patients=True)
    async def _description(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(_DESCRIPTION, headers={"Content-Type": "application/json"})

    @permit(filters_patients=True)
    async def _admissions(self, request: web.Request) -> web.Response:
        who, config = caller(request), self._monitor.config

        def query(history: History) -> Payload:
            return {
                "time_zone": config.time_zone,
                "now": time.time(),
                "keep_ecg_hours": config.storage.keep_ecg_hours,
                "admissions": [
                    stay._asdict()
                    for stay in history.stays(request.query.get("patient"))
                    if who.may_see_admission(stay.number)
                ],
            }

        return await self._answer(query)

    @permit(filters_patients=True)
    async def _events(self, request: web.Request) -> web.Response:
        given = read_query(request, EventQuery)
        wanted = given.event_filter(caller(request).admissions)

        def query(history: History) -> Payload:
            last_number = history.last_event_number()
            events = history.events(wanted, given.limit + 1)
            page, has_more = events[: given.limit], len(events) > given.limit
            return {
                "events": [event_json(event) for event in page],
                "next_cursor": cursor_after(page[-1]) if has_more else None,
                "last_number": last_number,
            }

        return await self._answer(query)

    @permit(filters_patients=True)
    async def _actions(self, request: web.Request) -> web.Response:
        who, given = caller(request), read_query(request, ActionQuery)
        admissions = who.admissions if given.admission is None else [given.admission]
        await self._monitor.database.flush()

        def query(history: History) -> Payload:
            found = history.actions(
                admissions, who.has_role("admin"), given.cursor, given.limit + 1
            )
            page = found[: given.limit]
            return {
                "actions": [action._asdict() for action in page],
                "next_cursor": str(page[-1].number) if len(found) > given.limit else None,
            }

        return await self._answer(query)

    async def _event(self, request: web.Request) -> web.Response:
        return await self._answer(lambda history: event_json(_find_event(history, request)))

    async def _review(self, request: web.Request) -> web.Response:
        review = await read_body(request, ReviewBody)
        user, database = caller(request).name, self._monitor.database
        event = await self._read(lambda history: _find_event(history, request))
        database.write(REVIEW, review.verdict, review.note, user, time.time(), event.number)
        detail = f"{event.id}: {review.verdict or 'unreviewed'}"
        self._monitor.ward.admissions.log_action(user, "review", event.admission, detail)
        await self._commit()
        return await self._event(request)

    async def _mark(self, request: web.Request) -> web.Response:
        note = (await read_body(request, MarkBody)).note
        patient = monitored_patient(self._monitor, request).id
        try:
            id_ = self._monitor.ward.mark(patient, note, caller(request).name)
        except PrecordiaError as error:
            raise web.HTTPTooManyRequests(text=f"{error}.\n") from None
        await self._commit()
        event = await self._read(lambda history: history.event(patient, id_))
        return web.json_response(event and event_json(event), status=201)

    async def _signals(self, request: web.Request) -> web.Response:
        given = read_query(request, SignalQuery)

        def query(history: History, stay: Stay, start: float, end: float) -> Payload:
            signals = history.signals(stay)
            strip = signals.strip(start, end, given.filtered)
            events = history.events(EventFilter(admission=stay.number, span=(start, end)))
            return {
                "channels": {name: trace_json(name, each) for name, each in strip.channels.items()},
                "beats": [{"at": round(at, 3), "label": label} for at, label in strip.beats],
                "events": [event_json(event) for event in events],
                "gaps": [gap_json(gap) for gap in history.gaps(stay, start, end)],
                "stored_before": signals.last_block_before(start),
                "stored_after": signals.first_block_from(end),
            }

        return await self._answer_span(request, given, query, _LONGEST_SIGNAL_S)

    async def _trends(self, request: web.Request) -> web.Response:
        given, models = read_query(request, SpanQuery), self._monitor.ward.models.values()
        validated = {f"score:{model.name}" for model in models if model.evidence == "cross_site"}

        def query(history: History, stay: Stay, start: float, end: float) -> Payload:
            found = trend(history, stay, start, end)
            events = [event_json(event) for event in found["events"]]
            plotted = {
                name: {"title": title, "unit": unit, "min_span": min_span}
                | {"research": name.startswith("score:") and name not in validated}
                for name, (title, unit, min_span, _) in quantities(found["series"]).items()
            }
            return found | {
                "events": events,
                "gaps": [gap_json(gap) for gap in found["gaps"]],
                "quantities": plotted,
                "research": {"heading": RESEARCH_HEADING, "note": RESEARCH_NOTE},
            }

        return await self._answer_span(request, given, query, _LONGEST_TREND_S)

    async def _summary(self, request: web.Request) -> web.Response:
        given = read_query(request, SpanQuery)
        return await self._answer_span(request, given, summary, _LONGEST_TREND_S)

    async def _report(self, request: web.Request) -> web.Response:
        given, zone = read_query(request, SpanQuery), self._monitor.config.zone
        span = given.span(-math.inf, math.inf)
        models = [
            ModelScore(name, model.evidence, model.threshold, None)
            for name, model in self._monitor.ward.models.items()
        ]

        def query(history: History) -> bytes:
            stay = _find_stay(history, request, given.admission)
            try:
                report = patient_report(history, stay, span, zone, models)
            except PrecordiaError as error:
                raise web.HTTPNotFound(text=f"{error}.\n") from None
            return report_html(report).encode(errors="replace")

        headers = {"Content-Type": "text/html; charset=utf-8", **REPORT_HEADERS}
        return web.Response(body=await self._read(query), headers=headers)

    async def _answer_span(
        self,
        request: web.Request,
        given: SpanQuery,
        query: Callable[[History, Stay, float, float], Payload],
        longest_s: float,
    ) -> web.Response:
        """Answer a query on the `given` span, which by default is the end of the stay."""

        def run(history: History) -> Payload:
            stay = _find_stay(history, request, given.admission)
            end = max(stay.ended_at, stay.began_at + 1) if given.end is None else given.end
            start = max(stay.began_at, end - longest_s) if given.start is None else given.start
            if not 0 < end - start <= longest_s + 1e-3:
                raise web.HTTPBadRequest(text=f"to: must follow `from` by up to {longest_s} s.\n")
            header = {"patient": stay.patient, "admission": stay.number, "from": start, "to": end}
            return header | query(history, stay, start, end)

        return await self._answer(run)

    async def _answer(self, query: Callable[[History], Payload]) -> web.Response:
        return web.json_response(body=await self._read(lambda history: to_json(query(history))))

    async def _read(self, query: Callable[[History], Result]) -> Result:
        try:
            return await self._monitor.database.read(lambda connection: query(History(connection)))
        except sqlite3.Error as error:
            raise web.HTTPServiceUnavailable(
                text=f"The history cannot be read: {error}.\n"
            ) from None

    async def _commit(self) -> None:
        await self._monitor.database.flush()
        if failure := self._monitor.database.failure:
            raise web.HTTPServiceUnavailable(text=f"{failure}. The monitor keeps trying.\n")


def _find_stay(history: History, request: web.Request, admission: int | None) -> Stay:
    try:
        return history.stay(request.match_info["patient"], admission)
    except PrecordiaError:
        raise web.HTTPNotFound(text="No such patient or admission.\n") from None


def _find_event(history: History, request: web.Request) -> HistoryEvent:
    event = history.event(request.match_info["patient"], request.match_info["event"])
    if event and caller(request).may_see_admission(event.admission):
        return event
    raise web.HTTPNotFound(text="No such event.\n")
