"""Opening a file of delimited text."""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...stream.errors import PrecordiaError
from ..channels import Column, Pick, choose
from ..names import is_another_signal, squeezed
from ..source import Request, Source
from ..text import encoding_of
from .group import Group
from .layout import HEAD_LINES, find_layout
from .lines import pieces
from .loggers import device_of, identify
from .rows import PROBE_ROWS, Rows, first_rows
from .timing import find_timing, time_columns

_START_BYTES = 1 << 19
_COUNTERS = ("index", "sample", "samples", "sampleindex", "n", "no", "nr", "row", "counter")


def open_delimited(path: Path, request: Request) -> list[Source]:
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    encoding = encoding_of(path, start)
    head = list(islice(chain.from_iterable(islice(pieces(path, encoding), 8)), HEAD_LINES))
    rows = Rows(path, encoding, find_layout(path, head), request)
    logger = identify(path, rows.layout)
    times = [] if logger.is_self_timed else time_columns(rows)
    picks = choose(path, logger.columns, request, _lone_signal(rows, logger.columns, times))
    times = [time for time in times if time.column not in {pick.column for pick in picks}]
    timing = find_timing(rows, times, per_beat=all(pick.channel == "rr" for pick in picks))

    line_count = (
        len(start.decode(encoding, "replace").splitlines()) * path.stat().st_size / len(start)
    )
    row_count = max(0, line_count - len(rows.layout.preamble))
    dating = {"started_at": logger.started_at}
    if timing:
        dating = {
            "started_at": timing.started_at,
            "stamp_s": timing.zero * timing.scale_s,
            "device": device_of(path, rows.layout, timing),
        }
    return [
        replace(Group(rows, logger, timing, group, share < 1).source(row_count * share), **dating)
        for group, share in _groups(rows, picks, is_timed=timing is not None)
    ]


def _lone_signal(rows: Rows, columns: list[Column], times: list[Pick]) -> list[Pick]:
    """A file's only signal is an ECG, unless it is named as something else."""
    left = [
        Pick("ecg", index, column.unit)
        for index, column in enumerate(columns)
        if rows.layout.examples[index]
        and all(index != time.column for time in times)
        and squeezed(column.name) not in _COUNTERS
    ]
    return left if len(left) == 1 and not is_another_signal(columns[left[0].column].name) else []


def _groups(rows: Rows, picks: list[Pick], is_timed: bool) -> list[tuple[list[Pick], float]]:
    """The picks that fill the same rows, with the share of the rows that they fill."""
    probe = first_rows(rows.read([pick.column for pick in picks]))
    groups: dict[object, tuple[list[Pick], float]] = {}
    for pick, known in zip(picks, np.isfinite(probe.T), strict=False):
        if len(probe) < PROBE_ROWS and not known.any():
            rows.request.warn(rows.path, f"column {pick.column + 1} holds no numbers")
            continue
        comes_and_goes = np.sum(known[1:] != known[:-1]) > len(known) / 20
        if known.any() and (pick.channel == "rr" or (is_timed and comes_and_goes)):
            key, share = (pick.channel == "rr", known.tobytes()), float(known.mean())
        else:
            key, share = pick.channel == "rr", 1.0
        groups.setdefault(key, ([], 1.0 if pick.channel == "rr" and share > 0.5 else share))
        groups[key][0].append(pick)
    if not groups:
        raise PrecordiaError(f"{rows.path}: its signals' columns hold no numbers")
    return list(groups.values())
