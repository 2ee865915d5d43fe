"""Corrects for the orientation in which a sensor is worn on the chest."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from .settings import ANY_CASE, ONE_OR_MORE, Settings
from .timing.packets import Packet

Axis = Annotated[Literal["x", "y", "z", "-x", "-y", "-z"], ANY_CASE]
Modality = Annotated[Literal["ecg", "acc", "gyro"], ANY_CASE]
Modalities = Annotated[tuple[Modality, ...], ONE_OR_MORE, Field(min_length=1)]


class ChestMounting(Settings):
    """The settings that all chest sensors share."""

    channels: Modalities = ("ecg", "acc", "gyro")
    # These are the sensor's axes that lie along the chest's x, y and z.
    axes: tuple[Axis, Axis, Axis] = ("x", "y", "z")
    invert_ecg: bool = False

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: tuple[str, ...]) -> tuple[str, ...]:
        if len({axis[-1] for axis in axes}) != 3:
            raise ValueError('name each of x, y and z once, as in ["-y", "x", "z"]')
        return axes

    def to_chest_axes(self, packet: Packet) -> Packet:
        """Convert a packet from the sensor's axes and ECG polarity to the chest's."""
        if self.axes == ("x", "y", "z") and not self.invert_ecg:
            return packet
        rows, signs = [], np.ones((len(packet.channels), 1), np.float32)
        for row, channel in enumerate(packet.channels):
            if channel == "ecg":
                source, is_inverted = channel, self.invert_ecg
            else:
                axis = self.axes["xyz".index(channel[-1])]
                source, is_inverted = channel[:-1] + axis[-1], axis.startswith("-")
            rows.append(packet.channels.index(source))
            signs[row] = -1 if is_inverted else 1
        return packet._replace(samples=packet.samples[rows] * signs)
