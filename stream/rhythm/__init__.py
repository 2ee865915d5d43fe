"""Rhythm from RR intervals, and the pulse and signal quality of chest motion."""
