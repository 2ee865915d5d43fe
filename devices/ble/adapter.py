"""Scanning, shared by every Bluetooth sensor of the process."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ...stream.errors import PrecordiaError
from ..sink import EventSink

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


class Advertisement(NamedTuple):
    device: Any  # bleak's BLEDevice
    name: str
    address: str
    services: tuple[str, ...]
    rssi_dbm: int


class BleAdapter:
    """One adapter. BlueZ refuses scans and connections that overlap, so hold `lock` for both."""

    def __init__(self, name: str | None) -> None:
        self.lock = asyncio.Lock()
        self.options: dict[str, Any] = {"bluez": {"adapter": name}} if name else {}
        self.owners: dict[str, EventSink] = {}  # by address: whose sensor each has been
        self._last_scan: list[Advertisement] = []
        self._last_scan_at_s = float("-inf")

    async def scan(
        self,
        duration_s: float = SCAN_S,
        until: Callable[[Advertisement], bool] = lambda _: False,
        asked_at_s: float = float("inf"),
    ) -> list[Advertisement]:
        """Who is advertising. It ends early at an advert that satisfies `until`.

        A whole scan that ended after `asked_at_s`, on the loop's clock, is used again: absent
        sensors then share one, and do not queue in front of a sensor that is there.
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
            async with asyncio.timeout(duration_s + 10), BleakScanner(note, **self.options):
                with suppress(TimeoutError):
                    await asyncio.wait_for(found.wait(), duration_s)
        except Exception as error:  # each system's backend has errors of its own
            raise PrecordiaError(_why_unavailable(error)) from error
        if not found.is_set():
            self._last_scan, self._last_scan_at_s = (
                list(heard.values()),
                asyncio.get_running_loop().time(),
            )
        return list(heard.values())


_adapters: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str | None, BleAdapter]] = (
    WeakKeyDictionary()
)


def shared_adapter(name: str | None = None) -> BleAdapter:
    adapters = _adapters.setdefault(asyncio.get_running_loop(), {})
    return adapters.setdefault(name, BleAdapter(name))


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
