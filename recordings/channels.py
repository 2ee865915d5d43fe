"""Chooses which columns of a file become channels, and converts them to the channels' units."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stream.errors import PrecordiaError
from ..stream.events import UNITS, Samples
from . import units
from .column_names import (
    UNSTATED_LEAD_RANK,
    is_another_signal,
    mentions_beats,
    normalised,
    recognise,
)
from .content import (
    MIN_JUDGED_S,
    Excerpt,
    are_beat_times,
    are_intervals,
    ecg_score,
    is_counter,
    may_be_intervals,
    swing,
)
from .event_codec import with_gaps
from .source import LOWEST_MEASURED_HZ, ReadOptions

_MAX_EXAMINED_COLUMNS = 64
_WAVEFORM_VALUES = 1250  # This many values could also be ten seconds of a noisy ECG.
_NOISE_SHARE = 0.1  # A lead with no beats and under this share of another's swing is only noise.
_MAX_ECG_SWING_MV = 100  # No heart gives more, so a larger voltage is an amplifier's output.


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
    excerpt: Callable[[int], Excerpt],
) -> list[ChannelColumn]:
    """Choose a column for each channel: by the user's mapping, then by name, then by its values.

    `excerpt` returns some values of a column.
    """
    picks = named_columns(path, columns, options, excerpt)
    if picks and (picks[0].channel != "rr" or "rr" in options.mapping):
        return picks
    candidates = [index for index, column in enumerate(columns) if _may_be_cardiac(column)]
    excerpts = {index: excerpt(index) for index in candidates[:_MAX_EXAMINED_COLUMNS]}
    excerpts = {i: each for i, each in excerpts.items() if not is_counter(each.values)}
    # A waveform says more than the intervals that were derived from it, even if it has no name.
    if (index := _most_like_an_ecg(excerpts)) is not None:
        if len(excerpts) > 1 or picks:
            cause = f"column {index + 1} looks most like an ECG, and is used"
            options.warn(path, f"{cause}; --map can say otherwise")
        return [ChannelColumn("ecg", index, columns[index].unit)]
    if picks:
        return picks
    for index, (name, unit, _) in enumerate(columns[:_MAX_EXAMINED_COLUMNS]):
        is_likely = mentions_beats(name) or (len(columns) == 1 and not candidates)
        if is_likely and are_beat_times(excerpt(index).values):
            return [ChannelColumn("rr", index, unit)]
    if (index := _column_of_heartbeats(columns, excerpts)) is not None:
        values, _, times_s = excerpts[index]
        if times_s is None and len(values) > _WAVEFORM_VALUES:
            options.warn(path, f"column {index + 1} is taken as heartbeats, and not as a waveform")
        return [ChannelColumn("rr", index, columns[index].unit)]
    if len(excerpts) == 1 and _is_too_short_or_flat(excerpts[index := min(excerpts)]):
        return [ChannelColumn("ecg", index, columns[index].unit)]
    raise PrecordiaError(f"{path}: {_why_unrecognised(columns, excerpts)}")


def named_columns(
    path: Path, columns: Sequence[Column], options: ReadOptions, excerpt: Callable[[int], Excerpt]
) -> list[ChannelColumn]:
    """Return the channels that the user's mapping or the columns' names give, if any."""
    picks = {c: pick for c in UNITS if (pick := mapped_column(path, columns, options, c))}
    taken = {pick.column for pick in picks.values()}
    named = sorted((found, i) for i, each in enumerate(columns) if (found := _named_channel(each)))
    for channel in UNITS.keys() - options.mapping.keys():
        best_first = [i for (name, _), i in named if name == channel and i not in taken]
        if best_first:
            index = _first_connected(channel, best_first, excerpt)
            picks[channel] = ChannelColumn(channel, index, columns[index].unit)
    if "rr" in picks and ("ecg" in picks or "rr" not in options.mapping) and len(picks) > 1:
        del picks["rr"]  # These intervals are only the logger's own analysis of its waveform.
    return [picks[channel] for channel in UNITS if channel in picks]


def _first_connected(channel: str, best_first: list[int], excerpt: Callable[[int], Excerpt]) -> int:
    """Pass over the leads that were not connected, which hold a flat line or faint noise."""
    live = (index for index in best_first if len(best_first) == 1 or swing(excerpt(index).values))
    best = next(live, best_first[0])
    if channel != "ecg" or len(best_first) == 1 or _ecg_score(first := excerpt(best)):
        return best
    least_swing = swing(first.values) / _NOISE_SHARE
    others = ((index, excerpt(index)) for index in best_first[:_MAX_EXAMINED_COLUMNS])
    return next((i for i, e in others if swing(e.values) > least_swing and _ecg_score(e)), best)


def _may_be_cardiac(column: Column) -> bool:
    is_other_unit = units.is_unit(column.unit) and not (
        units.factor("ecg", column.unit) or units.factor("rr", column.unit)
    )
    return (
        _named_channel(column) is None
        and column.channel is None
        and not (is_other_unit or is_another_signal(column.name))
    )


def _is_waveform(excerpt: Excerpt) -> bool:
    return (excerpt.rate_hz or 0) >= LOWEST_MEASURED_HZ


def _ecg_score(excerpt: Excerpt) -> float:
    values, rate_hz, _ = excerpt
    return ecg_score(values, rate_hz) if rate_hz and _is_waveform(excerpt) else 0.0


def _most_like_an_ecg(excerpts: dict[int, Excerpt]) -> int | None:
    scores = {index: _ecg_score(excerpt) for index, excerpt in excerpts.items()}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _without_voltages(
    columns: Sequence[Column], excerpts: dict[int, Excerpt]
) -> dict[int, Excerpt]:
    return {i: each for i, each in excerpts.items() if not units.factor("ecg", columns[i].unit)}


def _column_of_heartbeats(columns: Sequence[Column], excerpts: dict[int, Excerpt]) -> int | None:
    """Find RR intervals or beat times. Among several columns, only timestamps can confirm one."""
    is_alone = len(excerpts) == 1
    for index, excerpt in _without_voltages(columns, excerpts).items():
        is_timed = excerpt.times_s is not None
        if (is_alone or is_timed) and are_intervals(excerpt):
            return index
        if is_alone and not is_timed and are_beat_times(excerpt.values):
            return index
    return None


def _is_too_short_or_flat(excerpt: Excerpt) -> bool:
    """Return whether a waveform can give no result, so that taking it for an ECG does no harm."""
    values, rate_hz, _ = excerpt
    is_short = len(values) < MIN_JUDGED_S * (rate_hz or 0) and not are_intervals(Excerpt(values))
    return _is_waveform(excerpt) and (is_short or not swing(values))


def _why_unrecognised(columns: Sequence[Column], excerpts: dict[int, Excerpt]) -> str:
    """Explain a refusal, and name only a flag that suits the values."""
    if not excerpts or any(map(_is_waveform, excerpts.values())):
        return (
            f"no heart signal was recognised, by name or by shape, among "
            f"{describe_columns(columns)}; if there is one, name it with --map CHANNEL=COLUMN, "
            "where CHANNEL is ecg, pcg, acc_z or rr"
        )
    lists = [
        values
        for values, _, _ in _without_voltages(columns, excerpts).values()
        if may_be_intervals(values)
        and (len(values) < _WAVEFORM_VALUES or are_intervals(Excerpt(values)))
    ]
    if len(lists) > 1:
        advice = (
            "if its columns are separate series of RR intervals, name one with --map rr=COLUMN; "
            "if they are one series, put each interval on a line of its own"
        )
    elif lists:
        advice = "if it holds RR intervals, name them with --map rr=COLUMN"
    elif all(excerpt.times_s is None for excerpt in excerpts.values()):
        advice = "if it is a waveform, give --rate, or its times with --map time=COLUMN:UNIT"
    else:
        advice = "its times are too far apart for a waveform; if they are wrong, give --rate"
    return f"nothing in it settles the sample rate; {advice}"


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
    for pick in picks:
        is_file_volts = pick.channel == "ecg" and ":" not in options.mapping.get("ecg", "")
        if is_file_volts and factors[pick] == 1e3 and 1e3 * swing(probe(pick)) > _MAX_ECG_SWING_MV:
            factors[pick] = 1.0
            options.warn(path, "its ECG is an amplifier's output, so a gain of 1,000 is assumed")
    unstated = [pick for pick in picks if factors[pick] is None]
    for quantity in dict.fromkeys(units.quantity(pick.channel) for pick in unstated):
        axes = [pick for pick in unstated if units.quantity(pick.channel) == quantity]
        levels, swings = zip(*(_level_and_swing(probe(pick)) for pick in axes), strict=True)
        level, size = float(np.linalg.norm(levels)), max(swings)
        if quantity == "pcg":
            factors[axes[0]] = 1.0 if level + size <= 2 else 1 / (4 * (level + size))
            continue
        channel, column, _ = axes[0]
        unit = units.likely_unit(channel, level, size)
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


def _named_channel(column: Column) -> tuple[str, int] | None:
    """Return the channel that a column's name or format gives it, and its rank, as `recognise`."""
    if column.channel is None:
        return recognise(column.name)
    return (column.channel, UNSTATED_LEAD_RANK) if column.channel else None


def _level_and_swing(values: NDArray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return abs(float(np.median(known))) if len(known) else 0.0, swing(known)


def _find(columns: Sequence[Column], wanted: str) -> int | None:
    wanted = wanted.strip()
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(columns):
        return int(wanted[:9]) - 1
    for spelling in (str.casefold, normalised):
        for index, (name, unit, _) in enumerate(columns):
            if spelling(wanted) in {spelling(name), spelling(f"{name} {unit}")} - {""}:
                return index
    return None
