"""Waves: the bursts of curvature in an ECG, any of which may be a QRS complex."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import inlined, kernel

KEPT = 32  # waves; wave number n lies at n % KEPT
WIDTH = 32  # ticks that are kept of each

_SLACK = 4  # ticks by which two waves may be shifted to fit
_HOLD = 17  # ticks for which a wave must stay the highest
_RING = 256
_MASK = _RING - 1

# A bend is the slope before a tick less the slope after it, weighted at 1 to 4 ticks' distance.
# The first set passes most near 20 Hz and shuns motion; the second, near 10 Hz, shuns muscle.
QUIET_WEIGHTS = (0.77, 1.2, 0.12, 0.0)
_HISS_WEIGHTS = (0.25, 0.39, 0.78, 0.69)
_HISS_FROM = 0.026
_HISS_RANGE = 0.091
_HISS_STEP = 0.1
_STEP_FROM = 0.44

FINDER = np.dtype(
    [
        ("tick", "i8"),  # the next to come
        ("peak_tick", "i8"),
        ("peak_energy", "f4"),
        ("hiss", "f8"),  # fast noise, as a share of the QRS
        ("weights", "f4", (4,)),
        ("slopes", "f4", (_RING,)),
        ("bends", "f4", (_RING,)),
        ("energies", "f4", (_RING,)),
    ],
    align=True,
)

WAVE = np.dtype(
    [
        ("tick", "i8"),
        ("size", "f8"),  # of its bends
        ("noise", "f8"),  # the size of the background
        ("steepness", "f8"),  # the size of its slopes, which is fairer to wide beats
        ("sharpness", "f8"),  # its typical frequency, in radians per tick
        ("step", "f8"),  # above 0 if it fails to return to the baseline
        ("bends", "f4", (WIDTH,)),
        ("slopes", "f4", (WIDTH,)),
        # Set by `evidence`:
        ("likeness", "f8"),  # correlation with the usual beat
        ("shift", "i8"),  # at which that is highest
        ("spike", "?"),  # sharp enough to come from a pacemaker
        ("evidence", "f8"),  # above 0 if it looks like a beat
        # Set by `trains`:
        ("repeats", "i8"),  # how many waves like it came in a row, itself included
        ("steady", "?"),  # it came at the same interval as the one before
        ("interval", "i8"),  # ticks since the last wave of its size
        ("since", "i8"),  # the tick of the last but one
        ("credit", "f8"),  # how far those waves behave like a heart
        # Set by `series`:
        ("total", "f8"),  # evidence for the best series of beats that ends here
        ("previous", "i8"),  # the number of the wave before it in that series
    ],
    align=True,
)


@inlined
def advance(finder: Any, slope: float) -> bool | np.bool:
    """Take the next tick's slope. True when a wave is ready for `describe`."""
    slopes, bends, energies = finder.slopes, finder.bends, finder.energies
    slopes[finder.tick & _MASK] = slope
    at, bend = finder.tick - 4, np.float32(0)
    for lag in range(1, 5):
        bend += finder.weights[lag - 1] * (slopes[(at - lag) & _MASK] - slopes[(at + lag) & _MASK])
    bends[at & _MASK] = bend
    at, energy = at - 4, np.float32(0)
    for lag in range(-4, 5):
        energy += np.float32(1 - lag * lag / 25) * bends[(at + lag) & _MASK] ** 2
    energies[at & _MASK] = energy
    if energy > max(finder.peak_energy, energies[(at - 1) & _MASK]):
        finder.peak_energy, finder.peak_tick = energy, at
    finder.tick += 1
    return at - finder.peak_tick >= _HOLD and finder.peak_energy > 0


@inlined
def describe(finder: Any, wave: Any) -> None:
    """Move the wave that is ready into `wave`."""
    wave.tick, wave.size = finder.peak_tick, np.sqrt(finder.peak_energy)
    finder.peak_energy = 0
    for index in range(WIDTH):
        at = (wave.tick - WIDTH // 2 + index) & _MASK
        wave.bends[index], wave.slopes[index] = finder.bends[at], finder.slopes[at]
    wave.noise = _background(finder.energies[:], wave.tick + _HOLD)
    wave.steepness, wave.sharpness, wave.step = _outline(wave.slopes[:])


@kernel("f4(f4[::1], i8)", reorder=True)
def _background(energies: NDArray[np.float32], newest: int) -> Any:
    """The mean size of the quieter part of the last 1.5 s, leaving out gaps."""
    limit = np.float32(np.inf)
    for _ in range(2):
        total, count = np.float32(0), np.float32(0)
        for back in range(32):
            size = np.sqrt(energies[(newest - 6 * back) & _MASK])
            counted = np.float32((size > 0) & (size <= limit))
            total += counted * size
            count += counted
        limit = total / max(count, np.float32(1))
    return limit


@kernel("UniTuple(f8, 3)(f4[::1])", reorder=True)
def _outline(slopes: NDArray[np.float32]) -> tuple[float, float, float]:
    """A wave's steepness, sharpness and step."""
    drift, net, steep, bent = np.float32(0), np.float32(0), np.float32(1e-30), np.float32(0)
    travel = np.float32(1e-30)
    for index in range(WIDTH):
        drift += slopes[index] / np.float32(WIDTH)
    for index in range(_SLACK, WIDTH - _SLACK):
        net += slopes[index]
        travel += abs(slopes[index])
    for index in range(WIDTH // 2 - 7, WIDTH // 2 + 8):
        steep += (slopes[index] - drift) ** 2
        bent += (slopes[index] - slopes[index - 1]) ** 2
    return np.sqrt(steep), np.sqrt(bent / steep), max(float(abs(net) / travel) - _STEP_FROM, 0.0)


@inlined
def hear_hiss(finder: Any, wave: Any, qrs_size: float) -> None:
    """Move to the lower band as fast noise on the waves' flanks comes to rival the QRS."""
    hiss = 0.0
    for index in range(1, 8):
        for at in (index, WIDTH - 1 - index):
            hiss += abs(wave.slopes[at - 1] - 2 * wave.slopes[at] + wave.slopes[at + 1])
    finder.hiss += _HISS_STEP * (min(hiss / (14 * qrs_size), 2 * _HISS_RANGE) - finder.hiss)
    lowered = min(max((finder.hiss - _HISS_FROM) / _HISS_RANGE, 0.0), 1.0)
    for lag in range(4):
        finder.weights[lag] = (1 - lowered) * QUIET_WEIGHTS[lag] + lowered * _HISS_WEIGHTS[lag]


@kernel("Tuple((f8, i8))(f4[::1], f4[::1])", reorder=True)
def compare(model: NDArray[np.float32], bends: NDArray[np.float32]) -> tuple[float, int]:
    """The best correlation of `bends` with the middle of `model`, and the shift that gives it."""
    best, best_shift = np.float32(0), 0
    for shift in range(-_SLACK, _SLACK + 1):
        product = np.float32(0)
        for index in range(_SLACK, WIDTH - _SLACK):
            product += model[index] * bends[np.uint64(index + shift)]
        if product > best:
            best, best_shift = product, shift
    model_energy, energy = np.float32(0), np.float32(0)
    for index in range(_SLACK, WIDTH - _SLACK):
        model_energy += model[index] ** 2
        energy += bends[np.uint64(index + best_shift)] ** 2
    return best / (np.sqrt(model_energy) * np.sqrt(energy) + 1e-30), best_shift
