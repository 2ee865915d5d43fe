"""What the Bluetooth drivers share: finding their sensor, connecting and pairing."""

import asyncio
import importlib
import re
import sys
from abc import abstractmethod
from typing import ClassVar

from ...stream.errors import PrecordiaError
from ..driver import Driver, SensorUnreachable
from ..feed import Feed
from ..settings import Name
from .link import Link, link_errors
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
                advert = await self._find(radio, feed.identity, asked_at_s)
                link = Link(advert, feed, pair, radio.options)
                await link.open()
            feed.identity = advert.address
            await link.read_about()
            await self.serve(link)
            await asyncio.Event().wait()
        finally:
            if link is not None:
                await link.close()

    async def _find(self, radio: Radio, known_address: str | None, asked_at_s: float) -> Advert:
        # Unless the config names a sensor in full, stay with the first: another is another patient.
        address, name = (self.address or known_address or "").lower(), (self.name or "").lower()

        def is_certain(advert: Advert) -> bool:
            if self.address is None and name and advert.name.strip().lower() == name:
                return True
            return advert.address.lower() == address

        def is_possible(advert: Advert) -> bool:
            return not address and (
                name in advert.name.lower() if name else self.recognises(advert)
            )

        heard = await radio.scan(until=is_certain, asked_at_s=asked_at_s)
        matches = list(filter(is_certain, heard)) or list(filter(is_possible, heard))
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = ", ".join(sorted(repr(each.name or each.address) for each in matches))
            raise PrecordiaError(
                f"several sensors fit ({names}): copy the lines for one from `precordia scan`"
            )
        raise SensorUnreachable(
            f"{self.address or self.name or known_address or self.kind} not found: put it on, with "
            "moist electrodes, and disconnect it from any phone or watch",
            "If that does not help, take its battery out and put it back",
        )


def _wants_pairing(error: Exception) -> bool:
    codes = (_INSUFFICIENT_AUTHENTICATION, _INSUFFICIENT_ENCRYPTION)
    return getattr(error, "code", None) in codes or bool(_WANTS_PAIRING.search(str(error)))


def _unreachable(error: Exception) -> SensorUnreachable:
    return SensorUnreachable(
        f"the Bluetooth connection failed ({str(error) or 'no answer in time'})",
        "Take the sensor off for a minute, and switch Bluetooth off and on",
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
