"""Live sources of frames: sensors, replayed recordings, the simulator and gateways."""

from ..recordings import open_recording
from .driver import Driver
from .simulator import Simulator
from .sink import EventSink
from .timing.packets import Packet

__all__ = ["Driver", "EventSink", "Packet", "Simulator", "open_recording"]
