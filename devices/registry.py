"""Every driver that a config can name."""

from typing import Annotated

from pydantic import Field

from .ble.heart_rate import HeartRate
from .ble.movesense import Movesense
from .ble.nordic_uart import NordicUart
from .ble.polar import Polar
from .gateway.driver import Mqtt
from .replay import Replay
from .simulator import Simulator
from .wired.audio import Audio
from .wired.serial_logger import Serial
from .wired.shimmer import Shimmer

DeviceConfig = Annotated[
    Replay
    | Simulator
    | Polar
    | Movesense
    | HeartRate
    | NordicUart
    | Shimmer
    | Serial
    | Audio
    | Mqtt,
    Field(discriminator="driver"),
]
