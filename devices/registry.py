"""Every driver that a config can name, and the type of a `[[patients.devices]]` table."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo
from pydantic_core import PydanticCustomError, PydanticKnownError

from ..plugins import PluginError, Registry
from .driver import Driver

_BUILT_IN = {
    "replay": "replay:Replay",
    "simulator": "simulator:Simulator",
    "polar": "ble.polar:Polar",
    "movesense": "ble.movesense:Movesense",
    "heart_rate": "ble.heart_rate:HeartRate",
    "nordic_uart": "loggers.drivers:NordicUart",
    "shimmer": "shimmer.driver:Shimmer",
    "serial": "loggers.drivers:Serial",
    "audio": "audio:Audio",
    "lsl": "lsl:Lsl",
    "mqtt": "gateway.driver:Mqtt",
}
DRIVERS = Registry(
    "precordia.drivers", Driver, {name: f"{__package__}.{path}" for name, path in _BUILT_IN.items()}
)


def _as_named_driver(table: Any, info: ValidationInfo) -> Any:
    """Validate a table with the class that its key `driver` names."""
    if not isinstance(table, dict):
        return table
    if "driver" not in table:
        raise PydanticKnownError("union_tag_not_found", {"discriminator": "'driver'"})
    name = str(table["driver"])
    if name not in DRIVERS:
        names = ", ".join(map(repr, DRIVERS.names()))
        context = {"discriminator": "'driver'", "tag": name, "expected_tags": names}
        raise PydanticKnownError("union_tag_invalid", context)
    try:
        return DRIVERS.load(name).model_validate(table, context=info.context)
    except PluginError as error:
        raise PydanticCustomError("plugin", "{cause}", {"cause": str(error)}) from None


DeviceConfig = Annotated[SerializeAsAny[Driver], BeforeValidator(_as_named_driver)]
