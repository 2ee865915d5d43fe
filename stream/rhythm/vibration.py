"""Chest motion, conditioned so that every heartbeat looks as much like the next as it can."""

import math
from dataclasses import dataclass

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from ..signals import Signals, grid_index
from .motion_quality import working_axes

RATE_HZ = 100

_BAND = ZeroPhaseFilter(RATE_HZ, 6, 40, order=2)
_ENVELOPE_BAND = ZeroPhaseFilter(RATE_HZ, 1, 8, order=1)
_ENVELOPE_WEIGHT = 0.7  # against all the axes together
_LEVELLING_REACH = round(0.6 * RATE_HZ)
_SHORTEST_S = 2.5


@dataclass(frozen=True, slots=True, eq=False)
class Vibration:
    """One row per axis, then their joint envelope, which repeats even where the phase does not."""

    start_s: float
    rows: Samples

    @property
    def axes(self) -> Samples:
        return self.rows[:-1]

    @property
    def duration_s(self) -> float:
        return self.rows.shape[1] / RATE_HZ


def read_vibration(signals: Signals, start_s: float) -> Vibration | None:
    """The latest stretch without a gap since `start_s`; None if there is none to speak of."""
    axes = working_axes(signals)
    block = signals.read(axes, start_s, signals.now_s, RATE_HZ)
    known = np.flatnonzero(np.isfinite(block).all(axis=0))
    if not axes or not len(known):
        return None
    gaps = np.flatnonzero(known[1:] - known[:-1] > 1)
    first, end = int(known[gaps[-1] + 1 if len(gaps) else 0]), int(known[-1]) + 1
    if end - first < _SHORTEST_S * RATE_HZ:
        return None
    first_s = (grid_index(start_s, RATE_HZ) + first) / RATE_HZ
    return Vibration(first_s, _condition(block[:, first:end]))


def _condition(block: Samples) -> Samples:
    axes = _BAND(block)
    _whiten(axes)
    power = np.einsum("ij,ij->j", axes, axes)
    envelope = _ENVELOPE_BAND(np.sqrt(power)[np.newaxis])
    envelope *= _ENVELOPE_WEIGHT * math.sqrt(power.sum() / (np.vdot(envelope, envelope) + 1e-12))
    rows = np.concatenate((axes, envelope))
    _level(rows, power)
    return rows


@kernel("void(f4[:, ::1])", reorder=True)
def _whiten(axes: Samples) -> None:
    """Take out what each sample's predecessor predicts, and give every axis the same size."""
    for row in range(len(axes)):
        axis, lagged, energy, size = axes[row], 0.0, 1e-30, 1e-30
        for index in range(len(axis) - 1):
            lagged += axis[index] * axis[index + 1]
            energy += axis[index] * axis[index]
        for index in range(len(axis) - 1, 0, -1):
            axis[index] -= lagged / energy * axis[index - 1]
            size += abs(axis[index])
        for index in range(len(axis)):
            axis[index] *= len(axis) / size


@kernel("void(f4[:, ::1], f4[::1])")
def _level(rows: Samples, power: Samples) -> None:
    """Even out loudness over about a second, so that no jolt outweighs the beats."""
    length = len(power)
    totals, gains = np.zeros(length + 1), np.empty(length, dtype=np.float32)
    for index in range(length):
        totals[index + 1] = totals[index] + power[index]
    for index in range(length):
        first, end = max(0, index - _LEVELLING_REACH), min(length, index + _LEVELLING_REACH)
        gains[index] = 1 / math.sqrt((totals[end] - totals[first]) / (end - first) + 1e-6)
    for row in range(len(rows)):
        for index in range(length):
            rows[row, index] *= gains[index]
