"""Fake Bluetooth sensors.

They encode by the vendors' specifications, without the product's code.
"""

import asyncio
import struct
import uuid

import numpy as np
from bumble import att, gatt

from .bluetooth import Peripheral, characteristic
from .sensing import LENGTH_S, blocks, offline_beats_s
from .virtual_time import now_s, sleep_until


class Strap(Peripheral):
    name = "HRM-Dual:123456"
    advertised = bytes([3, 3, 0x0D, 0x18])
    off_skin_s = (0, 0)
    sends_intervals = True

    def services(self):
        self._measurement = characteristic("2A37", "notify")
        self._measurement.on("subscription", lambda *_: self.soon(self._report(self.connection)))
        return [*super().services(), gatt.Service("180D", [self._measurement])]

    async def _report(self, connection):
        one_pass = np.diff(offline_beats_s())
        ticks = np.round(np.tile(one_pass, 8) * 1024).astype("<u2")
        beats_s = offline_beats_s()[0] + np.cumsum(ticks) / 1024
        assert beats_s[-1] > 5 * LENGTH_S
        while self.connection is connection:
            before_s = now_s()
            await asyncio.sleep(1)
            if self.off_skin_s[0] <= now_s() < self.off_skin_s[1]:
                packet = bytes([0x04, 0])
            else:
                new = ticks[(before_s < beats_s) & (beats_s <= now_s()) & self.sends_intervals]
                packet = bytes([0x16 if len(new) else 0x06, 70]) + new.tobytes()
            await self.device.notify_subscribers(self._measurement, packet)


class PolarH10(Strap):
    name = "Polar H10 0A1B2C3D"
    has_pmd = True
    true_ecg_hz = 130
    first_ecg_after_s = 0
    refusals = ()  # The first start commands are answered with these statuses.
    needs_pairing = False
    pairing_error = None
    unpaired_error = None  # Without pairing, connecting fails with this, as on firmware 4.
    stops_itself_at_s = None
    features = 0b101
    settings = (  # Each measurement type has settings of the form (id, struct code, values).
        (0, [(0, "H", [130]), (1, "H", [14])]),
        (2, [(0, "H", [25, 50, 100, 200]), (1, "H", [16]), (2, "H", [2, 4, 8])]),
    )

    def services(self):
        self.commands, self.paired, self._refusals = [], False, list(self.refusals)
        self._control = characteristic(
            "fb005c81-02e7-f387-1cad-8acd2d8df0c8",
            *("read", "write", "indicate"),
            read=lambda: struct.pack("<BH14x", 0x0F, self.features),
            write=self._command,
        )
        self._data = characteristic("fb005c82-02e7-f387-1cad-8acd2d8df0c8", "notify")
        pmd = gatt.Service("fb005c80-02e7-f387-1cad-8acd2d8df0c8", [self._control, self._data])
        if self.stops_itself_at_s:
            self.soon(self._stop_unasked())
        return super().services() + [pmd] * self.has_pmd

    async def before_connecting(self, pair):
        if pair and self.pairing_error:
            raise self.pairing_error
        if self.unpaired_error and not pair:
            raise self.unpaired_error
        self.paired |= pair and self.needs_pairing != "in vain"

    def _command(self, data):
        if self.needs_pairing and not self.paired:
            raise att.ATT_Error(att.ATT_INSUFFICIENT_AUTHENTICATION_ERROR)
        self.commands.append(data)
        opcode, kind, status, parts = data[0], data[1], 0, [b""]
        if opcode == 1:
            parts = [
                struct.pack(f"<BB{len(values)}{code}", number, len(values), *values)
                for number, code, values in dict(self.settings)[kind]
            ]
        elif opcode == 2 and kind in self.streams:
            status = 6
        elif opcode == 2 and not (status := self._refusals.pop(0) if self._refusals else 0):
            rate_hz = struct.unpack_from("<H", data, 4)[0]
            self.streams[kind], parts = self.soon(self._stream(kind, rate_hz)), [b"\x01"]
        elif opcode == 3 and kind in self.streams:
            self.streams.pop(kind).cancel()
        self.soon(self._answer(bytes([0xF0, opcode, kind, status]), parts))

    async def _answer(self, header, parts):
        for index, part in enumerate(parts, 1):
            more = bytes([index < len(parts)])
            await self.device.indicate_subscribers(self._control, header + more + part)

    async def _stop_unasked(self):
        await sleep_until(self.stops_itself_at_s)
        self.stop_streams()
        await self.device.indicate_subscribers(self._control, bytes([1, 0, 2]))

    async def _stream(self, kind, rate_hz):
        if kind == 0:
            await asyncio.sleep(self.first_ecg_after_s)
            rate_hz = self.true_ecg_hz
        async for first_s, block in blocks(rate_hz, 36 if kind else 73):
            last_ns = 599_616_000_000_000_000 + round((first_s + (len(block) - 1) / rate_hz) * 1e9)
            if kind == 0:
                microvolts = np.round(block[:, 0] * 1000).astype(int).tolist()
                body = b"\x00" + b"".join(v.to_bytes(3, "little", signed=True) for v in microvolts)
            else:
                body = b"\x01" + np.round(block[:, 1:4] / 9.80665e-3).astype("<i2").tobytes()
            await self.send(self._data, struct.pack("<BQ", kind, last_ns) + body)


