"""Finds the sensors, serial ports and sound inputs in reach, and writes config tables for them."""

import asyncio
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from .audio import sound_inputs
from .ble.heart_rate import HeartRate
from .ble.link import Advertisement, shared_adapter
from .ble.movesense import Movesense
from .ble.polar import Polar
from .loggers.drivers import NordicUart

# The order matters, because a Polar H10 is also recognised as a plain heart-rate strap.
_BLE_DRIVERS = (Polar, Movesense, NordicUart, HeartRate)
_LOGGER_KEYS = {"columns": ["ecg"], "rate": 250}
_LOGGER_NOTE = "set columns and rate to what it sends"
# This suffix changes with the order in which devices are plugged in.
_ALSA_CARD = re.compile(r" \(hw:\d+,\d+\)$")


class DiscoveredDevice(NamedTuple):
    """A device that was found: a description for the user, and the keys of its config table."""

    note: str
    keys: dict[str, object]

    def toml(self) -> str:
        """Return the config table. Anyone can advertise a name, so every name is escaped."""
        note = "".join(each if each.isprintable() else " " for each in self.note)
        lines = (f"{key} = {_toml_value(value)}" for key, value in self.keys.items())
        return "\n".join([f"# {note}", "[[patients.devices]]", *lines])


def bluetooth_sensors(duration_s: float) -> list[DiscoveredDevice]:
    async def scan() -> list[Advertisement]:
        return await shared_adapter().scan(duration_s)

    return list(describe_sensors(asyncio.run(scan())))


def describe_sensors(adverts: list[Advertisement]) -> Iterator[DiscoveredDevice]:
    """Yield the supported sensors among the advertisements, strongest signal first."""
    name_counts = Counter(advert.name.strip().lower() for advert in adverts)
    for advert in sorted(adverts, key=lambda each: -(each.rssi_dbm or 0)):
        driver = next((each for each in _BLE_DRIVERS if each.recognises(advert)), None)
        if driver is None:
            continue
        name = advert.name.strip()
        # These makers put a serial number in the name, which, unlike an address, is the same on
        # every computer.
        by_name = driver in (Polar, Movesense) and name_counts[name.lower()] == 1
        keys: dict[str, object] = {"driver": driver.model_fields["driver"].default}
        keys |= {"name": name} if by_name else {"address": advert.address}
        reach = "connected to this computer" if advert.is_connected else f"{advert.rssi_dbm} dBm"
        note = f"{name or advert.address}: {driver.kind}, {reach}"
        if driver is NordicUart:
            keys, note = keys | _LOGGER_KEYS, f"{note}; {_LOGGER_NOTE}"
        yield DiscoveredDevice(note, keys)


def serial_ports() -> list[DiscoveredDevice]:
    from serial.tools.list_ports import comports

    found = []
    for port in sorted(comports()):
        label = port.device if port.description == "n/a" else f"{port.device}, {port.description}"
        if re.search("shimmer|rfcomm|bluetooth link", label, re.IGNORECASE):
            note = f"{label}: a Bluetooth port, taken to be a Shimmer3's"
            found.append(DiscoveredDevice(note, {"driver": "shimmer", "port": port.device}))
        elif port.hwid != "n/a":  # Linux also lists ports that have no hardware.
            keys = {"driver": "serial", "port": port.device, **_LOGGER_KEYS}
            found.append(DiscoveredDevice(f"{label}; {_LOGGER_NOTE}", keys))
    return found


def audio_inputs() -> list[DiscoveredDevice]:
    inputs = sound_inputs()
    found = []
    for each in inputs:
        short = _ALSA_CARD.sub("", each.name)
        is_unique = sum(short.casefold() in other.name.casefold() for other in inputs) == 1
        keys: dict[str, object] = {"driver": "audio", "name": short if is_unique else each.name}
        found.append(DiscoveredDevice(f"{each.name}: a sound input at {each.rate_hz:g} Hz", keys))
    return found


def _toml_value(value: object) -> str:
    """Format a value as TOML. JSON is valid TOML here once unprintable characters are escaped."""
    text = json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in text)
