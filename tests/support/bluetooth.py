"""A bleak backend on bumble's virtual radio: the real scanner and client meet real GATT servers."""

import asyncio
import uuid
from contextlib import contextmanager
from functools import partial
from unittest import mock

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDBusError, BleakGATTProtocolError
from bumble import att, gatt, hci
from bumble.controller import Controller
from bumble.core import AdvertisingData
from bumble.device import Device, Peer
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from . import virtual_time
from .sensing import watch

_PROPERTIES = {"read": 2, "write-without-response": 4, "write": 8, "notify": 16, "indicate": 32}


class Air:
    """A virtual radio between one computer and its peripherals.

    Like BlueZ, it refuses overlaps, echoes reads to subscribers, and keeps a killed program's link.
    """

    def __init__(self, peripherals):
        self.peripherals = peripherals
        self.link = LocalLink()
        self.scans = 0
        self.connections = {}  # by the peripheral's address
        self.is_killed = False  # While this is true, the program's last words go nowhere.
        self._devices = 0
        self._busy = False

    async def __aenter__(self):
        self.central = await self.device("computer")
        for peripheral in self.peripherals:
            await peripheral.power_on(self)
        self._backends = mock.patch.multiple(
            "bleak",
            get_platform_scanner_backend_type=lambda: (partial(_Scanner, self), "bumble"),
            get_platform_client_backend_type=lambda: (partial(_Client, self), "bumble"),
            get_platform_adapter_backend_type=lambda: (_Adapter(self), "bumble"),
        )
        self._backends.start()
        return self

    async def __aexit__(self, *_):
        self._backends.stop()

    async def device(self, name):
        self._devices += 1
        address = f"F0:00:00:00:00:{self._devices:02X}"
        controller = Controller(name, link=self.link, public_address=address)
        host = Host(controller, AsyncPipeSink(controller))
        device = Device(name=name, address=hci.Address(address), host=host)
        await device.power_on()
        return device

    def claim(self):
        if self._busy:
            raise BleakDBusError("org.bluez.Error.InProgress", ["Operation already in progress"])
        self._busy = True

    def release(self):
        self._busy = False


def watch_over_the_air(settings, duration_s, *peripherals):
    async def session():
        async with Air(peripherals):
            return await watch(settings, duration_s)

    return virtual_time.run(session())


class _Adapter:
    def __init__(self, air):
        self._air = air

    async def get(self, **_):
        return self

    async def get_connected_devices(self, service_uuids):
        found = []
        for each in self._air.peripherals:
            offered = [_text(service.uuid) for service in each.device.gatt_server.services]
            if each.address in self._air.connections and service_uuids & set(offered):
                found.append(BLEDevice(each.address, each.name, {"props": {"UUIDs": offered}}))
        return found


class _Scanner(BaseBleakScanner):
    def __init__(self, air, detection_callback, service_uuids, scanning_mode, **_):
        super().__init__(detection_callback, service_uuids)
        self._air = air

    async def start(self):
        self._air.claim()
        self._air.scans += 1
        self.seen_devices = {}
        self._air.central.on("advertisement", self._heard)
        await self._air.central.start_scanning()

    async def stop(self):
        self._air.central.remove_listener("advertisement", self._heard)
        self._air.release()
        await self._air.central.stop_scanning()

    def _heard(self, advertisement):
        fields = advertisement.data
        name = fields.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        services = [
            _text(service)
            for kind in (
                AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS,
                AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS,
            )
            for service in fields.get(kind) or ()
        ]
        data = AdvertisementData(name, {}, {}, services, None, advertisement.rssi, ())
        address = advertisement.address.to_string(False)
        device = self.create_or_update_device(address, address, None, advertisement.address, data)
        self.call_detection_callbacks(device, data)


