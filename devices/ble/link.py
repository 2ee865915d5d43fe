"""The layer over bleak: scanning with a shared adapter, and one connection to a sensor."""

import asyncio
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn
from weakref import WeakKeyDictionary

from ...stream.errors import PrecordiaError
from ..binary import CorruptPacket
from ..driver import SensorUnreachable, run_cleanup
from ..sink import EventSink

log = logging.getLogger(__name__)

SCAN_S = 6.0

_NO_ADAPTER = "no Bluetooth adapter: plug one in (in a container or VM, pass the host's through)"
_NO_PERMISSION = (
    "no permission to use Bluetooth: on Linux join the group `bluetooth` and log in again; "
    "on macOS and Windows allow this terminal in the privacy settings"
)
_NO_SERVICE = (
    "Bluetooth is not available: install BlueZ, start it with `sudo systemctl start bluetooth`, "
    "and check that there is an adapter"
)
_BY_REASON = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": "the adapter lacks Low Energy: use one of Bluetooth 4.0 or later",
    "POWERED_OFF": "Bluetooth is switched off: switch it on (on Linux, `bluetoothctl power on`)",
}

RESET_ADVICE = "Take the sensor off for a minute, and switch Bluetooth off and on"

_BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"
_FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"
_SOFTWARE = "00002a28-0000-1000-8000-00805f9b34fb"
# A connected device is listed if it has any of these: Generic Access, Generic Attribute, Heart Rate
# or Battery.
_COMMON_SERVICES = ["1800", "1801", "180d", "180f"]
_CONNECT_S, _PAIR_S, _ANSWER_S = 20.0, 45.0, 10.0
_BATTERY_EVERY_S = 300.0


class Advertisement(NamedTuple):
    """What a scan learns about one nearby device."""

    device: Any  # This is bleak's `BLEDevice`.
    name: str
    address: str
    services: tuple[str, ...]
    rssi_dbm: int | None  # None for a device that is connected, and so does not advertise

    @property
    def is_connected(self) -> bool:
        return self.rssi_dbm is None


class BleAdapter:
    """One Bluetooth adapter.

    BlueZ refuses overlapping scans and connection attempts, so hold `lock` during both.
    """

    def __init__(self, name: str | None, owners: dict[str, EventSink]) -> None:
        self.lock = asyncio.Lock()
        self.options: dict[str, Any] = {"bluez": {"adapter": name}} if name else {}
        # This maps a sensor's address to the device that last connected to it.
        self.owners = owners
        self._last_scan: list[Advertisement] = []
        self._last_scan_at_s = float("-inf")

    async def scan(
        self,
        duration_s: float = SCAN_S,
        until: Callable[[Advertisement], bool] = lambda _: False,
        asked_at_s: float = float("inf"),
    ) -> list[Advertisement]:
        """Return the devices in reach, stopping early at one that satisfies `until`.

        A complete scan that ended after `asked_at_s`, on the event loop's clock, is reused. Drivers
        whose sensors are absent then share one scan, and do not delay a sensor that is present.
        """
        if self._last_scan_at_s > asked_at_s:
            return self._last_scan
        from bleak import BleakScanner

        heard: dict[str, Advertisement] = {}
        found = asyncio.Event()

        def note(device: Any, data: Any) -> None:
            name = data.local_name or device.name or ""
            advert = Advertisement(
                device, name, device.address, tuple(data.service_uuids), data.rssi
            )
            heard[device.address] = advert
            if until(advert):
                found.set()

        try:
            async with asyncio.timeout(duration_s + 10):
                heard |= {each.address: each for each in await self._connected()}
                if any(map(until, heard.values())):
                    return list(heard.values())
                async with BleakScanner(note, **self.options):
                    with suppress(TimeoutError):
                        await asyncio.wait_for(found.wait(), duration_s)
        except Exception as error:  # Each operating system's backend raises its own errors.
            raise PrecordiaError(_why_unavailable(error)) from error
        if not found.is_set():
            self._last_scan = list(heard.values())
            self._last_scan_at_s = asyncio.get_running_loop().time()
        return list(heard.values())

    async def _connected(self) -> list[Advertisement]:
        """List the devices to which BlueZ has a link.

        It keeps a link after the program that made it is killed. The sensor then never advertises
        again, so it can only be taken over (bleak issues 315 and 367).
        """
        if sys.platform != "linux":
            return []
        from bleak import BleakAdapter

        adapter = await BleakAdapter.get(**self.options)
        return [
            Advertisement(
                each, each.name or "", each.address, tuple(each.details["props"]["UUIDs"]), None
            )
            for each in await adapter.get_connected_devices(_COMMON_SERVICES)
        ]


_adapters: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str | None, BleAdapter]] = (
    WeakKeyDictionary()
)


