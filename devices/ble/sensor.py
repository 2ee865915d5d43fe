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
from ..feed import Feed
from ..settings import Name
from .link import START_AFRESH, Link, link_errors
from .radio import Advert, Radio, shared_radio

_INSUFFICIENT_AUTHENTICATION, _INSUFFICIENT_ENCRYPTION = 5, 15
# Backends that give no code say it in words.
_WANTS_PAIRING = re.compile(r"insufficient.?(authentication|encryption)|not paired", re.IGNORECASE)


class BleSensor(Driver):
    name: Name | None = None
    address: Name | None = None  # on macOS, a UUID
    adapter: Name | None = None

    kind: ClassVar[str]  # for a person

    @staticmethod
    @abstractmethod
    def recognises(advert: Advert) -> bool:
        """Whether an advert looks like this kind of sensor."""

    @abstractmethod
    async def serve(self, link: Link) -> None:
        """Start the streams, leaving the writes that stop them in `link.farewells`.

        The link stays up after this returns.
        """

    def check(self) -> None:
        importlib.import_module("bleak")

    async def run(self, feed: Feed) -> None:
        try:
            await self._connect(feed, pair=False)
        except link_errors() as error:
            if not _wants_pairing(error):
                raise _unreachable(error) from error
            try:
                await self._connect(feed, pair=sys.platform != "darwin")  # macOS asks by itself
            except link_errors() as again:
                raise _not_paired(again) from again

    async def _connect(self, feed: Feed, pair: bool) -> None:
        radio, link = shared_radio(self.adapter), None
        asked_at_s = asyncio.get_running_loop().time()
        try:
            async with radio.lock:
                advert = await self._find(radio, feed, asked_at_s)
                link = Link(advert, feed, pair, radio.options)
                await link.open()
                radio.owners[advert.address] = feed
            await link.read_about()
            await self.serve(link)
            await asyncio.Event().wait()
        finally:
            if link is not None:
                await link.close()

    async def _find(self, radio: Radio, feed: Feed, asked_at_s: float) -> Advert:
        """A sensor left in doubt could be another patient's, so none is guessed or swapped."""
        owned = (address for address, owner in radio.owners.items() if owner is feed)
        address = self.address or next(owned, None)
        heard = await radio.scan(until=partial(self._is_named, address), asked_at_s=asked_at_s)
        matches = [advert for advert in heard if self._is_named(address, advert)]
        if not matches and address is None:
            matches = list(filter(self._could_be, heard))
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
        owner = radio.owners.get(advert.address, feed)
        if owner is not feed and not owner.ended:
            raise PrecordiaError(
                f"{advert.name or advert.address} already serves another device of the config: "
                "give each its own `name` or `address`"
            )
        return advert

    def _is_named(self, address: str | None, advert: Advert) -> bool:
        if self.name and not self.address and advert.name.strip().lower() == self.name.lower():
            return True
        return address is not None and advert.address.lower() == address.lower()

    def _could_be(self, advert: Advert) -> bool:
        return self.name.lower() in advert.name.lower() if self.name else self.recognises(advert)


def _wants_pairing(error: Exception) -> bool:
    codes = (_INSUFFICIENT_AUTHENTICATION, _INSUFFICIENT_ENCRYPTION)
    return getattr(error, "code", None) in codes or bool(_WANTS_PAIRING.search(str(error)))


def _unreachable(error: Exception) -> SensorUnreachable:
    return SensorUnreachable(
        f"the Bluetooth connection failed ({str(error) or 'no answer in time'})",
        START_AFRESH,
    )


def _not_paired(error: Exception) -> PrecordiaError:
    if "AuthenticationFailed" in str(error):
        return PrecordiaError("pairing failed: pair the sensor once with `bluetoothctl`")
    if _wants_pairing(error) or "pair" in str(error).lower():
        return PrecordiaError(
            "the sensor refuses the link even after pairing: remove it from the system's list "
            "of Bluetooth devices and pair it again"
        )
    return _unreachable(error)
