"""The formats that a library of the `formats` extra reads whole: Biopac, XDF and Garmin FIT."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...stream.errors import PrecordiaError
from ..arrays import Signal
from ..column_names import stream_channel_names
from ..delimited.dates import parse_date
from ..reader import Reader, optional_library
from ..source import check_size


class BiopacReader(Reader):
    """Reads AcqKnowledge's .acq files."""

    suffixes = (".acq",)

    def read(self, path: Path) -> Iterator[Signal]:
        bioread = optional_library("bioread", path)
        with path.open("rb") as file:
            stated = bioread.read_headers(file)
            if stated is None or not stated.channels:
                raise PrecordiaError(f"{path}: not a readable AcqKnowledge file")
            size_bytes = sum(each.point_count * each.sample_size for each in stated.channels)
            check_size(path, size_bytes, self.max_bytes, "unpacked, it")
            file.seek(0)
            for channel in bioread.read_file(file).channels:
                yield Signal(channel.name, channel.data, channel.samples_per_second, channel.units)


class XdfReader(Reader):
    """Reads what LabRecorder saves from Lab Streaming Layer."""

    magic = (b"XDF:",)

    def read(self, path: Path) -> Iterator[Signal]:
        pyxdf = optional_library("pyxdf", path)
        logging.getLogger("pyxdf").setLevel(logging.CRITICAL)  # It logs tracebacks as it recovers.
        with path.open("rb") as file:
            streams, header = pyxdf.load_xdf(file)
        started_at = parse_date(_text(_child(header, "info"), "datetime"))
        for number, stream in enumerate(streams, 1):
            info, values = stream["info"], stream["time_series"]
            if _text(info, "channel_format") == "string" or not len(values):
                continue
            described = _child(_child(info, "desc"), "channels").get("channel", [])
            described = (described + [{}] * values.shape[1])[: values.shape[1]]
            labels = [_text(each, "label") for each in described]
            names = stream_channel_names(_text(info, "name"), _text(info, "type"), labels)
            rate_hz = float(_text(info, "nominal_srate")) or None
            for name, channel, samples in zip(names, described, values.T, strict=True):
                unit, times_s = _text(channel, "unit"), stream["time_stamps"]
                yield Signal(name, samples, rate_hz, unit, started_at, times_s, f"stream {number}")


def _child(element: Any, name: str) -> Any:
    """Return a child of an XML element. pyxdf gives a list of them, with None for an empty one."""
    found = element.get(name) if isinstance(element, dict) else None
    return (found[0] if isinstance(found, list) and found else found) or {}


def _text(element: Any, name: str) -> str:
    return str(_child(element, name) or "")


class FitReader(Reader):
    """Reads the RR intervals in an activity from a Garmin or other sports watch."""

    max_bytes = 16 << 20

    def recognises(self, path: Path, head: bytes) -> bool:
        return head[8:12] == b".FIT" and head[0] < 32

    def read(self, path: Path) -> list[Signal]:
        fitdecode = optional_library("fitdecode", path)
        intervals_s, started_at = [], None
        with fitdecode.FitReader(path, error_handling=fitdecode.ErrorHandling.IGNORE) as file:
            for message in file:
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                if message.name == "hrv":
                    times_s = message.get_value("time", fallback=None)
                    intervals_s += filter(
                        None, times_s if isinstance(times_s, tuple) else [times_s]
                    )
                elif message.name in ("event", "record") and started_at is None:
                    started_at = message.get_value("timestamp", fallback=None)
        if not intervals_s:
            raise PrecordiaError(
                f"{path}: it holds no RR intervals; wear a chest strap, and switch on the watch's "
                "'Log HRV' setting"
            )
        date = parse_date(str(started_at))
        return [Signal("RR", intervals_s, unit="s", started_at=date)]
