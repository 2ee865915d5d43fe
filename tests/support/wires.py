"""Fake serial devices on the far end of a pseudo-terminal."""

import asyncio
import binascii
import os
import struct
import tty
from contextlib import suppress

import numpy as np

from . import virtual_time
from .sensing import blocks, watch


class Wire:
    """A pty behind a fixed path, which can be pulled and plugged in again."""

    def __init__(self, path, device):
        self.path = path
        self._device = device

    def plug_in(self):
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.path.symlink_to(os.ttyname(self._near))
        asyncio.get_running_loop().add_reader(self._far, self._receive)
        self._device.plugged_in(self)

    def pull(self):
        self._device.stop()
        asyncio.get_running_loop().remove_reader(self._far)
        os.close(self._far)
        os.close(self._near)
        self.path.unlink()

    def write(self, data):
        with suppress(BlockingIOError):  # A real UART also drops bytes that nobody reads.
            os.write(self._far, data)

    def _receive(self):
        self._device.received(os.read(self._far, 4096))


def watch_on_a_wire(settings, duration_s, device, path, unplugged_s=None):
    async def session():
        wire, loop = Wire(path, device), asyncio.get_running_loop()
        wire.plug_in()
        if unplugged_s:
            loop.call_at(unplugged_s[0], wire.pull)
            loop.call_at(unplugged_s[1], wire.plug_in)
        watched = await watch(settings, duration_s)
        await asyncio.sleep(0.1)
        wire.pull()
        return watched

    return virtual_time.run(session())


class Logger:
    """Sends `output()` from power-on.

    `faults` maps a time to a function that corrupts the bytes.
    """

    def __init__(self, output, faults=None):
        self.heard = b""
        self._output = output
        self._faults = sorted((faults or {}).items())
        self._task = None

    def plugged_in(self, wire):
        self._wire = wire
        self.start()

    def received(self, data):
        self.heard += data

    def start(self):
        self._task = asyncio.create_task(self._stream())

    def stop(self):
        if self._task is not None:
            self._task.cancel()
        self._task = None

    async def _stream(self):
        async for data in self._output():
            due = self._faults and self._faults[0][0] <= virtual_time.now_s()
            self._wire.write(self._faults.pop(0)[1](data) if due else data)


def lines(rate_hz, text):
    """Make an `output` function that sends one line per sample, from `text(time_s, channels)`."""

    async def output():
        async for first_s, block in blocks(rate_hz, max(1, round(rate_hz / 25))):
            rows = enumerate(block.tolist())
            yield "".join(text(first_s + n / rate_hz, row) + "\r\n" for n, row in rows).encode()

    return output


def pcm(sound, rate_hz):
    """Make an `output` function that sends 16-bit samples."""

    async def output():
        size = rate_hz // 25
        for first in range(round(virtual_time.now_s() * rate_hz), len(sound), size):
            await virtual_time.sleep_until((first + size) / rate_hz)
            yield np.round(sound[first : first + size] * 32768).astype("<i2").tobytes()

    return output


