"""Live sources of frames: sensors, replayed recordings, the simulator and gateways."""

from ..recordings import open_recording
from .simulator import Simulator

__all__ = ["Simulator", "open_recording"]
