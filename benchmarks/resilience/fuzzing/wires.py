"""Targets for what arrives from devices and gateways."""

import struct
import zlib
from collections.abc import Iterator
from itertools import count

import numpy as np

from precordia.devices.ble import gsp, heart_rate, pmd
from precordia.devices.gateway import packets
from precordia.devices.gateway.driver import Receiver
from precordia.devices.loggers.reader import LoggerDecoder, LoggerSettings
from precordia.devices.shimmer import commands as shimmer
from precordia.devices.shimmer.packets import STAMP_BITS, PacketFinder, crc, ticks
from precordia.devices.shimmer.units import UnitConverter
from precordia.devices.sink import EventSink
from precordia.devices.timing.packets import Packet, StampedSamples, TickCounter
from precordia.monitor import Analyzer
from precordia.stream.events import ACC, GYRO, MOTION, DeviceStatus, Event, Frame, Silence

from .target import BREAK, Target, check, refusable, wave

_POLAR = {pmd.ECG: (("ecg",), 130), pmd.ACC: (ACC, 25), pmd.GYRO: (GYRO, 52)}
_MOVESENSE = ("ECG/125", "ECG/512/mV", "Acc/52", "IMU6/208")
_LOGGERS = (
    LoggerSettings(columns=("ecg",), rate=100),
    LoggerSettings(columns=("time_ms", "ecg", "acc_z"), rate=100, scale=1e9),
    LoggerSettings(columns=("pcg", "time_us"), rate=16000),
    LoggerSettings(columns=("pcg",), rate=1000, format="pcm16"),
)
_SHIMMER_IDS = bytes([0, 1, 2, 3, 0x0A, 0x0B, 0x0C, 0x1D, 0x1E, 0x1F])


class CheckedSink(EventSink):
    """An `EventSink` that checks every event, on a clock that the fuzzer's input advances."""

    def __init__(self) -> None:
        super().__init__("device", lambda: self._arrival_s)
        self._arrival_s = 0.0
        self._ends_s: dict[tuple[str, ...], float] = {}

    def arrivals(self, parts: list[bytes]) -> Iterator[bytes]:
        """Yield each part without its first byte, which sets its delay.

        The value 255 also disconnects.
        """
        for part in filter(None, parts):
            self._arrival_s += part[0] ** 2 / 1000
            if part[0] == 255:
                self.disconnect("lost")
            yield part[1:]
        self.disconnect("ended")

    def _append(self, event: Event) -> None:
        check(event)
        if isinstance(event, Frame):
            assert event.start_s >= self._ends_s.get(event.channels, 0), "time is covered twice"
            self._ends_s[event.channels] = event.end_s


def _timed(head: bytes, parts: list[bytes], delay_s: float) -> bytes:
    return BREAK.join([head, *(bytes([round((1000 * delay_s) ** 0.5)]) + p for p in parts)])


def replies(data: bytes) -> None:
    polar = (pmd.offered_types, pmd.stopped_types, pmd.answer, pmd.settings)
    for decode in (*polar, gsp.status, shimmer.firmware, shimmer.gains):
        with refusable():
            decode(data)


def reply_seeds() -> list[bytes]:
    start = pmd.command(pmd.START, pmd.ACC, {"sample_rate": 200, "range": 8, "factor": 0.5})
    return [b"\x0f\x05\0", b"\xf0\2\2\0\0" + start[2:], start[2:], b"\2\x7d\0\xfa\0" + bytes(20)]


def polar(data: bytes) -> None:
    head, *parts = data.split(BREAK)
    factor = (pmd.settings(head).get("factor") or [1.0])[0]
    sink, counter = CheckedSink(), TickCounter(1e9, bits=64)
    for notification in sink.arrivals(parts):
        with refusable():
            frame = pmd.data_frame(notification)
            samples, stamp_s = frame.in_units(factor), counter.seconds(frame.timestamp_ns)
            sink.add_packet(Packet(*_POLAR[frame.type], samples, stamp_s, stamp_tolerance=0.1))


def polar_seeds() -> Iterator[bytes]:
    deltas = b"\4\2\x21\x43\x65"
    kinds = (
        (pmd.ECG, 0, bytes(range(39)), 13),
        (pmd.ACC, 1, bytes(range(78)), 13),
        (pmd.ACC, 0x80, bytes(6) + deltas, 3),
        (pmd.GYRO, 0x81, bytes(12) + deltas, 3),
    )
    for kind, layout, body, samples in kinds:
        step_s = samples / _POLAR[kind][1]
        frames = [
            struct.pack("<BQB", kind, int(n * step_s * 1e9), layout) + body for n in range(20)
        ]
        yield _timed(struct.pack("<BBf", 5, 1, 0.5), frames, step_s)


def movesense(data: bytes) -> None:
    sink, counter = CheckedSink(), TickCounter(1000, bits=32)
    streams = [gsp.Subscription(f"/Meas/{path}") for path in _MOVESENSE]
    for notification in sink.arrivals(data.split(BREAK)):
        stream = streams[sum(notification[1:2]) % 4]
        with refusable():
            if block := stream.push(notification):
                stamp_s = counter.seconds(block.timestamp_ms)
                sink.add_packet(
                    Packet(stream.channels, stream.rate_hz, block.samples, stamp_s, False)
                )