class Movesense(Strap):
    name = "Movesense 123456789012"
    mtu = 161
    has_gsp = True
    status = b"\xc8\x00"  # The vendor's sample firmware sends no status.
    boot_ms = 2**32 - 12_000  # The 32-bit timestamps wrap after 12 seconds.
    motion_origin_ms = 0

    def services(self):
        self.commands = []
        self._data = characteristic("34800002-7185-4d5d-b431-630e7050e8f0", "notify")
        commands = characteristic(
            "34800001-7185-4d5d-b431-630e7050e8f0", "write", write=self._command
        )
        gsp = gatt.Service("34802252-7185-4d5d-b431-630e7050e8f0", [commands, self._data])
        return super().services() + [gsp] * self.has_gsp

    def _command(self, data):
        self.commands.append(data)
        opcode, reference = data[:2]
        if opcode == 2 and reference in self.streams:
            self.streams.pop(reference).cancel()
        if opcode == 1 and self.status:
            answer = bytes([1, reference]) + self.status
            self.soon(self.device.notify_subscribers(self._data, answer))
        if opcode == 1 and self.status in (b"", b"\xc8\x00"):
            *_, resource, rate = data[2:].rstrip(b"\0").decode().split("/")
            self.streams[reference] = self.soon(self._stream(reference, resource, int(rate)))

    async def _stream(self, reference, resource, nominal_hz):
        is_ecg = resource == "ECG"
        origin_ms = self.boot_ms + (0 if is_ecg else self.motion_origin_ms)
        async for first_s, block in blocks(*((nominal_hz, 16) if is_ecg else (nominal_hz + 4, 8))):
            if is_ecg:
                parts = [np.round(block[:, 0] / 0.381469726563e-3).astype("<i4")]
            else:
                acc, gyro = block[:, 1:4].astype("<f4"), block[:, 4:].astype("<f4")
                parts = {"IMU6": [acc, gyro], "Acc": [acc], "Gyro": [gyro]}[resource]
            payload = struct.pack("<I", (origin_ms + int(first_s * 1000)) % 2**32)
            payload += b"".join(part.tobytes() for part in parts)
            rest = [bytes([3, reference]) + payload[150:]] * (len(payload) > 150)
            await self.send(self._data, bytes([2, reference]) + payload[:150], *rest)


class UartLogger(Peripheral):
    """Streams `output()` in pieces of 20 bytes, from the command `go` until any other."""

    name = "ESP32"
    service = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
    advertised = bytes([17, 7]) + uuid.UUID(service).bytes[::-1]
    mtu = 23
    swapped = False
    output = None

    def services(self):
        out, into = ("6e400002", "6e400003") if self.swapped else ("6e400003", "6e400002")
        self._out = characteristic(out + self.service[8:], "notify")
        into = characteristic(into + self.service[8:], "write-without-response", write=self._told)
        return [*super().services(), gatt.Service(self.service, [self._out, into])]

    def _told(self, data):
        self.stop_streams()
        if data == b"go":
            self.streams["uart"] = self.soon(self._stream())

    async def _stream(self):
        async for data in self.output():
            await self.send(self._out, *(data[at : at + 20] for at in range(0, len(data), 20)))
