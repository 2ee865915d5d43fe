"""A synthetic patient, for demonstrations and tests. Nothing is trained or scored on it."""

from .driver import Simulator

__all__ = ["Simulator"]
