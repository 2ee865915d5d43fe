"""The `mqtt` driver: it receives a remote gateway's packets, each once and in order."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import PrivateAttr

from ...recordings.event_codec import MalformedData, require
from ...recordings.source import shifted, time_of
from ...stream.errors import PrecordiaError
from ...stream.events import DeviceStatus, Event
from ..driver import Driver
from ..sink import EventSink, due_s
from .packets import (
    GatewayReceipt,
    PacketHeader,
    frames_topic,
    pack_receipt,
    receipts_topic,
    unpack,
)

if TYPE_CHECKING:
    import aiomqtt

log = logging.getLogger(__name__)

# The current run must be silent this long before packets of another are accepted.
_HANDOVER_S = 2.0
_MAX_DEVICES = 32
_CLOCK_DRIFT = 1e-3  # This is an upper bound on the relative drift between two computers' clocks.

_RECEIPT_EVERY_S = 0.5
_RECEIPT_EVERY_PACKETS = 16


class Receiver:
    """Puts one gateway's packets in order, on the patient's stream time.

    `now_s` arguments are on this computer's clock. Stream time follows the gateway's clock, which
    is `lead_s` ahead of it.
    """

    def __init__(self) -> None:
        self.lead_s = 0.0
        self.lost_packets = 0
        self._run: int | None = None
        self._wanted = 0
        self._shift_s = self._reached_s = 0.0
        self._heard_s = -math.inf
        self._devices: set[str] = set()

    @property
    def receipt(self) -> GatewayReceipt | None:
        return None if self._run is None else GatewayReceipt(self._run, self._wanted)

    def take(self, packet: bytes, now_s: float) -> list[Event]:
        """Return a packet's events, or none if it is a duplicate or is out of order."""
        header, events = unpack(packet)
        self._admit_devices(events)
        if header.run != self._run:
            if now_s - self._heard_s < _HANDOVER_S or header.number != header.oldest:
                return []
            self._begin_run(header, events, now_s)
        # Network delay can only lower an estimate of the lead, so keep the highest recent one.
        decayed_s = self.lead_s - _CLOCK_DRIFT * (now_s - self._heard_s)
        self.lead_s, self._heard_s = max(decayed_s, header.sent_s + self._shift_s - now_s), now_s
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
        """Start to follow a new run of the gateway.

        Its times are shifted by whole seconds, so that the analysis gives the same results as it
        would at the gateway.
        """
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


class Mqtt(Driver):
    """Receives the events that a gateway publishes for the same patient id."""

    driver: str = "mqtt"
    needs_local_hardware: ClassVar[bool] = False

    _patient: str = PrivateAttr()
    _new_client: "Callable[[], aiomqtt.Client]" = PrivateAttr()
    _receiver: Receiver = PrivateAttr()

    def bound(self, patient: str, new_client: "Callable[[], aiomqtt.Client]") -> Self:
        """Return a copy that runs for one patient, and keeps its position across reconnections."""
        copy = self.model_copy()
        copy._patient, copy._new_client, copy._receiver = patient, new_client, Receiver()
        return copy

    @property
    def lead_s(self) -> float:
        return self._receiver.lead_s

    async def run(self, sink: EventSink) -> None:
        import aiomqtt

        sink.use_source_time()
        try:
            async with self._new_client() as client:
                await client.subscribe(frames_topic(self._patient))
                sink.report(connected=True, detail="")
                await self._receive(client, sink)
        except aiomqtt.MqttError as error:
            raise PrecordiaError(f"the broker cannot be reached ({error})") from None

    async def _receive(self, client: "aiomqtt.Client", sink: EventSink) -> None:
        receiver, unconfirmed, confirmed_s = self._receiver, 0, 0.0
        async for message in client.messages:
            if message.retain or message.topic.value != frames_topic(self._patient):
                continue
            lost = receiver.lost_packets
            try:
                events = receiver.take(message.payload, sink.now_s())
            except MalformedData as refusal:
                sink.counters.corrupt_packets += 1
                if sink.counters.corrupt_packets.bit_count() == 1:  # Log only at powers of two.
                    log.warning("%s: refused a packet: %s", self._patient, refusal)
                continue
            if lost := receiver.lost_packets - lost:
                log.warning("%s: the gateway had to drop %d packets", self._patient, lost)
            for event in events:
                await sink.play(event)
            unconfirmed += 1
            waited_s = sink.now_s() - confirmed_s
            is_due = unconfirmed >= _RECEIPT_EVERY_PACKETS or waited_s >= _RECEIPT_EVERY_S
            if is_due and (receipt := receiver.receipt):
                unconfirmed, confirmed_s = 0, sink.now_s()
                await client.publish(receipts_topic(self._patient), pack_receipt(receipt))
