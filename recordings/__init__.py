"""Reads recordings in many formats, stores live signals, and exports EDF+ and WFDB."""

from .arrays import Signal
from .opening import open_recording
from .reader import Reader
from .recording import Recording

__all__ = ["Reader", "Recording", "Signal", "open_recording"]
