"""`precordia table`."""

import csv
import io
from pathlib import Path
from typing import Annotated

import typer

from .common.options import DEFAULT_CONFIG, ConfigOption
from .common.spans import DayOption, FromOption, ToOption, parse_span


def table(
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None, typer.Option(help="The CSV file. Without it, the table is printed.")
    ] = None,
    patients: Annotated[
        list[str] | None, typer.Option("--patient", metavar="ID", help="Only these patients.")
    ] = None,
    day: DayOption = None,
    start: FromOption = None,
    end: ToOption = None,
) -> None:
    """Write one row for each patient and day, as CSV for statistics."""
    from ..monitor.config.loading import read_config
    from ..monitor.history.reader import History
    from ..monitor.history.report import daily_rows
    from ..recordings.files import write_file

    settings = read_config(config)
    span = parse_span(start, end, day, settings.zone)
    with History.open(settings.storage.dir) as history:
        wanted = {history.stay(id_).patient for id_ in patients or ()}
        stays = [stay for stay in history.stays() if not wanted or stay.patient in wanted]
        stays.sort(key=lambda stay: stay.patient)
        rows = [row for stay in stays for row in daily_rows(history, stay, span, settings.zone)]
    columns = {name: None for row in rows for name in row} or ["patient", "admission", "date"]
    writer = csv.DictWriter(text := io.StringIO(), list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    if out is None:
        print(text.getvalue(), end="")
    else:
        write_file(out, text.getvalue().encode())
        print(f"{out}: {len(rows)} {'row' if len(rows) == 1 else 'rows'}")
