"""Candidate waves: the bursts of curvature in an ECG, any of which may be a QRS complex."""

from typing import Any

import numpy as np

from ...events import Samples
from ...kernels import inlined, kernel

RING_SIZE = 32  # waves that are kept; wave number n lies at n % RING_SIZE
WIDTH = 32  # ticks that are kept of each

_SLACK = 4  # ticks by which two waves may be shifted to fit
_HOLD = 17  # ticks for which a wave must stay the highest
_PAST = 256  # ticks of history that the buffers keep
_ROOM = 1024  # ticks that the buffers can hold
_STRIDE = 32  # ticks that are worked out at once, which lets the arithmetic vectorise

# Curvature is the slope before a tick minus the slope after it, weighted at 1 to 4 ticks'
# distance. The first weights peak near 20 Hz, which rejects motion artefact. The second peak near
# 10 Hz, which rejects muscle (EMG) noise. They are blended according to the noise.
QUIET_WEIGHTS = (0.77, 1.2, 0.12, 0.0)
_EMG_WEIGHTS = (0.25, 0.39, 0.78, 0.69)
_EMG_FROM = 0.026
_EMG_RANGE = 0.091
_EMG_STEP = 0.1
_STEP_FROM = 0.44

FINDER = np.dtype(
    [
        ("tick", "i8"),  # the next tick to be processed
        ("dropped", "i8"),  # ticks that have left the arrays
        ("peak_tick", "i8"),
        ("peak_energy", "f4"),
        ("emg_noise", "f8"),  # as a share of the QRS's size
        ("weights", "f4", (4,)),
        ("slopes", "f4", (_ROOM,)),
        ("curvature", "f4", (_ROOM,)),
        ("energies", "f4", (_ROOM,)),
    ],
    align=True,
)

WAVE = np.dtype(
    [
        ("tick", "i8"),
        ("size", "f8"),  # the root of its curvature energy
        ("noise", "f8"),  # the size of the background
        ("steepness", "f8"),  # the size of its slopes, which is fairer to wide beats
        ("sharpness", "f8"),  # its typical frequency, in radians per tick
        ("step", "f8"),  # above 0 if it fails to return to the baseline
        ("curvature", "f4", (WIDTH,)),
        ("slopes", "f4", (WIDTH,)),
        # Set by `evidence`:
        ("correlation", "f8"),  # with the template
        ("shift", "i8"),  # the shift in ticks that gives that correlation
        ("spike", "?"),  # sharp enough to come from a pacemaker
        ("evidence", "f8"),  # above 0 if it looks like a beat
        # Set by `template_update`:
        ("repeats", "i8"),  # how many similar waves came in a row, including this one
        ("steady", "?"),  # it came at the same interval as the one before
        ("interval", "i8"),  # ticks since the last wave of its size
        ("since", "i8"),  # the tick of the similar wave before the previous one
        ("confidence", "f8"),  # how far those waves behave like a heart
        # Set by `series`:
        ("total", "f8"),  # evidence for the best series of beats that ends here
        ("previous", "i8"),  # the number of the wave before it in that series
    ],
    align=True,
)


@inlined
def _place(finder: Any, tick: int) -> int:
    return tick - finder.dropped + _PAST


@inlined
def room_for_slopes(finder: Any) -> Samples:
    """Where the next slopes go. Call it once the earlier ones have all been taken."""
    if _place(finder, finder.tick) == _ROOM:
        finder.dropped += _ROOM - _PAST
        for index in range(_PAST):
            finder.slopes[index] = finder.slopes[_ROOM - _PAST + index]
            finder.curvature[index] = finder.curvature[_ROOM - _PAST + index]
            finder.energies[index] = finder.energies[_ROOM - _PAST + index]
    return finder.slopes[_place(finder, finder.tick) :]


@inlined
def advance(finder: Any, until_tick: int) -> bool:
    """Process some slopes before `until_tick`. Stop and return True when a wave is complete."""
    first, count = _place(finder, finder.tick), min(until_tick - finder.tick, _STRIDE)
    # Ticks beyond a wave are computed again, since each wave may change the weights.
    _curvature(finder.slopes[first - 8 :], finder.weights[:], finder.curvature[first - 4 :], count)
    _energy(finder.curvature[first - 12 :], finder.energies[first - 8 :], count)
    energies, first_tick = finder.energies[first - 9 :], finder.tick - 8
    peak_energy, peak = finder.peak_energy, finder.peak_tick - first_tick
    taken, is_ready = 0, False
    while (taken < count) & (not is_ready):
        energy = energies[np.uint64(taken + 1)]
        if energy > max(peak_energy, energies[np.uint64(taken)]):
            peak_energy, peak = energy, taken
        is_ready = (taken - peak >= _HOLD) & (peak_energy > 0)
        taken += 1
    finder.peak_energy, finder.peak_tick = peak_energy, first_tick + peak
    finder.tick += taken
    return is_ready


