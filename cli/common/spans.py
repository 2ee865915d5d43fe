"""The options that choose a part of the history."""

import math
from datetime import date, datetime, timedelta, tzinfo
from typing import Annotated

import typer

from ...stream.errors import PrecordiaError

FromOption = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="TIME", help="RFC 3339, or a date and time on the ward's clock."
    ),
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Like --from.")]
DayOption = Annotated[
    str | None, typer.Option(metavar="DATE", help="One day: 2026-03-01, today or yesterday.")
]
AdmissionOption = Annotated[
    int | None, typer.Option(help="Which admission, if the id has had several.")
]

_DAYS_AGO = {"today": 0, "yesterday": 1}
YEARS = range(1900, 3000)


def parse_span(
    start: str | None, end: str | None, day: str | None, zone: tzinfo
) -> tuple[float, float]:
    """The chosen span in seconds since 1970. An end that is not given is infinite."""
    from ...dashboards.report.clock import day_span

    if day is not None:
        if start is not None or end is not None:
            raise PrecordiaError("give --day, or --from and --to, but not both")
        return day_span(_day(day.strip().lower(), zone), zone)
    first = -math.inf if start is None else _time("--from", start, zone)
    last = math.inf if end is None else _time("--to", end, zone)
    if first >= last:
        raise PrecordiaError("--to must be later than --from")
    return first, last


def _day(text: str, zone: tzinfo) -> date:
    if text in _DAYS_AGO:
        return datetime.now(zone).date() - timedelta(_DAYS_AGO[text])
    try:
        if (day := date.fromisoformat(text)).year in YEARS:
            return day
    except ValueError:
        pass
    raise PrecordiaError(f"--day: {text!r} should be like 2026-03-01, or today or yesterday")


def _time(option: str, text: str, zone: tzinfo) -> float:
    try:
        if (moment := datetime.fromisoformat(text.strip().upper())).year in YEARS:
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except ValueError:
        pass
    raise PrecordiaError(
        f"{option}: {text!r} should be like '2026-03-01 22:00' or 2026-03-01T21:00Z"
    )
