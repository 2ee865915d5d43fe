"""Synthetic chest vibration with known valve times, and ticks made without an R-peak detector."""

from itertools import pairwise

import numpy as np

from precordia.stream.events import Frame
from precordia.stream.signals import Signals
from precordia.stream.tick import Cycle, Tick


def synthetic_chest(beats_s, bursts, rate_hz=256, noise=0.05, seed=0):
    """A flat ECG, and `acc_z` with a 45 Hz burst for each (seconds after R, amplitude)."""
    times_s = np.arange(round((beats_s[-1] + 0.5) * rate_hz)) / rate_hz
    since_s = times_s - beats_s[np.maximum(np.searchsorted(beats_s, times_s) - 1, 0)]
    acc = np.random.default_rng(seed).normal(9.8, noise, len(times_s))
    breathing = 1 + 0.4 * np.sin(2 * np.pi * 0.23 * times_s)
    for delay_s, amplitude in bursts:
        lag_s = since_s - delay_s
        burst = np.exp(-0.5 * (lag_s / 0.015) ** 2) * np.sin(2 * np.pi * 45 * lag_s)
        acc += amplitude * breathing * burst
    return Frame(("ecg", "acc_z"), rate_hz, 0.0, np.array([np.zeros_like(acc), acc]))


def ticks(frames, beats_s):
    """Each second of some frames, with the cycles that ended a second before."""
    signals, last_s = Signals(), int(frames[0].end_s)
    cycles = [Cycle(*pair) for pair in pairwise(beats_s.tolist())]
    for now_s in range(1, last_s + 1):
        for frame in frames:
            signals.write(frame.part(*(round(s * frame.rate_hz) for s in (now_s - 1, now_s))))
        signals.advance_to(now_s)
        ended = [cycle for cycle in cycles if now_s - 2 < cycle.end_s <= now_s - 1]
        yield Tick(signals, ended, final=now_s == last_s)
