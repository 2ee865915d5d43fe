"""The parameter with which a motion recipe is told which axes a sensor has."""

import re
from typing import Annotated

from pydantic import AfterValidator

from ....stream.events import MOTION


def chosen_axes(text: str) -> tuple[str, ...]:
    """Return the channels that a list such as `acc` or `acc_z,gyro` names, in their usual order."""
    names = set(re.findall(r"\w+", text.lower()))
    if not names or names - {"acc", "gyro", *MOTION}:
        raise ValueError("list sensors or axes, such as acc, or acc_z,gyro_y")
    return tuple(axis for axis in MOTION if names & {axis, axis.partition("_")[0]})


def _checked(text: str) -> str:
    chosen_axes(text)
    return text


Axes = Annotated[str, AfterValidator(_checked)]
ALL_AXES = "acc,gyro"