class Shimmer3(Logger):
    """A fake LogAndStream unit.

    It encodes by the vendor's specification, not the product's code.
    """

    hardware, version, board, status = 3, (0, 16, 0), (47, 4), 0x20
    # The unit starts with only the ECG enabled, at gain 6.
    sensors, divider, gain_code = 0x10, 128, 0
    acks_stop, refuses, pushes_status = True, False, False
    electrodes_off_s = (0, 0)
    chip_status = 0x80
    # The radio connects this late. What was written until then is queued, or else lost.
    connects_at_s, queues = 0, True
    extra_ids = b""
    _ARGUMENT_BYTES = ((0x05, 2), (0x08, 3), (0x61, 13), (0x63, 3), (0x66, 2))
    _ONE_ARGUMENT = b"\x49\x4c\x5e\x8b\xa3"
    # These are offsets, sensitivities, and an alignment that swaps x with y and inverts z.
    _ACC = (2000, 2050, 2100, 83, 84, 85, 0, 100, 0, 100, 0, 0, 0, 0, -100)

    def __init__(self, faults=None, **behaviour):
        super().__init__(self._packets, faults)
        for key, value in behaviour.items():
            getattr(self, key)
            setattr(self, key, value)
        self.commands, self.commands_while_streaming = [], []
        self.registers = [bytes([2, 0xA8, 0x10, *[self.gain_code << 4] * 2, 0, 0, 0, 2, 3])] * 2

    def plugged_in(self, wire):
        self._wire, self.crc = wire, False
        asyncio.get_running_loop().call_at(self.connects_at_s + 0.001, self.received, b"")

    def received(self, data):
        if virtual_time.now_s() < self.connects_at_s:
            self.heard += data * self.queues
            return
        self.heard += data
        while self.heard:
            opcode = self.heard[0]
            end = 1 + dict(self._ARGUMENT_BYTES).get(opcode, opcode in self._ONE_ARGUMENT)
            command, self.heard = self.heard[:end], self.heard[end:]
            (self.commands_while_streaming if self._task else self.commands).append(command)
            if self.pushes_status:
                self._wire.write(self._checked(b"\xff\x8a\x71\x25"))
            if self.refuses and opcode == 0x05:
                self._wire.write(b"\xfe")
            elif (reply := self._obey(opcode, command[1:])) is not None:
                self._wire.write(self._checked(b"\xff" + reply))

    def _obey(self, opcode, argument):
        if opcode == 0x05:
            self.divider = int.from_bytes(argument, "little")
        elif opcode == 0x08:
            self.sensors = int.from_bytes(argument, "little")
        elif opcode == 0x61:
            self.registers[argument[0]] = argument[3:]
        elif opcode == 0x63:
            return b"\x62\x0a" + self.registers[argument[0]]
        elif opcode == 0x8B:
            self.crc = True
        elif opcode == 0x07:
            self.start()
        elif opcode == 0x20:
            self.stop()
            return b"" if self.acks_stop else None
        ids = self._channel_ids()
        return {
            0x3F: bytes([0x25, self.hardware]),
            0x2E: struct.pack("<BHHBB", 0x2F, 3, *self.version),
            0x66: bytes([0x65, 2, *self.board]),
            0x72: bytes([0x8A, 0x71, self.status]),
            0x95: struct.pack("<BBHB", 0x8A, 0x94, 2730, 0),
            0x2C: b"\x2d" + struct.pack(">6h9b", *self._ACC) + b"\xff" * 63,
            0x01: struct.pack("<BH4xBB", 2, self.divider, len(ids), 1) + ids,
        }.get(opcode, b"")

    def _channel_ids(self):
        by_bit = {0x80: b"\0\1\2", 0x2000: b"\3", 0x40: b"\x0a\x0b\x0c", 0x10: b"\x1d\x1e\x1f"}
        by_bit[0x08] = b"\x20\x21\x22"
        return b"".join(ids for bit, ids in by_bit.items() if self.sensors & bit) + self.extra_ids

    def _checked(self, message):
        padded = message + bytes(len(message) % 2)
        return message + struct.pack("<H", binascii.crc_hqx(padded, 0xB0CA)) * self.crc

    async def _packets(self):
        await asyncio.sleep(1.1)
        rate_hz = 32768 / self.divider
        async for first_s, block in blocks(rate_hz, 20):
            # The 24-bit timestamps wrap after 10 seconds.
            first_tick = 2**24 - 10 * 32768 + round(first_s * 32768)
            is_off = self.electrodes_off_s[0] < first_s < self.electrodes_off_s[1]
            status = self.chip_status | 3 * is_off
            yield b"".join(
                self._checked(self._packet(first_tick + n * self.divider, status, *row))
                for n, row in enumerate(block.tolist())
            )

    def _packet(self, tick, status, ecg, ax, ay, az, gx, gy, gz):
        gain = (6, 1, 2, 3, 4, 8, 12)[self.registers[0][3] >> 4]
        lead_ii = round(ecg * gain * (2**23 - 1) / 2420)
        leads = (count.to_bytes(3, "big", signed=True) for count in (lead_ii, lead_ii // 4))
        by_bit = {
            0x80: struct.pack("<3H", *map(round, (2000 + 83 * ay, 2050 + 84 * ax, 2100 - 85 * az))),
            0x2000: struct.pack("<H", 2525),
            0x40: struct.pack(">3h", *(round(-131 * dps) for dps in (gy, gx, gz))),
            0x10: bytes([status]) + b"".join(leads),
            0x08: bytes([status, 0, 0, 0]) + (lead_ii // 2).to_bytes(3, "big", signed=True),
        }
        values = b"".join(value for bit, value in by_bit.items() if self.sensors & bit)
        return b"\0" + (tick % 2**24).to_bytes(3, "little") + values