class _Client(BaseBleakClient):
    def __init__(self, air, device, **options):
        super().__init__(device, **options)
        self._air, self._target, self._connection = air, device.details, None
        self._subscribers = {}

    mtu_size = 23

    @property
    def is_connected(self):
        return self._connection is not None

    async def connect(self, pair, **_):
        peripheral = next(each for each in self._air.peripherals if each.address == self.address)
        self._air.claim()
        try:
            if self.address not in self._air.connections:
                await peripheral.before_connecting(pair)
                self._air.connections[self.address] = await self._air.central.connect(self._target)
            self._connection = self._air.connections[self.address]
        finally:
            self._air.release()
        self._connection.on("disconnection", self._disconnected)
        peer = Peer(self._connection)
        await peer.request_mtu(peripheral.mtu)
        self.services = BleakGATTServiceCollection()
        for found in await peer.discover_services():
            service = BleakGATTService(found, found.handle, _text(found.uuid))
            self.services.add_service(service)
            for each in await found.discover_characteristics():
                abilities = [name for name, bit in _PROPERTIES.items() if each.properties & bit]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        each, each.handle, _text(each.uuid), abilities, lambda: 20, service
                    )
                )

    def _disconnected(self, _):
        self._connection = None
        self._air.connections.pop(self.address, None)
        self._disconnected_callback()

    async def disconnect(self):
        if self._connection is not None and not self._air.is_killed:
            await self._connection.disconnect()

    async def read_gatt_char(self, characteristic, **_):
        with _as_bleak_errors():
            value = bytearray(await characteristic.obj.read_value())
        if echo := self._subscribers.get(characteristic.handle):
            echo(value)
        return value

    async def write_gatt_char(self, characteristic, data, response):
        with _as_bleak_errors():
            if not self._air.is_killed:
                await characteristic.obj.write_value(bytes(data), response)

    async def start_notify(self, characteristic, callback, **_):
        self._subscribers[characteristic.handle] = callback
        await characteristic.obj.subscribe(lambda data: callback(bytearray(data)))

    # The drivers use none of these.
    stop_notify = pair = unpair = read_gatt_descriptor = write_gatt_descriptor = None


@contextmanager
def _as_bleak_errors():
    try:
        yield
    except att.ATT_Error as error:
        raise BleakGATTProtocolError(error.error_code) from error


def _text(identifier):
    return str(uuid.UUID(bytes=identifier.to_bytes(force_128=True)[::-1]))


class Peripheral:
    """A GATT server with a battery, and with faults that a test can schedule."""

    name = ""
    advertised = b""  # These fields are advertised along with the name.
    mtu = 247
    drops_link_at_s = ()
    loses_at_s = ()  # The first data sent after each of these times is lost.
    garbles_at_s = ()

    def __init__(self, **behaviour):
        for key, value in behaviour.items():
            getattr(self, key)
            setattr(self, key, value)
        self.connection = None
        self.connections = 0
        self.streams = {}
        self._faults = sorted(
            [(at_s, "lose") for at_s in self.loses_at_s]
            + [(at_s, "garble") for at_s in self.garbles_at_s]
        )
        self._tasks = set()

    def services(self):
        battery = characteristic("2A19", "read", read=lambda: bytes([80]))
        firmware = characteristic("2A26", "read", read=lambda: b"3.1.1\0")
        return [gatt.Service("180F", [battery]), gatt.Service("180A", [firmware])]

    async def power_on(self, air):
        self.device = await air.device(self.name)
        self.address = self.device.random_address.to_string(False)
        self.device.add_services(self.services())
        self.device.on("connection", self._connected)
        await self._advertise()
        for at_s in self.drops_link_at_s:
            self.soon(self._drop_link(at_s))

    async def before_connecting(self, pair):
        pass

    def soon(self, coroutine):
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def send(self, target, *notifications):
        """Send a notification, unless a scheduled fault prevents it."""
        if self._faults and self._faults[0][0] <= virtual_time.now_s():
            notifications = [] if self._faults.pop(0)[1] == "lose" else [notifications[0][:-1]]
        for data in notifications:
            await self.device.notify_subscribers(target, data)

    def stop_streams(self):
        while self.streams:
            self.streams.popitem()[1].cancel()

    def _connected(self, connection):
        self.connection = connection
        self.connections += 1
        connection.on("disconnection", self._disconnected)

    def _disconnected(self, _):
        self.connection = None
        self.left_running = list(self.streams)
        self.stop_streams()
        self.soon(self._advertise())

    async def _advertise(self):
        name = self.name.encode()
        await self.device.start_advertising(
            advertising_data=bytes([len(name) + 1, 9]) + name + self.advertised,
            advertising_interval_min=500,
            advertising_interval_max=500,
        )

    async def _drop_link(self, at_s):
        await virtual_time.sleep_until(at_s)
        await self.connection.disconnect()


def characteristic(identifier, *abilities, read=bytes, write=None):
    value = gatt.CharacteristicValue(read=lambda _: read(), write=lambda _, data: write(data))
    properties = gatt.Characteristic.Properties(sum(_PROPERTIES[name] for name in abilities))
    return gatt.Characteristic(identifier, properties, "READABLE,WRITEABLE", value)
