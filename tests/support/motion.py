"""Chest motion as the rhythm stages see it."""

import numpy as np

from precordia.stream.events import MOTION, Frame
from precordia.stream.signals import Signals

from .records import record

RATE_HZ = 256
TIMES_S = np.arange(12 * RATE_HZ) / RATE_HZ


def chest(name="cp59", start_s=60):
    """Twelve seconds of a patient's six axes, free to be changed."""
    return record(f"vhd/{name}", start_s, start_s + 12).samples[1:].copy()


def on_a_table(seed=0):
    noise = np.random.default_rng(seed).normal(size=(6, len(TIMES_S)))
    return noise * np.repeat([0.015, 0.15], 3)[:, None] + np.array([0, 0, 9.81, 0, 0, 0])[:, None]


def ringing(at_s):
    after_s = (TIMES_S - at_s).clip(0)
    return np.exp(-after_s / 0.05) * np.sin(2 * np.pi * 18 * after_s)


def walking():
    """An acceleration of 108 steps a minute, with heel strikes."""
    strikes = sum(ringing(at_s) for at_s in np.arange(0, 12, 1 / 1.8))
    return 1.2 * np.sin(2 * np.pi * 1.8 * TIMES_S) + strikes


def sensed(samples, axes=MOTION, rate_hz=RATE_HZ):
    """Signals that hold some of six axes, at the time when they end."""
    frame = Frame(axes, rate_hz, 0.0, samples[[MOTION.index(axis) for axis in axes]])
    signals = Signals()
    signals.write(frame)
    signals.advance_to(frame.end_s)
    return signals
