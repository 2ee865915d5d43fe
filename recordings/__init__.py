"""Recordings on disk: WFDB, EDF and BDF, WAV and FLAC, delimited text, and stored runs."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
