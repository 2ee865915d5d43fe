"""Version 1 of the HTTP API, which openapi.json describes."""

import math
import sqlite3
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from aiohttp import web
from pydantic import BeforeValidator, Field, ValidationError
from pydantic_core import to_json

from ...dashboards.report.content import ModelScore
from ...dashboards.report.page import report_html
from ...dashboards.trends import quantities
from ...dashboards.wording import RESEARCH_HEADING, RESEARCH_NOTE, alert_title
from ...stream.errors import PrecordiaError
from ...stream.events import UNITS
from ...stream.messages import Payload
from ..alarms.rules import Priority
from ..history.reader import EventFilter, History, Stay, Trace
from ..history.records import LONGEST_NOTE, HistoryEvent, Verdict
from ..history.report import patient_report
from ..history.summaries import summary, trend
from ..history.writing import REVIEW
from ..runtime.monitor import Monitor
from .access import REPORT_HEADERS
from .bodies import Input, read_body
from .permissions import caller, permit
from .ward_api import monitored_patient

_DESCRIPTION = Path(__file__).with_name("openapi.json")
_LONGEST_SIGNAL_S = 600
_LONGEST_TREND_S = 3660 * 86400
_LAST_TIME = 2.5e11  # about the year 9900


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        moment = datetime.fromisoformat(text.replace(" ", "+"))  # A plus in a URL means a space.
    if moment.tzinfo is None:
        raise ValueError("a date needs its offset from UTC, such as Z")
    return moment.timestamp()


Time = Annotated[float, BeforeValidator(_seconds), Field(ge=-_LAST_TIME, le=_LAST_TIME)]
Number = Annotated[int, Field(ge=0, lt=2**63)]
Note = Annotated[str, Field(max_length=LONGEST_NOTE)]
Item = TypeVar("Item")
Several = Annotated[Sequence[Item], BeforeValidator(lambda s: s.split(",")), Field(max_length=100)]


class _SpanQuery(Input):
    admission: Number | None = None
    start: Time | None = Field(default=None, alias="from")
    end: Time | None = Field(default=None, alias="to")


class _SignalQuery(_SpanQuery):
    filtered: bool = False


class _EventQuery(_SpanQuery):
    patient: Several[str] | None = None
    kind: Several[str] = ()
    category: Several[Literal["physiological", "technical", "screening", "episode", "mark"]] = ()
    priority: Several[Priority] = ()
    verdict: Several[Verdict | Literal["unreviewed"]] = ()
    after_number: Number = 0
    order: Literal["newest", "oldest"] = "newest"
    cursor: Annotated[tuple[float, Number], BeforeValidator(lambda s: s.split("_"))] | None = None
    limit: int = Field(default=50, ge=1, le=500)


class _ActionQuery(Input):
    admission: Number | None = None
    cursor: Number = 2**63 - 1
    limit: int = Field(default=50, ge=1, le=500)


class _Mark(Input):
    note: Note = ""


class _Review(Input):
    verdict: Verdict | None
    note: Note = ""


