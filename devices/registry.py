"""Every driver that a config can name."""

from typing import Annotated

from pydantic import Field

from .audio import Audio
from .ble.heart_rate import HeartRate
from .ble.movesense import Movesense
from .ble.polar import Polar
from .gateway.driver import Mqtt
from .loggers.drivers import NordicUart, Serial
from .replay import Replay
from .shimmer.driver import Shimmer
from .simulator import Simulator

_Bluetooth = Polar | Movesense | HeartRate | NordicUart
DeviceConfig = Annotated[
    Replay | Simulator | _Bluetooth | Shimmer | Serial | Audio | Mqtt, Field(discriminator="driver")
]
