"""Loading whole recordings and summarising their messages, for the benchmarks of time intervals."""

import csv
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.stream.messages import Message
from precordia.tests.support import harness

Payload = dict[str, Any]

HALVES = {"first half": slice(0, None, 2), "second half": slice(1, None, 2), "all": slice(None)}


def manifest(database: str) -> list[dict[str, str]]:
    with harness.data(f"{database}/manifest.csv").open() as file:
        return list(csv.DictReader(file))


def load(path: str, channel: str = "ecg") -> Frame:
    events = open_recording(harness.data(path)).events()
    frames = [event for event in events if isinstance(event, Frame) and channel in event.channels]
    return replace(frames[0], samples=np.hstack([frame.samples for frame in frames]))


def annotated(frame: Frame, row: dict[str, str]) -> Frame:
    return frame.part(*(round(float(row[key]) * frame.rate_hz) for key in ("start_s", "end_s")))


def of(subject: str, messages: Iterable[Message]) -> list[Payload]:
    return [message.payload for message in messages if message.subject == subject]


def median(field: str, measurements: Iterable[Payload]) -> float:
    """Return the median as summary.json does, or NaN if no measurement has the field."""
    values = [measurement[field] for measurement in measurements if field in measurement]
    return float(np.median(values)) if values else np.nan


def share(flags: Any) -> str:
    return f"{np.sum(flags)}/{np.size(flags)} ({np.mean(flags) if np.size(flags) else 0:.0%})"


def quartiles(values: Iterable[float], upper: int = 75) -> str:
    low, middle, high = np.nanpercentile(list(values), (100 - upper, 50, upper))
    return f"{middle:.0f} ({low:.0f}–{high:.0f})"
