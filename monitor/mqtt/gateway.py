"""The gateway, which reads devices and forwards their data to a monitor through a broker."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack

import aiomqtt

from ...devices.gateway.packets import frames_topic, receipts_topic, unpack_receipt
from ...devices.gateway.sender import Sender
from ...stream.events import DeviceStatus
from ..config import Config
from ..runtime.sensors import DeviceSetup, Sensors, log_device_change
from ..tasks import running, wait_for_first
from .client import Client, ClientFactory

log = logging.getLogger(__name__)

_ROUND_S = 0.1
_RETRY_S = 1.0


class Gateway:
    """Runs the devices in a config, and resends their packets until a monitor confirms them."""

    def __init__(self, config: Config) -> None:
        self._url = config.mqtt.url
        self._clients = ClientFactory(config.mqtt)
        self._started = time.monotonic()
        self._patients = config.patients
        self._sensors = {patient.id: Sensors(self._started) for patient in config.patients}
        self._senders = {patient.id: Sender() for patient in config.patients}

    async def run_until(self, stop: asyncio.Event) -> None:
        """Forward until `stop` is set, or raise if an essential task fails first."""
        async with AsyncExitStack() as stack:
            jobs = self._keep_packing(), self._keep_connected(), stop.wait()
            essential = await stack.enter_async_context(running(*jobs, grace_s=0.5))
            for patient in self._patients:
                stack.push_async_callback(self._sensors[patient.id].close)
                for name, driver in patient.named_devices().items():
                    self._sensors[patient.id].start(name, DeviceSetup(driver))
            await wait_for_first(essential)

    def _now_s(self) -> float:
        return time.monotonic() - self._started

    async def _keep_packing(self) -> None:
        logged: dict[tuple[str, str], DeviceStatus] = {}
        while True:
            await asyncio.sleep(_ROUND_S)
            for patient, sensors in self._sensors.items():
                for name, status in sensors.states.items():
                    log_device_change(patient, logged.get((patient, name)), status)
                    logged[patient, name] = status
                sender, inbox = self._senders[patient], sensors.inbox
                inbox.note_silence(time.monotonic())
                dropped_before = sender.dropped
                while len(inbox):
                    sender.add(inbox.take(), self._now_s())
                # Log at powers of two, so as not to flood the log.
                if sender.dropped.bit_length() > dropped_before.bit_length():
                    log.warning(
                        "%s: no monitor answers; %d packets dropped",
                        patient,
                        sender.dropped,
                    )

    async def _keep_connected(self) -> None:
        last_error = None
        while True:
            try:
                async with self._clients.new() as client:
                    await client.subscribe([(receipts_topic(p), 0) for p in self._senders])
                    log.info("Forwarding %s to %s", ", ".join(self._senders), self._url)
                    last_error = None
                    async with running(
                        self._send(client), self._receive(client), grace_s=0.5
                    ) as jobs:
                        await wait_for_first(jobs)
            except aiomqtt.MqttError as error:
                if str(error) != last_error:
                    last_error = str(error)
                    log.warning("No broker at %s (%s); frames are kept", self._url, error)
            await asyncio.sleep(_RETRY_S)

    async def _send(self, client: Client) -> None:
        while True:
            due = [
                (frames_topic(patient), packet)
                for patient, sender in self._senders.items()
                for packet in sender.due(self._now_s())
            ]
            await client.publish_all(due)
            await asyncio.sleep(_ROUND_S / 4)

    async def _receive(self, client: Client) -> None:
        by_topic = {receipts_topic(patient): sender for patient, sender in self._senders.items()}
        async for message in client.messages:
            sender, receipt = by_topic.get(message.topic.value), unpack_receipt(message.payload)
            if sender is not None and receipt is not None:
                sender.confirm(receipt, self._now_s())
