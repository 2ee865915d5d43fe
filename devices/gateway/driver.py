"""The `mqtt` driver: a patient whose devices are at a gateway."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, Self

from pydantic import PrivateAttr

from ...recordings.event_codec import MalformedData
from ...stream.errors import PrecordiaError
from ..driver import Driver
from ..sink import EventSink
from .packets import frames_topic, pack_receipt, receipts_topic
from .receiver import Receiver

if TYPE_CHECKING:
    import aiomqtt

log = logging.getLogger(__name__)

_RECEIPT_EVERY_S = 0.5
_RECEIPT_EVERY_PACKETS = 16


class Mqtt(Driver):
    """Reads what a gateway sends, under the same patient id, to the monitor's broker."""

    driver: Literal["mqtt"] = "mqtt"

    _patient: str = PrivateAttr()
    _new_client: "Callable[[], aiomqtt.Client]" = PrivateAttr()
    _receiver: Receiver = PrivateAttr()

    def bound(self, patient: str, new_client: "Callable[[], aiomqtt.Client]") -> Self:
        """A copy that is ready to run, and remembers its place across connections."""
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
                if sink.counters.corrupt_packets.bit_count() == 1:  # ever more rarely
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
