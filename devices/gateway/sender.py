"""The gateway's end of the link: it keeps each packet until the monitor acknowledges it."""

import secrets
from collections import deque
from collections.abc import Sequence
from itertools import islice

from ...stream.events import Event
from .packets import MAX_PACKET_BYTES, GatewayReceipt, PacketHeader, pack, pack_events

_KEPT_S = 900
_KEPT_BYTES = 64 << 20
_MAX_IN_FLIGHT = 64
_RESEND_S = 2.0


class Sender:
    """Buffers one patient's packets, and resends them all if no receipt comes (go-back-N)."""

    def __init__(self) -> None:
        self.dropped = 0
        self._run = secrets.randbits(64)
        self._kept: deque[tuple[float, bytes]] = deque()
        self._kept_bytes = 0
        self._oldest = self._next = 0
        self._progress_s = 0.0

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, events: Sequence[Event], now_s: float) -> None:
        content = pack_events(events)
        if len(content) > MAX_PACKET_BYTES // 2 and len(events) > 1:
            self.add(events[: len(events) // 2], now_s)
            self.add(events[len(events) // 2 :], now_s)
            return
        self._kept.append((now_s, content))
        self._kept_bytes += len(content)
        while self._kept_bytes > _KEPT_BYTES or self._kept[0][0] < now_s - _KEPT_S:
            self._forget_oldest()
            self.dropped += 1

    def due(self, now_s: float) -> list[bytes]:
        """Return the packets to publish now."""
        if self._next == self._oldest or now_s - self._progress_s > _RESEND_S:
            self._next, self._progress_s = self._oldest, now_s
        unsent = islice(self._kept, self._next - self._oldest, _MAX_IN_FLIGHT)
        packets = [
            pack(PacketHeader(self._run, number, self._oldest, now_s), content)
            for number, (_, content) in enumerate(unsent, self._next)
        ]
        self._next += len(packets)
        return packets

    def confirm(self, receipt: GatewayReceipt, now_s: float) -> None:
        while receipt.run == self._run and self._kept and self._oldest < receipt.wanted:
            self._forget_oldest()
            self._progress_s = now_s

    def _forget_oldest(self) -> None:
        self._kept_bytes -= len(self._kept.popleft()[1])
        self._oldest += 1
        self._next = max(self._next, self._oldest)
