"""Streaming signal processing: arrays in, arrays out, with no I/O and no wall clock."""

from typing import TYPE_CHECKING

from .errors import PrecordiaError
from .lazy import on_first_use

if TYPE_CHECKING:
    from .ecg.rpeaks import RPeakDetector
    from .events import Frame

__all__ = ["Frame", "PrecordiaError", "RPeakDetector"]

__getattr__ = on_first_use(__name__, {"Frame": ".events", "RPeakDetector": ".ecg.rpeaks"})