Query = TypeVar("Query", bound=Input)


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
        given = _parse(_EventQuery, request)
        wanted = EventFilter(
            admission=given.admission,
            patients=given.patient,
            admissions=caller(request).admissions,
            kinds=given.kind,
            categories=given.category,
            priorities=given.priority,
            verdicts=given.verdict,
            span=(_given(given.start, -_LAST_TIME), _given(given.end, _LAST_TIME)),
            after_number=given.after_number,
            oldest_first=given.order == "oldest",
            cursor=given.cursor,
        )

        def query(history: History) -> Payload:
            last_number = history.last_event_number()
            events = history.events(wanted, given.limit + 1)
            page, has_more = events[: given.limit], len(events) > given.limit
            return {
                "events": [_event(event) for event in page],
                "next_cursor": f"{page[-1].began_at!r}_{page[-1].number}" if has_more else None,
                "last_number": last_number,
            }

        return await self._answer(query)

    @permit(filters_patients=True)
    async def _actions(self, request: web.Request) -> web.Response:
        who, given = caller(request), _parse(_ActionQuery, request)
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
        return await self._answer(lambda history: _event(_find_event(history, request)))

    async def _review(self, request: web.Request) -> web.Response:
        review = await read_body(request, _Review)
        user, database = caller(request).name, self._monitor.database
        event = await self._read(lambda history: _find_event(history, request))
        database.write(REVIEW, review.verdict, review.note, user, time.time(), event.number)
        detail = f"{event.id}: {review.verdict or 'unreviewed'}"
        self._monitor.ward.admissions.log_action(user, "review", event.admission, detail)
        await self._commit()
        return await self._event(request)

    async def _mark(self, request: web.Request) -> web.Response:
        note = (await read_body(request, _Mark)).note
        patient = monitored_patient(self._monitor, request).id
        try:
            id_ = self._monitor.ward.mark(patient, note, caller(request).name)
        except PrecordiaError as error:
            raise web.HTTPTooManyRequests(text=f"{error}.\n") from None
        await self._commit()
        event = await self._read(lambda history: history.event(patient, id_))
        return web.json_response(event and _event(event), status=201)

    async def _signals(self, request: web.Request) -> web.Response:
        given = _parse(_SignalQuery, request)

        def query(history: History, stay: Stay, start: float, end: float) -> Payload:
            strip = history.strip(stay, start, end, given.filtered)
            before, after = history.nearest_signal(stay, start, end)
            events = history.events(EventFilter(admission=stay.number, span=(start, end)))
            return {
                "channels": {name: _trace(name, each) for name, each in strip.channels.items()},
                "beats": [{"at": round(at, 3), "label": label} for at, label in strip.beats],
                "events": [_event(event) for event in events],
                "gaps": _gaps(history.gaps(stay, start, end)),
                "stored_before": before,
                "stored_after": after,
            }

        return await self._answer_span(request, query, _LONGEST_SIGNAL_S, given)

    async def _trends(self, request: web.Request) -> web.Response:
        models = self._monitor.ward.models.values()
        proven = {f"score:{model.name}" for model in models if model.evidence == "cross_site"}

        def query(history: History, stay: Stay, start: float, end: float) -> Payload:
            found = trend(history, stay, start, end)
            events = [_event(event) for event in found["events"]]
            plotted = {
                name: {"title": title, "unit": unit, "min_span": min_span}
                | {"research": name.startswith("score:") and name not in proven}
                for name, (title, unit, min_span, _) in quantities(found["series"]).items()
            }
            return found | {
                "events": events,
                "gaps": _gaps(found["gaps"]),
                "quantities": plotted,
                "research": {"heading": RESEARCH_HEADING, "note": RESEARCH_NOTE},
            }

        return await self._answer_span(request, query, _LONGEST_TREND_S)

    async def _summary(self, request: web.Request) -> web.Response:
        return await self._answer_span(request, summary, _LONGEST_TREND_S)

    async def _report(self, request: web.Request) -> web.Response:
        given, zone = _parse(_SpanQuery, request), self._monitor.config.zone
        span = _given(given.start, -math.inf), _given(given.end, math.inf)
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
        query: Callable[[History, Stay, float, float], Payload],
        longest_s: float,
        parsed: _SpanQuery | None = None,
    ) -> web.Response:
        given = parsed or _parse(_SpanQuery, request)

        def run(history: History) -> Payload:
            stay = _find_stay(history, request, given.admission)
            end = _given(given.end, max(stay.ended_at, stay.began_at + 1))
            start = _given(given.start, max(stay.began_at, end - longest_s))
            if not 0 < end - start <= longest_s + 1e-3:
                raise web.HTTPBadRequest(text=f"to: must follow `from` by up to {longest_s} s.\n")
            header = {"patient": stay.patient, "admission": stay.number, "from": start, "to": end}
            return header | query(history, stay, start, end)

        return await self._answer(run)

    async def _answer(self, query: Callable[[History], Payload]) -> web.Response:
        return web.json_response(body=await self._read(lambda history: to_json(query(history))))

    async def _read(self, query: Callable[[History], Item]) -> Item:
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


def _parse(model: type[Query], given: web.Request) -> Query:
    """Check a request's query, in which a repeated key means a list."""
    try:
        return model.model_validate({key: ",".join(given.query.getall(key)) for key in given.query})
    except ValidationError as error:
        first = error.errors()[0]
        raise web.HTTPBadRequest(text=f"{first['loc'][0]!a}: {first['msg']}.\n") from None


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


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


def _event(event: HistoryEvent) -> Payload:
    return event._asdict() | {"title": alert_title(event.kind, event.category)}


def _gaps(gaps: list[Any]) -> list[Payload]:
    return [{"reason": why, "began_at": start, "ended_at": end} for why, start, end in gaps]


def _trace(channel: str, trace: Trace) -> Payload:
    """Samples are sent as whole multiples of a scale, which is quicker and smaller than floats."""
    is_known = np.isfinite(trace.samples)
    largest = float(np.abs(trace.samples[is_known]).max(initial=1e-6))
    scale = (
        0.001
        if channel == "ecg" and largest < 1e6
        else 10.0 ** (math.ceil(math.log10(largest)) - 5)
    )
    samples = np.rint(np.where(is_known, trace.samples, 0) / scale).astype(np.int64).astype(object)
    samples[~is_known] = None
    return {
        "unit": UNITS.get(channel, ""),
        "rate_hz": trace.rate_hz,
        "scale": scale,
        "samples": samples.tolist(),
    }
