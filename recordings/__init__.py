"""Reads WFDB, EDF, BDF, sound files and delimited text, stores live signals, and exports EDF+."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