def movesense_seeds() -> Iterator[bytes]:
    ecg, motion = wave(16).astype("<i4").tobytes(), wave(48).astype("<f4").tobytes()
    yield _timed(b"", [struct.pack("<BBI", 2, 0, 128 * n) + ecg for n in range(60)], 0.128)
    # The longer step loses packets, so the drift estimate starts within a short input.
    for step_ms in (38, 2500):
        parts = []
        for n in range(12):
            stamp = struct.pack("<I", step_ms * n)
            parts += [b"\2\3" + stamp + motion[:150], b"\3\3" + motion[150:], b"\2\0" + stamp + ecg]
        yield _timed(b"", parts, step_ms / 3000)


def strap(data: bytes) -> None:
    sink = CheckedSink()
    for notification in sink.arrivals(data.split(BREAK)):
        with refusable():
            sink.add_intervals(heart_rate.measurement(notification).intervals_s)


def strap_seeds() -> list[bytes]:
    return [_timed(b"", [b"\x16\x3c\0\4", b"\x19\x78\0\1\0\0\2\0\2"] * 4, 1.0)]


def shimmer_stream(data: bytes) -> None:
    options, reply, calibrations, *parts = [*data.split(BREAK), b"", b""]
    inquiry, option = shimmer.inquiry(reply), sum(options)
    lead, with_crc = ("ii", "i", "iii", "vx")[option >> 1 & 3], bool(option & 1)
    converter = UnitConverter(inquiry, calibrations, (4, 4, 4, 4), lead, ("ecg", "acc", "gyro"))
    finder, sink = PacketFinder(converter.layout, inquiry.divider, with_crc), CheckedSink()
    stamped = StampedSamples(converter.channels, inquiry.rate_hz, shimmer.TICK_HZ, STAMP_BITS)
    for read in sink.arrivals(parts if converter.channels else []):
        if with_crc:
            size = converter.layout.size
            pieces = [read[first : first + size] for first in range(0, len(read), size)]
            read = b"".join(piece + crc(piece) for piece in pieces)
        if len(found := finder.push(read)):
            for packet in stamped.packets(ticks(found), converter.samples(found)):
                sink.add_packet(packet)
            converter.electrode_is_off(found)
            sink.report(battery_ratio=shimmer.battery_ratio(converter.battery_volts(found) or 0))


def shimmer_seeds() -> Iterator[bytes]:
    reply = struct.pack("<H4xBB", 256, len(_SHIMMER_IDS), 1) + _SHIMMER_IDS
    stored = struct.pack(">6h9b", *[2000] * 3, *[83] * 3, *(100 * np.eye(3, dtype=int)).flat)
    rows = (b"\0" + (256 * n).to_bytes(3, "little") + b"\7" * 14 + b"\x80" * 7 for n in count())
    for option, message in ((b"\0", b"\xff\x8a\x71\0"), (b"\1", b"")):
        reads = [b"".join(next(rows) for _ in range(6)) + message for _ in range(5)]
        yield _timed(BREAK.join([option, reply, stored + bytes(63)]), reads, 6 / 128)


def logger(data: bytes) -> None:
    head, *parts = data.split(BREAK)
    sink = CheckedSink()
    stream = LoggerDecoder(_LOGGERS[sum(head) % 4], sink)
    for read in sink.arrivals(parts):
        stream.push(read)


def logger_seeds() -> Iterator[bytes]:
    for kind, line in enumerate(("{1}\r\n", "{0};{1},5;-1\n", "0.{1} {0}\n")):
        rows = [line.format(n * (62 if kind == 2 else 10), n % 7).encode() for n in range(80)]
        reads = [b"".join(rows[first : first + 10]) for first in range(0, 80, 10)]
        yield from (_timed(bytes([kind]), reads, delay_s) for delay_s in (0.1, 3))
    yield _timed(b"\3", [wave(200).astype("<i2").tobytes()] * 4, 0.2)


def gateway(data: bytes) -> None:
    receiver, analyzer = Receiver(), Analyzer()
    packets.unpack_receipt(data)
    for number, content in enumerate(data.split(BREAK)[:4]):
        events = []
        with refusable():
            events = receiver.take(content + struct.pack("<I", zlib.crc32(content)), 3.0 * number)
        for event in events:
            check(event)
            try:
                analyzer.push(event)
            except MemoryError:
                raise
            except Exception:  # The monitor recovers from an analysis fault in the same way.
                analyzer.recover()


def gateway_seeds() -> Iterator[bytes]:
    def second(n: int) -> list[Event]:
        return [
            Frame(("ecg",), 130, n, wave(8, 1), "a"),
            Frame(MOTION, 200, n, wave(12, 1).reshape(6, 2), "a"),
            Frame(("pcg",), 4000, n, wave(4, 1), "b"),
            Frame(("rr",), 0, n, wave(1) + 0.8, "c"),
            DeviceStatus(n, "a", True, "", 0.5, True),
            Silence(n + 1),
        ]

    for run, number in ((1, 1), (2, 0)):
        headers = packets.PacketHeader(1, 0, 0, 1), packets.PacketHeader(run, number, 0, 2)
        sealed = (packets.pack(h, packets.pack_events(second(n))) for n, h in enumerate(headers))
        yield BREAK.join(packet[:-4] for packet in sealed)


TARGETS = {
    "replies": Target(replies, reply_seeds),
    "polar": Target(polar, polar_seeds),
    "movesense": Target(movesense, movesense_seeds),
    "heart-rate": Target(strap, strap_seeds),
    "shimmer": Target(shimmer_stream, shimmer_seeds),
    "logger": Target(logger, logger_seeds),
    "gateway": Target(gateway, gateway_seeds),
}
