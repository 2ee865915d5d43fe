"""How a sensor sits on the chest."""

from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from ..stream.events import Samples
from .settings import ANY_CASE, ONE_OR_MORE, Settings
from .timing.packet import Packet

Axis = Annotated[Literal["x", "y", "z", "-x", "-y", "-z"], ANY_CASE]
Modality = Annotated[Literal["ecg", "acc", "gyro"], ANY_CASE]


class Worn(Settings):
    """The keys that chest sensors share."""

    channels: Annotated[tuple[Modality, ...], ONE_OR_MORE, Field(min_length=1)] = (
        "ecg",
        "acc",
        "gyro",
    )
    axes: tuple[Axis, Axis, Axis] = ("x", "y", "z")  # the sensor's axis along the chest's x, y, z
    invert_ecg: bool = False

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if len({axis[-1] for axis in axes}) != 3:
            raise ValueError('name each of x, y and z once, as in ["-y", "x", "z"]')
        return axes

    def on_chest(self, packet: Packet) -> Packet:
        """A packet from the sensor's axes and polarity to the chest's."""
        if self.axes == ("x", "y", "z") and not self.invert_ecg:
            return packet
        rows, signs = _remapping(packet.channels, self.axes, self.invert_ecg)
        return packet._replace(samples=packet.samples[rows] * signs)


@cache
def _remapping(
    channels: tuple[str, ...], axes: tuple[str, ...], invert_ecg: bool
) -> tuple[list[int], Samples]:
    rows, signs = [], []
    for channel in channels:
        if channel == "ecg":
            source, inverted = channel, invert_ecg
        else:
            axis = axes["xyz".index(channel[-1])]
            source, inverted = channel[:-1] + axis[-1], axis.startswith("-")
        rows.append(channels.index(source))
        signs.append([-1 if inverted else 1])
    return rows, np.array(signs, dtype=np.float32)
