"""Putting files that were recorded together on one time line."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ..stream.errors import PrecordiaError
from .source import ReadOptions, Source

# Files further apart than this are of different sessions, or are dated in different time zones.
_MAX_APART_S = 600.0


class AlignedSource(NamedTuple):
    """A source on the recording's time line."""

    source: Source
    offset_s: float
    clock: str


def align(
    files: list[Path], opened: list[list[Source]], options: ReadOptions
) -> tuple[list[AlignedSource], datetime | None]:
    """Place each file's sources, and date the whole."""
    first_sources = [sources[0] for sources in opened]
    starts_s, clocks = _starts_s(files, first_sources, options), list(range(len(files)))
    for later, source in enumerate(first_sources):
        for earlier, other in enumerate(first_sources[:later]):
            lead_s = _offset_on_shared_clock_s(source, other)
            if lead_s is not None:
                starts_s[later], clocks[later] = starts_s[earlier] + lead_s, clocks[earlier]
                break
    offsets_s = [round(start_s - min(starts_s), 6) for start_s in starts_s]
    order = sorted(range(len(files)), key=offsets_s.__getitem__)
    parts, ends_s = [], {}
    for n in order:
        if ends_s and offsets_s[n] > max(ends_s.values()) + _MAX_APART_S:
            raise PrecordiaError(
                f"{files[n]}: it starts {offsets_s[n] / 60:.0f} min after {files[order[0]]}, which "
                "has ended by then; --together is for files of one session and one time zone"
            )
        for source in opened[n]:
            for channel in source.channels:
                end_s = ends_s.get(channel, 0.0)
                if end_s > offsets_s[n] + 0.05 * end_s + 1:
                    options.warn(files[n], f"another file holds {channel} too, and is used first")
                    clocks[n] = len(files) + n
                ends_s[channel] = max(end_s, offsets_s[n] + source.duration_s)
        clock = f"file {clocks[n] + 1}" if clocks[n] else ""
        parts += [AlignedSource(source, offsets_s[n], clock) for source in opened[n]]
    return parts, first_sources[order[0]].started_at


def _starts_s(files: list[Path], first_sources: list[Source], options: ReadOptions) -> list[float]:
    dates = [source.started_at for source in first_sources if source.started_at]
    if len(dates) == len(files):
        return [(date - dates[0]).total_seconds() for date in dates]
    stamps_s = [source.stamp_s for source in first_sources if source.stamp_s is not None]
    if len(stamps_s) == len(files) and not dates:
        return stamps_s
    for path, source in zip(files, first_sources, strict=True):
        if source.started_at is None and len(files) > 1:
            options.warn(path, "it has no date, so the files are taken to start together")
    return [0.0] * len(files)


def _offset_on_shared_clock_s(source: Source, other: Source) -> float | None:
    """How long after `other` a source starts, if the same device stamped both as they ran."""
    if source.stamp_s is None or other.stamp_s is None:
        return None
    lead_s = source.stamp_s - other.stamp_s
    is_same_device = source.device is not None and source.device == other.device
    if source.started_at and other.started_at:
        dated_lead_s = (source.started_at - other.started_at).total_seconds()
        is_same_device &= abs(dated_lead_s - lead_s) < 10
    return lead_s if is_same_device and -source.duration_s < lead_s < other.duration_s else None
