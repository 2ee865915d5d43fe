"""Cutting a patient's signals into blocks, for the rolling ECG and for strips."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...recordings.stored.blocks import Beat, Quantised, compress, pack_beats, quantise
from ...stream.events import Frame, Samples
from ...stream.stage import Stage
from .records import SignalBlock

BLOCK_S = 4  # With the time that a write takes, a crash then loses less than 5 s.
_ECG = ("ecg",)
# An alert may be cleared a minute and a half after its condition ended.
_HELD_S = 150
_MOST_HELD_BYTES = 290_000  # Beyond this the oldest blocks are dropped, but never the ECG's.
_BYTES_BESIDE_SAMPLES = 600  # the Python objects of a held block
_STALLED_S = 3  # After this long, a silent sensor's block is closed and another may take over.
# Faster channels are averaged down to at least these rates.
_SOUND_RATE_HZ, _MOTION_RATE_HZ = 2000, 400


@dataclass(slots=True)
class _OpenBlock:
    """The samples of a block that is still filling, until `limit_s` at the latest."""

    clock: str
    start_s: float
    end_s: float
    limit_s: float
    parts: list[Samples]


@dataclass(slots=True)
class _HeldBlock:
    """A finished block that stays in memory, in case an event makes it part of a strip."""

    start_s: float
    end_s: float
    at: float
    channels: tuple[str, ...]
    samples: Quantised | bytes  # Only what is stored is worth compressing.
    beats: bytes
    size: int
    is_kept: bool = False

    def stored(self, in_strip: bool) -> SignalBlock:
        return SignalBlock(
            "strips" if in_strip else "rolling_ecg",
            self.at,
            ",".join(self.channels),
            self.end_s - self.start_s,
            self.samples if isinstance(self.samples, bytes) else compress(self.samples),
            self.beats,
        )


class _Span(NamedTuple):
    start_s: float
    end_s: float
    only_ecg: bool

    def covers(self, block: _HeldBlock) -> bool:
        overlaps = block.start_s < self.end_s and block.end_s > self.start_s
        return overlaps and (block.channels == _ECG or not self.only_ecg)


class SignalKeeper(Stage[Frame, None]):
    """Holds the last minutes of every channel, and gives `emit` the blocks to store.

    Blocks end at multiples of `BLOCK_S` in stream time, so the size of frames changes none.
    """

    def __init__(
        self, emit: Callable[[SignalBlock], object], origin: float, keeps_ecg: bool
    ) -> None:
        self._emit = emit
        self._origin = origin
        self._keeps_ecg = keeps_ecg
        self._open: dict[tuple[str, ...], _OpenBlock] = {}
        self._ecg: deque[_HeldBlock] = deque()
        self._others: deque[_HeldBlock] = deque()
        self._held_bytes = 0
        self._beats: list[Beat] = []
        self._wanted: list[_Span] = []

    @property
    def has_ecg(self) -> bool:
        return _ECG in self._open

    def push(self, frame: Frame, /) -> None:
        channels, samples = frame.channels, frame.samples
        if len(channels) > 1 and "ecg" in channels:
            row = channels.index("ecg")
            self._append(_ECG, frame, samples[row : row + 1])
            channels, samples = channels[:row] + channels[row + 1 :], np.delete(samples, row, 0)
        self._append(channels, frame, samples)

    def add_beat(self, time_s: float, label: str | None) -> None:
        self._beats.append(Beat(time_s, label))

    def keep(self, start_s: float, end_s: float, only_ecg: bool = False) -> None:
        """Store a span as a strip. It may reach into the future."""
        span = _Span(start_s, end_s, only_ecg and self.has_ecg)
        self._wanted.append(span)
        for block in (*self._ecg, *self._others):
            if not block.is_kept and span.covers(block):
                self._keep(block)

    def advance(self, now_s: float) -> None:
        """Close the blocks of sensors that have stopped, and forget what is too old."""
        for channels, block in self._open.items():
            if block.parts and block.end_s < now_s - _STALLED_S:
                self._close(channels, block)
        if self._beats and self._beats[0].at < now_s - BLOCK_S - _STALLED_S:
            self._close_beats()
        for held in self._ecg, self._others:
            while held and (
                held[0].end_s < now_s - _HELD_S
                or (held is self._others and self._held_bytes > _MOST_HELD_BYTES)
            ):
                self._held_bytes -= held.popleft().size
        if self._wanted:
            self._wanted = [span for span in self._wanted if span.end_s > now_s - 3 * BLOCK_S]

    def flush(self) -> None:
        for channels, block in self._open.items():
            self._close(channels, block)
        self._close_beats()

    def set_origin(self, origin: float) -> None:
        """Date later blocks from another start."""
        self.flush()
        step_s, self._origin = origin - self._origin, origin
        # The next strip needs the signal before it under its own dates. After a small step the
        # same signal is already stored close to them.
        if abs(step_s) > _HELD_S:
            for block in (*self._ecg, *self._others):
                block.at, block.is_kept = block.at + step_s, False

    def _append(self, channels: tuple[str, ...], frame: Frame, samples: Samples) -> None:
        start_s, rate_hz = frame.start_s, frame.rate_hz
        block = self._open.get(channels)
        if block is None:
            block = self._open[channels] = _OpenBlock(frame.clock, start_s, start_s, start_s, [])
        elif block.clock != frame.clock and start_s < block.end_s + _STALLED_S:
            return  # As in the analysis, a channel has one source at a time.
        elif abs(start_s - block.end_s) * rate_hz > 0.5:
            self._close(channels, block)
        while count := samples.shape[1]:
            if not block.parts:
                block.clock, block.start_s = frame.clock, start_s
                block.limit_s = ((start_s + 2e-3 / rate_hz) // BLOCK_S + 1) * BLOCK_S
            room = max(1, math.ceil((block.limit_s - start_s) * rate_hz - 1e-3))
            if count < room:
                block.parts.append(samples)
                block.end_s = start_s + count / rate_hz
                return
            block.parts.append(samples[:, :room])
            block.end_s = start_s = start_s + room / rate_hz
            samples = samples[:, room:]
            self._close(channels, block)

    def _close(self, channels: tuple[str, ...], block: _OpenBlock) -> None:
        if not block.parts:
            return
        samples, block.parts = np.concatenate(block.parts, axis=1), []
        if channels == _ECG:
            self._hold_ecg(block.start_s, block.end_s, compress(quantise(samples, is_ecg=True)))
            return
        count = samples.shape[1]
        wanted_hz = _SOUND_RATE_HZ if "pcg" in channels else _MOTION_RATE_HZ
        # The extra 1% allows for a sensor whose clock runs slightly slow.
        factor = min(count, int(1.01 * count / (block.end_s - block.start_s) / wanted_hz))
        if factor > 1:
            samples = samples[:, : count - count % factor]
            samples = samples.reshape(len(channels), -1, factor).mean(axis=2)
        rounded = quantise(samples, is_ecg=False)
        at, size = self._origin + block.start_s, samples.size + _BYTES_BESIDE_SAMPLES
        self._hold(
            self._others, _HeldBlock(block.start_s, block.end_s, at, channels, rounded, b"", size)
        )

    def _close_beats(self) -> None:
        """Beats that no ECG follows, such as those of a strap, get a block without samples."""
        while self._beats:
            start_s = self._beats[0].at
            self._hold_ecg(start_s, start_s + BLOCK_S, b"")

    def _hold_ecg(self, start_s: float, end_s: float, samples: bytes) -> None:
        beats = pack_beats([beat for beat in self._beats if beat.at < end_s], start_s)
        self._beats = [beat for beat in self._beats if beat.at >= end_s]
        size = len(samples) + _BYTES_BESIDE_SAMPLES
        block = _HeldBlock(start_s, end_s, self._origin + start_s, _ECG, samples, beats, size)
        if self._keeps_ecg:
            self._emit(block.stored(in_strip=False))
        self._hold(self._ecg, block)

    def _hold(self, held: deque[_HeldBlock], block: _HeldBlock) -> None:
        held.append(block)
        self._held_bytes += block.size
        if any(span.covers(block) for span in self._wanted):
            self._keep(block)

    def _keep(self, block: _HeldBlock) -> None:
        block.is_kept = True
        self._emit(block.stored(in_strip=True))
