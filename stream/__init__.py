"""Streaming signal processing: arrays in, arrays out, with no I/O and no wall clock."""

from .ecg.rpeaks import RPeakDetector
from .errors import PrecordiaError
from .events import Frame

__all__ = ["Frame", "PrecordiaError", "RPeakDetector"]
