"""Whatever yields frames: sensors, recordings and the simulator."""

from ..recordings import open_recording
from .simulator import Simulator

__all__ = ["Simulator", "open_recording"]
