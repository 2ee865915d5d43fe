"""Every driver that a config can name."""

from typing import Annotated

from pydantic import Field

from .replay import Replay
from .simulator import Simulator

DeviceConfig = Annotated[
    Replay | Simulator,
    Field(discriminator="driver"),
]
