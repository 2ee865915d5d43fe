"""Cutting motion into beats, and keeping the clean ones."""
