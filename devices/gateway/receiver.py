"""The monitor's end: each packet once, in order, on the patient's stream time."""

import math

from ...recordings.event_codec import require
from ...recordings.source import shifted, time_of
from ...stream.events import DeviceStatus, Event
from ..sink import due_s
from .packets import PacketHeader, Receipt, unpack

_HANDOVER_S = 2.0  # a run must be this quiet before another is believed
_MAX_DEVICES = 32
_CLOCK_DRIFT = 1e-3  # more than two hosts' clocks differ by


class Receiver:
    """`now_s` is this host's clock. Stream time is the gateway's, which is `lead_s` ahead."""

    def __init__(self) -> None:
        self.lead_s = 0.0
        self.lost_packets = 0
        self._run: int | None = None
        self._wanted = 0
        self._shift_s = self._reached_s = 0.0
        self._heard_s = -math.inf
        self._devices: set[str] = set()

    @property
    def receipt(self) -> Receipt | None:
        return None if self._run is None else Receipt(self._run, self._wanted)

    def take(self, packet: bytes, now_s: float) -> list[Event]:
        """The packet's events; none if it is a duplicate, or early and will be sent again."""
        header, events = unpack(packet)
        self._admit_devices(events)
        if header.run != self._run:
            if now_s - self._heard_s < _HANDOVER_S or header.number != header.oldest:
                return []
            self._begin_run(header, events, now_s)
        # Delay on the way only ever lowers a reading, so the highest recent one is the truest.
        faded_s = self.lead_s - _CLOCK_DRIFT * (now_s - self._heard_s)
        self.lead_s, self._heard_s = max(faded_s, header.sent_s + self._shift_s - now_s), now_s
        if header.oldest > self._wanted:
            self.lost_packets += header.oldest - self._wanted
            self._wanted = header.oldest
        if header.number != self._wanted:
            return []
        self._wanted += 1
        events = [shifted(event, self._shift_s) for event in events]
        self._reached_s = max([self._reached_s, *map(due_s, events)])
        return events

    def _begin_run(self, header: PacketHeader, events: list[Event], now_s: float) -> None:
        """Shifts by whole seconds, so results are those of a monitor in the gateway's place."""
        first_s = min(map(time_of, events), default=header.sent_s)
        if self._run is None:
            self._shift_s = -max(0, math.floor(first_s))
        else:
            to_now_s = now_s + self.lead_s - header.sent_s
            self._shift_s = math.ceil(max(to_now_s, self._reached_s + 1 - first_s))
        self._run, self._wanted, self._heard_s = header.run, header.oldest, -math.inf

    def _admit_devices(self, events: list[Event]) -> None:
        devices = self._devices | {e.device for e in events if isinstance(e, DeviceStatus)}
        require(len(devices) <= _MAX_DEVICES, f"it names over {_MAX_DEVICES} devices")
        self._devices = devices
