"""Finds a Shimmer3's data packets in a byte stream that has no framing."""

import binascii
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.stage import Stage
from ..binary import byte_weights
from .commands import ACK, BATTERY_MARK, STATUS_MARK, TICK_HZ

Packets = NDArray[np.uint8]  # Packets are shaped (packet, byte).

STAMP_BITS = 24
CHIP_STATUS_IDS = (0x1D, 0x20)
_HEADER_BYTES = 4
_RESERVED_STATUS_BITS = 0x60
_PACKETS_TO_SYNC = 3  # This many valid packets in a row confirm the packet boundary.
# Each message that can come between two packets has its first bytes and its length.
_MESSAGES = {STATUS_MARK: 3, BATTERY_MARK: 5, ACK: 1}

# For each channel id: the width in bytes, the byte order, and whether the value is signed.
_FORMATS: dict[int, tuple[int, Literal["little", "big"], bool]] = {
    **dict.fromkeys((*range(0x04), *range(0x0D, 0x14), 0x1C, 0x27, 0x28), (2, "little", False)),
    **dict.fromkeys((*range(0x04, 0x0A), *range(0x14, 0x1A)), (2, "little", True)),
    **dict.fromkeys((0x0A, 0x0B, 0x0C, *range(0x23, 0x27)), (2, "big", True)),
    **dict.fromkeys((0x1E, 0x1F, 0x21, 0x22), (3, "big", True)),
    **dict.fromkeys(CHIP_STATUS_IDS, (1, "big", False)),
    0x1A: (2, "big", False),
    0x1B: (3, "big", False),
}


def crc(message: bytes) -> bytes:
    return binascii.crc_hqx(message + bytes(len(message) % 2), 0xB0CA).to_bytes(2, "little")


class PacketLayout:
    """The position and the format of each channel in a data packet."""

    def __init__(self, channel_ids: Sequence[int]) -> None:
        self.offsets: dict[int, int] = {}
        self.size = _HEADER_BYTES
        for channel_id in channel_ids:
            if channel_id not in _FORMATS:
                raise PrecordiaError(
                    f"the Shimmer sends an unknown channel ({channel_id:#04x}): turn its other "
                    "sensors off, or let `configure = true` do it"
                )
            self.offsets[channel_id] = self.size
            self.size += _FORMATS[channel_id][0]
        self.rows = {channel_id: row for row, channel_id in enumerate(self.offsets)}
        self._weights = np.zeros((len(self.rows), self.size))
        self._sign_bits = np.zeros(self.size, np.uint8)
        for row, (channel_id, first) in enumerate(self.offsets.items()):
            width, order, signed = _FORMATS[channel_id]
            self._weights[row, first : first + width] = byte_weights(width, order)
            self._sign_bits[first if order == "big" else first + width - 1] = signed << 7
        self._zeros = self._weights @ self._sign_bits[:, np.newaxis]

    def counts(self, packets: Packets) -> NDArray[np.float64]:
        """Decode all channels, shaped (row, packet).

        A float product is exact here, and is faster.
        """
        unsigned = (packets[:, : self.size] ^ self._sign_bits).astype(np.float64)
        return self._weights @ unsigned.T - self._zeros


def ticks(packets: Packets) -> NDArray[np.int64]:
    return packets[:, :_HEADER_BYTES].view("<u4")[:, 0].astype(np.int64) >> 8


class PacketFinder(Stage[bytes, Packets]):
    """Splits the byte stream into packets.

    A packet is released only when the next one follows it correctly, so a packet that lost a byte
    never gets through.
    """

    def __init__(self, layout: PacketLayout, divider: int, with_crc: bool = False) -> None:
        self.corrupt = 0
        self._divider = divider
        self._crc_bytes = 2 * with_crc
        self._size = layout.size + self._crc_bytes
        self._status_offsets = [at for id, at in layout.offsets.items() if id in CHIP_STATUS_IDS]
        self._bytes = b""
        self._is_synchronised = False

    def push(self, data: bytes) -> Packets:
        self._bytes += data
        found = [np.empty((0, self._size), np.uint8)]
        while self._is_synchronised or self._synchronise():
            packets = self._whole_packets()
            proven = max(0, self._chain_length(packets, TICK_HZ // self._divider) - 1)
            found.append(packets[:proven])
            self._bytes = self._bytes[proven * self._size :]
            if len(self._bytes) < 2 * self._size + max(_MESSAGES.values()):
                break
            if not self._drop_message():
                self.corrupt += 1
                self._is_synchronised = False
                self._bytes = self._bytes[1:]
        return np.concatenate(found)

    def _synchronise(self) -> bool:
        while (start := self._bytes.find(0)) >= 0:
            self._bytes = self._bytes[start:]
            if len(self._bytes) < _PACKETS_TO_SYNC * self._size:
                return False
            first_packets = self._whole_packets()[:_PACKETS_TO_SYNC]
            if self._chain_length(first_packets, longest_skip=4) == _PACKETS_TO_SYNC:
                self._is_synchronised = True
                return True
            self._bytes = self._bytes[1:]
        self._bytes = b""
        return False

    def _drop_message(self) -> bool:
        """Remove an acknowledgement or a status message that follows the first packet, if any."""
        first, rest = self._bytes[: self._size], self._bytes[self._size :]
        for mark, length in _MESSAGES.items():
            if rest.startswith(mark):
                # An acknowledgement has no checksum of its own if a status follows it.
                checked = mark != ACK or not rest.startswith((STATUS_MARK, BATTERY_MARK), 1)
                self._bytes = first + rest[length + self._crc_bytes * checked :]
                return True
        return False

    def _whole_packets(self) -> Packets:
        count = len(self._bytes) // self._size
        return np.frombuffer(self._bytes, np.uint8, count * self._size).reshape(count, self._size)

    def _chain_length(self, packets: Packets, longest_skip: int) -> int:
        """Count the leading packets that are well formed and whose timestamps follow each other.

        Two neighbours may be up to `longest_skip` sample periods apart.
        """
        faults = packets[:, 0].copy()
        for offset in self._status_offsets:
            faults |= packets[:, offset] & _RESERVED_STATUS_BITS
        stamps = ticks(packets)
        steps = stamps[1:] - stamps[:-1]
        if np.count_nonzero(steps != self._divider):
            periods = steps % (1 << STAMP_BITS) / self._divider
            whole = np.rint(periods)
            faults[1:] |= (whole < 1) | (whole > longest_skip) | (np.abs(periods - whole) >= 0.25)
        (places,) = faults.nonzero()
        length = int(places[0]) if len(places) else len(packets)
        rows = map(np.ndarray.tobytes, packets[:length] if self._crc_bytes else ())
        return next((n for n, row in enumerate(rows) if crc(row[:-2]) != row[-2:]), length)