@kernel("void(f4[::1], f4[::1], f4[::1], i8)")
def _curvature(slopes: Samples, weights: Samples, curvature: Samples, count: int) -> None:
    """Fill in `count` values of `curvature`. `slopes` start four ticks earlier."""
    w1, w2, w3, w4 = weights[0], weights[1], weights[2], weights[3]
    for at in range(count):
        curvature[at] = (
            w1 * (slopes[at + 3] - slopes[at + 5])
            + w2 * (slopes[at + 2] - slopes[at + 6])
            + w3 * (slopes[at + 1] - slopes[at + 7])
            + w4 * (slopes[at] - slopes[at + 8])
        )


@kernel("void(f4[::1], f4[::1], i8)")
def _energy(curvature: Samples, energies: Samples, count: int) -> None:
    """Sum the squared curvature, which starts four ticks earlier, under a parabolic window."""
    for at in range(count):
        energy = np.float32(0)
        for lag in range(9):
            energy += np.float32(1 - (lag - 4) ** 2 / 25) * curvature[at + lag] ** 2
        energies[at] = energy


@inlined
def describe(finder: Any, wave: Any) -> None:
    """Measure the wave that `advance` has completed, and store it in `wave`."""
    wave.tick, wave.size = finder.peak_tick, np.sqrt(finder.peak_energy)
    finder.peak_energy = 0
    peak = _place(finder, wave.tick)
    for index in range(WIDTH):
        at = np.uint64(peak - WIDTH // 2 + index)
        wave.curvature[index], wave.slopes[index] = finder.curvature[at], finder.slopes[at]
    wave.noise = _background(finder.energies[:], peak + _HOLD)
    wave.steepness, wave.sharpness, wave.step = _outline(wave.slopes[:])


@kernel("f4(f4[::1], i8)", reorder=True)
def _background(energies: Samples, newest: int) -> Any:
    """The mean size of the quieter part of the last 1.5 s, leaving out gaps."""
    limit = np.float32(np.inf)
    for _ in range(2):
        total, count = np.float32(0), np.float32(0)
        for back in range(32):
            size = np.sqrt(energies[np.uint64(newest - 6 * back)])
            counted = np.float32((size > 0) & (size <= limit))
            total += counted * size
            count += counted
        limit = total / max(count, np.float32(1))
    return limit


@kernel("UniTuple(f8, 3)(f4[::1])", reorder=True)
def _outline(slopes: Samples) -> tuple[float, float, float]:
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
def adapt_band(finder: Any, wave: Any, qrs_size: float) -> None:
    """Lower the detection band as the muscle noise on the waves' flanks nears the QRS's size."""
    emg_noise = 0.0
    for index in range(1, 8):
        for at in (index, WIDTH - 1 - index):
            emg_noise += abs(wave.slopes[at - 1] - 2 * wave.slopes[at] + wave.slopes[at + 1])
    finder.emg_noise += _EMG_STEP * (
        min(emg_noise / (14 * qrs_size), 2 * _EMG_RANGE) - finder.emg_noise
    )
    lowered = min(max((finder.emg_noise - _EMG_FROM) / _EMG_RANGE, 0.0), 1.0)
    for lag in range(4):
        finder.weights[lag] = (1 - lowered) * QUIET_WEIGHTS[lag] + lowered * _EMG_WEIGHTS[lag]


@inlined
def _dot(one: Samples, shift: int, other: Samples, other_shift: int) -> Any:
    total = np.float32(0)
    # A loop of constant length would be unrolled, and then not vectorised.
    for index in range(_SLACK, len(one) - _SLACK):
        total += one[np.uint64(index + shift)] * other[np.uint64(index + other_shift)]
    return total


@kernel("Tuple((f8, i8))(f4[::1], f4[::1])", reorder=True)
def compare(model: Samples, curvature: Samples) -> tuple[float, int]:
    """The best correlation of `curvature` with the middle of `model`, and its shift."""
    best, best_shift = np.float32(0), 0
    for shift in range(-_SLACK, _SLACK + 1):
        product = _dot(model, 0, curvature, shift)
        if product > best:
            best, best_shift = product, shift
    model_energy, energy = (
        _dot(model, 0, model, 0),
        _dot(curvature, best_shift, curvature, best_shift),
    )
    return best / (np.sqrt(model_energy) * np.sqrt(energy) + 1e-30), best_shift
