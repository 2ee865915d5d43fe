"""The `lsl` driver, which reads one stream of Lab Streaming Layer."""

import asyncio
import logging
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..recordings import units
from ..recordings.channels import (
    ChannelColumn,
    Column,
    as_samples,
    describe_columns,
    named_columns,
    unit_factors,
)
from ..recordings.column_names import stream_channel_names
from ..recordings.content import Excerpt
from ..recordings.opening import checked_mapping
from ..recordings.source import ReadOptions, check_column_count, checked_rate
from ..stream.errors import PrecordiaError
from .driver import Driver
from .settings import Name
from .sink import EventSink
from .timing.packets import CountedSamples

log = logging.getLogger(__name__)

_SEARCH_S = 2.0
_OPEN_S = 5.0
_POLL_S = 0.1
_FIRST_WITHIN_S = 10.0
_PROBE_S = 2.0  # Without a stated unit, this much signal shows which one it is in.
_GAP_S = 0.25  # Many sources stamp a packet as it arrives, so a shorter leap may be only jitter.


def load_pylsl() -> ModuleType:
    try:
        import pylsl
    except ImportError:
        raise PrecordiaError(
            "Lab Streaming Layer needs pylsl: pip install 'precordia[lsl]'"
        ) from None
    except RuntimeError:
        raise PrecordiaError("pylsl finds no liblsl: install that, or set PYLSL_LIB") from None
    return pylsl


class Lsl(Driver):
    """Reads the one stream that fits each of `name`, `type` and `source_id` that is given.

    `map` picks channels that the stream's own labels do not identify, as for a file.
    """

    driver: str = "lsl"
    name: Name | None = None
    type: Name | None = None
    source_id: Name | None = None
    map: dict[str, str | int] = {}  # noqa: RUF012 - pydantic copies a default

    advice_on_drops: ClassVar[str] = "check the network, and the program that sends the stream"

    def check(self) -> None:
        load_pylsl()
        checked_mapping(self.map)
        if not (self.name or self.type or self.source_id):
            raise PrecordiaError("the lsl driver needs a stream's `name`, `type` or `source_id`")

    async def run(self, sink: EventSink) -> None:
        self.check()
        pylsl = load_pylsl()
        try:
            inlet, info = await asyncio.to_thread(self._open, pylsl)
            try:
                await self._read(inlet, info, sink)
            finally:
                inlet.close_stream()
        except (pylsl.util.LostError, pylsl.util.TimeoutError):
            raise PrecordiaError("the LSL stream has stopped, or does not answer") from None

    def _open(self, pylsl: ModuleType) -> tuple[Any, Any]:
        # The streams are matched here, since a name could not be quoted safely in a query.
        keys = {key: getattr(self, key) for key in ("name", "type", "source_id")}
        wanted = {key: value.casefold() for key, value in keys.items() if value}
        heard = pylsl.resolve_streams(_SEARCH_S)
        found = [s for s in heard if all(getattr(s, k)().casefold() == wanted[k] for k in wanted)]
        names = ", ".join(sorted(repr(each.name()) for each in found or heard)[:10]) or "none"
        if not found:
            raise PrecordiaError(f"no LSL stream fits; those in reach are: {names}")
        if len(found) > 1:
            raise PrecordiaError(f"several LSL streams fit ({names}): give `name` or `source_id`")
        if found[0].channel_format() == pylsl.cf_string:
            raise PrecordiaError(f"the LSL stream {names} holds text, and no samples")
        inlet = pylsl.StreamInlet(found[0], max_buflen=30, recover=False)
        info = inlet.info(_OPEN_S)
        inlet.open_stream(_OPEN_S)
        return inlet, info

    async def _read(self, inlet: Any, info: Any, sink: EventSink) -> None:
        where, options = Path(info.name()), ReadOptions(mapping=checked_mapping(self.map))
        check_column_count(where, info.channel_count())
        columns, rate_hz = _columns(info), info.nominal_srate()
        sink.watchdog.expect("lsl", _FIRST_WITHIN_S, f"the LSL stream {info.name()!r} is silent")
        values, stamps_s = await _pull(inlet, sink, max(1, _PROBE_S * rate_hz))
        picks = named_columns(where, columns, options, lambda n: Excerpt(values[n]))
        if not picks:
            raise PrecordiaError(
                f"{where}: cannot tell which is which among {describe_columns(columns)}; "
                "name one, as in map = { ecg = 1 }"
            )
        if picks[0].channel == "rr":
            return await _read_intervals(inlet, sink, picks[0], values)
        factors = unit_factors(where, picks, options, lambda pick: values[pick.column])
        for warning in options.warnings:
            log.warning("%s", warning.replace("use --map", "set `map` as in"))
        counter = CountedSamples(tuple(p.channel for p in picks), checked_rate(where, rate_hz))
        last_s = stamps_s[0]
        while True:
            samples = as_samples(values[[pick.column for pick in picks]], factors)
            leaps = np.flatnonzero(np.diff(stamps_s, prepend=last_s) > _GAP_S + 1 / rate_hz)
            for number, part in enumerate(np.split(samples, leaps, axis=1)):
                for packet in counter.packets(part, sink.now_s(), overrun=number > 0):
                    sink.add_packet(packet)
            last_s = stamps_s[-1]
            values, stamps_s = await _pull(inlet, sink, 1)


def _columns(info: Any) -> list[Column]:
    labels, stated_units = [], []
    channel = info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):  # Past the last description, these are empty.
        labels.append(channel.child_value("label"))
        stated_units.append(channel.child_value("unit"))
        channel = channel.next_sibling("channel")
    return list(map(Column, stream_channel_names(info.name(), info.type(), labels), stated_units))


async def _pull(inlet: Any, sink: EventSink, count: float) -> tuple[NDArray, NDArray]:
    """Wait for at least `count` samples. Return them shaped (channel, sample), with their times."""
    rows, stamps_s = [], []
    while len(rows) < count:
        await asyncio.sleep(_POLL_S)
        new_rows, new_stamps_s = inlet.pull_chunk(timeout=0.0, max_samples=8192)
        rows, stamps_s = rows + new_rows, stamps_s + new_stamps_s
        if new_rows:
            sink.watchdog.saw("lsl")
    return np.array(rows, dtype=np.float64).T, np.array(stamps_s)


async def _read_intervals(
    inlet: Any, sink: EventSink, pick: ChannelColumn, values: NDArray
) -> None:
    sink.report(connected=True, detail="")
    while True:
        intervals = np.nan_to_num(values[pick.column], nan=0, posinf=0, neginf=0).clip(0)
        likely_unit = units.likely_unit("rr", intervals.max(), 0)
        scale_s = units.factor("rr", pick.unit) or units.factor("rr", likely_unit)
        sink.add_intervals((intervals * scale_s).tolist())
        values, _ = await _pull(inlet, sink, 1)
