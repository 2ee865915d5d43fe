"""What the Bluetooth drivers share: finding their sensor, connecting and pairing."""

import asyncio
import importlib
import re
import sys
from abc import abstractmethod
from functools import partial
from typing import ClassVar

from ...stream.errors import PrecordiaError
from ..driver import Driver, SensorUnreachable
from ..settings import Name
from ..sink import EventSink
from .link import RESET_ADVICE, Advertisement, BleAdapter, BleLink, link_errors, shared_adapter

_INSUFFICIENT_AUTHENTICATION, _INSUFFICIENT_ENCRYPTION = 5, 15
# Some backends give no error code, only a message.
_WANTS_PAIRING = re.compile(r"insufficient.?(authentication|encryption)|not paired", re.IGNORECASE)


class BleSensor(Driver):
    """The base of the Bluetooth drivers.

    The sensor is found by `address`, by `name`, or else as the only one of its kind in range.
    `adapter` names the computer's adapter, such as `hci1`. With `pair`, the sensor is paired as it
    is connected; otherwise only if it asks to be.
    """

    name: Name | None = None
    address: Name | None = None  # On macOS this is a UUID.
    adapter: Name | None = None
    pair: bool = False

    kind: ClassVar[str]  # This describes the sensor in messages to the user.
    # The user is shown this when an unpaired link fails before its services are known.
    advice_on_pairing: ClassVar[str] = ""

    @staticmethod
    @abstractmethod
    def recognises(advert: Advertisement) -> bool:
        """Return whether an advertisement looks like this kind of sensor."""

    @abstractmethod
    async def serve(self, link: BleLink) -> None:
        """Start the streams, and register the commands that stop them with `link.write_on_close`.

        The link stays open after this returns.
        """

    def check(self) -> None:
        importlib.import_module("bleak")

    async def run(self, sink: EventSink) -> None:
        if not self.pair:
            try:
                return await self._connect(sink, pair=False)
            except link_errors() as error:
                if not _wants_pairing(error):
                    raise _unreachable(error) from error
        try:
            # macOS starts pairing by itself.
            return await self._connect(sink, pair=sys.platform != "darwin")
        except link_errors() as error:
            raise _not_paired(error) from error

    async def _connect(self, sink: EventSink, pair: bool) -> None:
        adapter, link = shared_adapter(self.adapter), None
        asked_at_s = asyncio.get_running_loop().time()
        try:
            async with adapter.lock:
                advert = await self._find(adapter, sink, asked_at_s)
                link = BleLink(advert, sink, pair, adapter.options)
                await self._open(link, pair)
                adapter.owners[advert.address] = sink
            await link.read_device_info()
            await self.serve(link)
            await asyncio.Event().wait()
        finally:
            if link is not None:
                await link.close()

    async def _open(self, link: BleLink, pair: bool) -> None:
        try:
            await link.open()
        except link_errors() as error:
            if pair or sys.platform == "darwin" or _wants_pairing(error):
                raise
            raise _unreachable(error, self.advice_on_pairing) from error

    async def _find(self, adapter: BleAdapter, sink: EventSink, asked_at_s: float) -> Advertisement:
        """Find this device's sensor.

        An ambiguous match is refused, and a reconnection goes to the same address, because another
        sensor could be on another patient.
        """
        owned = (address for address, owner in adapter.owners.items() if owner is sink)
        address = self.address or next(owned, None)
        heard = await adapter.scan(until=partial(self._is_named, address), asked_at_s=asked_at_s)
        matches = [advert for advert in heard if self._is_named(address, advert)]
        if not matches and address is None:
            matches = list(filter(self._could_be, heard))
            in_use = [m for m in matches if m.is_connected and _serves_another(adapter, m, sink)]
            matches = [each for each in matches if each not in in_use] or in_use[:1]
        if len(matches) > 1:
            names = ", ".join(sorted(repr(each.name or each.address) for each in matches))
            raise PrecordiaError(
                f"several sensors fit ({names}): copy the lines for one from `precordia scan`"
            )
        if not matches:
            raise SensorUnreachable(
                f"{self.name or address or self.kind} not found: put it on, with moist "
                "electrodes, and disconnect it from any phone or watch",
                "If that does not help, take its battery out and put it back",
            )
        (advert,) = matches
        if _serves_another(adapter, advert, sink):
            raise PrecordiaError(
                f"{advert.name or advert.address} already serves another device of the config: "
                "give each its own `name` or `address`"
            )
        return advert

    def _is_named(self, address: str | None, advert: Advertisement) -> bool:
        if self.name and not self.address and advert.name.strip().lower() == self.name.lower():
            return True
        return address is not None and advert.address.lower() == address.lower()

    def _could_be(self, advert: Advertisement) -> bool:
        return self.name.lower() in advert.name.lower() if self.name else self.recognises(advert)


def _serves_another(adapter: BleAdapter, advert: Advertisement, sink: EventSink) -> bool:
    owner = adapter.owners.get(advert.address, sink)
    return owner is not sink and not owner.ended


def _wants_pairing(error: Exception) -> bool:
    codes = (_INSUFFICIENT_AUTHENTICATION, _INSUFFICIENT_ENCRYPTION)
    return getattr(error, "code", None) in codes or bool(_WANTS_PAIRING.search(str(error)))


def _unreachable(error: Exception, advice: str = "") -> SensorUnreachable:
    message = f"the Bluetooth connection failed ({str(error) or 'no answer in time'})"
    return SensorUnreachable(f"{message}: {advice}" if advice else message, RESET_ADVICE)


def _not_paired(error: Exception) -> PrecordiaError:
    if "AuthenticationFailed" in str(error):
        return PrecordiaError("pairing failed: pair the sensor once with `bluetoothctl`")
    if _wants_pairing(error) or "pair" in str(error).lower():
        return PrecordiaError(
            "the sensor refuses the link even after pairing: remove it from the system's list "
            "of Bluetooth devices and pair it again"
        )
    return _unreachable(error)