def shared_adapter(name: str | None = None) -> BleAdapter:
    adapters = _adapters.setdefault(asyncio.get_running_loop(), {})
    # They share one record of owners, because the default adapter also has a name.
    owners = next((each.owners for each in adapters.values()), {})
    return adapters.setdefault(name, BleAdapter(name, owners))


def _why_unavailable(error: Exception) -> str:
    reason = getattr(getattr(error, "reason", None), "name", "")
    text = str(error)
    if reason in _BY_REASON:
        return _BY_REASON[reason]
    if reason.startswith("DENIED") or isinstance(error, PermissionError) or "AccessDenied" in text:
        return _NO_PERMISSION
    if isinstance(error, FileNotFoundError | ConnectionError) or "ServiceUnknown" in text:
        return _NO_SERVICE
    return f"cannot scan ({text or 'no answer'}): check the adapter, or switch Bluetooth off and on"


class BleLink:
    """One connection attempt, with its own bleak client and a time limit on every operation."""

    def __init__(
        self, advert: Advertisement, sink: EventSink, pair: bool, options: dict[str, Any]
    ) -> None:
        from bleak import BleakClient

        self.name = advert.name or advert.address
        self.sink = sink
        # An adopted link may still carry the streams that an earlier run started.
        self.is_adopted = advert.is_connected
        self._closing_writes: list[tuple[str, bytes]] = []
        self._open = False
        self._battery_watch: asyncio.Task[NoReturn] | None = None
        self._limit_s = _PAIR_S if pair else _CONNECT_S
        self._client = BleakClient(
            advert.device, self._lost, timeout=self._limit_s, pair=pair, **options
        )

    async def open(self) -> None:
        await asyncio.wait_for(self._client.connect(), self._limit_s)
        self._open = True

    async def close(self) -> None:
        """Stop the sensor's streams and disconnect.

        A stream left running drains the battery, and can make the sensor refuse the next
        connection.
        """
        self._open = False
        if self._battery_watch is not None:
            self._battery_watch.cancel()
        await run_cleanup(self._stop_and_disconnect(), within_s=5)

    def properties(self, uuid: str) -> list[str]:
        """Return a characteristic's GATT properties, or an empty list if the sensor lacks it."""
        characteristic = self._client.services.get_characteristic(uuid)
        return [] if characteristic is None else list(characteristic.properties)

    async def read(self, uuid: str) -> bytes:
        return bytes(await asyncio.wait_for(self._client.read_gatt_char(uuid), _ANSWER_S))

    async def write(self, uuid: str, data: bytes) -> None:
        confirmed = "write" in self.properties(uuid)
        await asyncio.wait_for(self._client.write_gatt_char(uuid, data, confirmed), _ANSWER_S)

    def write_on_close(self, uuid: str, data: bytes) -> None:
        """Register a write that stops a stream, to be made before the link is closed."""
        self._closing_writes.append((uuid, data))

    async def subscribe(self, uuid: str, handle: Callable[[bytes], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            if not self._open:
                return
            try:
                handle(bytes(data))
            except CorruptPacket:
                self.sink.counters.corrupt_packets += 1
            except Exception as error:
                self.sink.watchdog.trip(error)

        await asyncio.wait_for(self._client.start_notify(uuid, notified), _ANSWER_S)

    async def read_device_info(self) -> None:
        """Log the firmware version and start to report the battery level, ignoring any failure."""
        for uuid in (_FIRMWARE, _SOFTWARE):
            if version := (await self._read_if_possible(uuid)).strip(b"\0"):
                log.info("%s runs firmware %r", self.name, version.decode(errors="replace"))
        self._battery_watch = asyncio.create_task(self._watch_battery())

    async def _watch_battery(self) -> NoReturn:
        """Poll the battery level, because not every sensor sends notifications of it."""
        while True:
            level = await self._read_if_possible(_BATTERY)
            if level and level[0] <= 100:
                self.sink.report(battery_ratio=level[0] / 100)
            await asyncio.sleep(_BATTERY_EVERY_S)

    async def _read_if_possible(self, uuid: str) -> bytes:
        with suppress(*link_errors()):
            return await self.read(uuid)
        return b""

    async def _stop_and_disconnect(self) -> None:
        for uuid, data in self._closing_writes:
            if self._client.is_connected:
                await run_cleanup(self.write(uuid, data), within_s=0.7)
        await self._client.disconnect()

    def _lost(self, _: object) -> None:
        if self._open:
            message = f"{self.name} dropped the link: check that it is worn and in range"
            self.sink.watchdog.trip(SensorUnreachable(message, RESET_ADVICE))


def link_errors() -> tuple[type[Exception], ...]:
    """Return the exception types that bleak and its backends raise when a link fails."""
    from bleak.exc import BleakError

    return BleakError, OSError, EOFError
