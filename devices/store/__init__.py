"""Keeping a patient's raw stream on disk, and writing recordings as EDF+."""

from .recorder import Recorder

__all__ = ["Recorder"]
