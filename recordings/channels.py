"""Chooses which columns of a file become channels, and converts them to the channels' units."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stream.errors import PrecordiaError
from ..stream.events import UNITS, Samples
from . import units
from .column_names import is_another_signal, normalised, recognise
from .event_codec import with_gaps
from .source import ReadOptions


class Column(NamedTuple):
    """A column or a signal of a file, with the name and the unit that the file gives it.

    `channel` is set where a vendor's format says more than the name does. It is the channel that
    the column holds, or an empty string for a column to ignore.
    """

    name: str
    unit: str = ""
    channel: str | None = None


class ChannelColumn(NamedTuple):
    """A channel, the index of the column that holds it, and that column's unit."""

    channel: str
    column: int
    unit: str


def choose_columns(
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions,
    fallback: Sequence[ChannelColumn] = (),
) -> list[ChannelColumn]:
    """Choose a column for each channel: by the user's mapping, then by name, then by `fallback`."""
    picks = {c: pick for c in UNITS if (pick := mapped_column(path, columns, options, c))}
    taken = {pick.column for pick in picks.values()}
    named = [(found, i) for i, column in enumerate(columns) if (found := _content(column))]
    for (channel, _), index in sorted(named):
        if index not in taken and channel not in options.mapping:
            picks.setdefault(channel, ChannelColumn(channel, index, columns[index].unit))
    if "rr" in picks and ("ecg" in picks or "rr" not in options.mapping) and len(picks) > 1:
        del picks["rr"]  # These intervals are only the logger's own analysis of its waveform.
    if not picks and fallback:
        picks = {pick.channel: pick for pick in fallback}
        if len(columns) > 1:
            channel, column, _ = fallback[0]
            options.warn(
                path, f"column {column + 1} is taken as {channel}; --map can say otherwise"
            )
    if not picks:
        raise PrecordiaError(
            f"{path}: cannot tell which signal is which among {describe_columns(columns)}; "
            "name one with --map, as in --map ecg=COLUMN"
        )
    return [picks[channel] for channel in UNITS if channel in picks]


def unnamed_ecg(columns: Sequence[Column]) -> list[ChannelColumn]:
    """Return the first voltage that is not named as another signal, to use as a fallback ECG."""
    return [
        ChannelColumn("ecg", index, column.unit)
        for index, column in enumerate(columns)
        if units.factor("ecg", column.unit) and not is_another_signal(column.name)
    ][:1]


def mapped_column(
    path: Path, columns: Sequence[Column], options: ReadOptions, channel: str
) -> ChannelColumn | None:
    """Return the column that `--map CHANNEL=COLUMN[:UNIT]` selects in this file, if any."""
    wanted = options.mapping.get(channel)
    if wanted is None or channel in options.mapped:
        return None
    index, unit = _find(columns, wanted), ""
    if index is None and ":" in wanted:
        name, _, unit = wanted.rpartition(":")
        index = _find(columns, name)
    if index is None:
        if options.together:
            return None
        raise PrecordiaError(
            f"{path}: --map {channel}={wanted} names no column; "
            f"there are {describe_columns(columns)}"
        )
    if unit and units.factor(channel, unit) is None:
        known = ", ".join(units.known_units(channel)) or "none"
        raise PrecordiaError(f"--map {channel}={wanted}: the units of {channel} are {known}")
    options.mapped.add(channel)
    return ChannelColumn(channel, index, unit or columns[index].unit)


def unit_factors(
    path: Path,
    picks: Sequence[ChannelColumn],
    options: ReadOptions,
    probe: Callable[[ChannelColumn], NDArray],
) -> NDArray[np.float64]:
    """Return the factor that converts each chosen column to its channel's unit.

    If the file states no unit, it is inferred from the size of the values that `probe` returns.
    """
    factors = {pick: units.factor(pick.channel, pick.unit) for pick in picks}
    unstated = [pick for pick in picks if factors[pick] is None]
    for quantity in dict.fromkeys(units.quantity(pick.channel) for pick in unstated):
        axes = [pick for pick in unstated if units.quantity(pick.channel) == quantity]
        levels, swings = zip(*(_level_and_swing(probe(pick)) for pick in axes), strict=True)
        level, swing = float(np.linalg.norm(levels)), max(swings)
        if quantity == "pcg":
            factors[axes[0]] = 1.0 if level + swing <= 2 else 1 / (4 * (level + swing))
            continue
        channel, column, _ = axes[0]
        unit = units.likely_unit(channel, level, swing)
        factors |= dict.fromkeys(axes, units.factor(channel, unit))
        if unit != UNITS[channel]:
            options.warn(
                path,
                f"no known unit is stated for {quantity}, so {unit} is assumed from the values; "
                f"to choose another, use --map {channel}={column + 1}:UNIT",
            )
    return np.array([factors[pick] for pick in picks])


def as_samples(values: NDArray, factors: NDArray) -> Samples:
    """Scale values shaped (channel, sample) to float32, with NaN for impossibly large ones."""
    with np.errstate(all="ignore"):
        return with_gaps((values * factors[:, np.newaxis]).astype(np.float32, order="C"))


def describe_columns(columns: Sequence[Column]) -> str:
    names = [f"{n} {c.name[:40]!r}" if c.name else str(n) for n, c in enumerate(columns[:16], 1)]
    return "columns " + ", ".join(names) + (" and more" if len(columns) > 16 else "")


def _content(column: Column) -> tuple[str, int] | None:
    if column.channel is None:
        return recognise(column.name)
    return (column.channel, 0) if column.channel else None


def _level_and_swing(values: NDArray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 0.0
    low, middle, high = np.percentile(known, (0.5, 50, 99.5))
    return abs(float(middle)), float(high - low)


def _find(columns: Sequence[Column], wanted: str) -> int | None:
    wanted = wanted.strip()
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(columns):
        return int(wanted[:9]) - 1
    for spelling in (str.casefold, normalised):
        for index, (name, unit, _) in enumerate(columns):
            if spelling(wanted) in {spelling(name), spelling(f"{name} {unit}")} - {""}:
                return index
    return None
