"""Deciding: a clear beat at once, a doubtful one when later waves have had their say."""

import inspect
import zlib
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ...kernels import inlined, kernel
from . import apex, evidence, pace, pattern, series, slopes, trains, waves
from .slopes import BLOCK, TICK_HZ
from .waves import KEPT

PATIENCE_S = 1.7

_SURE = 0.37
_SURE_NOISY = 0.22

# numba's cache watches only a kernel's own file, but these kernels contain the other stages.
# A field named after their source changes the signatures whenever one of them changes.
_STAGES = (apex, evidence, pace, pattern, series, slopes, trains, waves)
_SOURCE = zlib.crc32("".join(map(inspect.getsource, _STAGES)).encode())

_STATE = np.dtype(
    [
        ("sampler", slopes.SAMPLER),
        ("finder", waves.FINDER),
        ("pattern", pattern.PATTERN),
        ("rhythm", series.RHYTHM),
        ("pace", pace.PACE),
        ("first", "i8"),  # waves numbered from `first` up to `end` are undecided
        ("end", "i8"),
        ("found", "i8"),  # R-peaks in this call
        ("earliest_peak", "i8"),  # the sample from which the next may be reported
        (f"source_{_SOURCE}", "?"),
    ],
    align=True,
)
_State: Any = numba.from_dtype(_STATE)
_Wave: Any = numba.from_dtype(waves.WAVE)
_types: Any = numba.types
_Samples = _types.Array(_types.f8, 1, "C", readonly=True)
_Peaks = _types.i8[::1]


def start(rate_hz: float) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The state and the ring of waves for a new stream."""
    state = np.zeros(1, _STATE)
    state["sampler"]["rate_hz"], state["sampler"]["staleness"] = rate_hz, 1
    state["finder"]["weights"] = waves.QUIET_WEIGHTS
    state["rhythm"], state["pace"] = series.UNKNOWN_RHYTHM, pace.UNKNOWN_PACE
    return state, np.zeros(KEPT, waves.WAVE)


@kernel(_types.void(_State, _Wave[::1], _types.i8, _Peaks))
def _report(state: Any, ring: Any, number: int, peaks: NDArray[np.int64]) -> None:
    """Report a wave as a beat and learn from it. Undecided waves before it are dropped."""
    beat, usual = ring[number % KEPT], state.pattern
    state.first = number + 1
    peak = slopes.sample_at(state.sampler, apex.locate(usual, beat))
    if peak >= state.earliest_peak:
        peaks[state.found] = peak
        state.found += 1
        state.earliest_peak = peak + int(0.8 * series.REFRACTORY_S * state.sampler.rate_hz)
    if state.rhythm.tick == usual.seen_tick:
        pattern.learn_t_wave(usual, ring, number)
    series.follow(state.rhythm, beat)
    pace.follow(state.pace, usual, beat)
    if beat.tick != usual.seen_tick:  # a wave is no witness for itself
        pattern.audit(usual, beat)
    if pattern.is_familiar(beat) & (usual.size > 0):
        pattern.learn(usual, beat)


@kernel(_types.void(_State, _Wave[::1], _types.i8, _Peaks))
def _accept(state: Any, ring: Any, number: int, peaks: NDArray[np.int64]) -> None:
    """Report a beat, after the one that it shows to have been skipped, if there is one."""
    skipped = pace.skipped(state.pace, state.pattern, ring, state.rhythm.tick, state.first, number)
    if skipped >= 0:
        _report(state, ring, skipped, peaks)
    _report(state, ring, number, peaks)


@kernel(_types.void(_State, _Wave[::1], _types.i8))
def _weigh_from(state: Any, ring: Any, first: int) -> None:
    for number in range(first, state.end):
        evidence.weigh(state.pattern, ring[number % KEPT])


@kernel(_types.void(_State, _Wave[::1], _types.i8))
def _link_from(state: Any, ring: Any, first: int) -> None:
    for number in range(first, state.end):
        series.link(state.rhythm, state.pattern, ring, state.first, number)


@kernel(_types.void(_State, _Wave[::1]))
def _admit(state: Any, ring: Any) -> None:
    """Add the finder's wave to the undecided. If it takes over, they are all weighed again."""
    newest, usual = state.end, state.pattern
    wave, before = ring[newest % KEPT], ring[(newest - 1) % KEPT]
    state.end += 1
    waves.describe(state.finder, wave)
    if wave.tick - before.tick > trains.LONGEST_INTERVAL:
        usual.proven_size = 0  # after a gap, the electrodes may lie elsewhere
    qrs_size = usual.proven_size
    for back in range(8):
        qrs_size = max(qrs_size, ring[(newest - back) % KEPT].size)
    waves.hear_hiss(state.finder, wave, qrs_size)
    _weigh_from(state, ring, newest)
    trains.count_repeats(ring, newest)
    if trains.takes_over(usual, wave, before):
        pattern.adopt(usual, wave)
        _weigh_from(state, ring, state.first)
        newest = state.first
    _link_from(state, ring, newest)


@inlined
def _settle_if_sure(state: Any, ring: Any, peaks: NDArray[np.int64]) -> None:
    """Accept the newest wave's series if it is well ahead of every series without it."""
    newest = state.end - 1
    wave = ring[newest % KEPT]
    lead = wave.total - series.best_ending(ring, state.first, newest)[1]
    if lead > _SURE + _SURE_NOISY * evidence.noisiness(state.pattern, wave) and not wave.spike:
        while state.first <= newest:
            _accept(state, ring, series.opening(ring, state.first, newest), peaks)


@inlined
def _settle_oldest(state: Any, ring: Any, peaks: NDArray[np.int64]) -> None:
    """Accept the oldest undecided wave if it opens the best series, or else drop it."""
    oldest, best = state.first, series.best_ending(ring, state.first, state.end)[0]
    if best >= 0 and series.opening(ring, oldest, best) == oldest:
        _accept(state, ring, oldest, peaks)
    state.first = oldest + 1
    if ring[oldest % KEPT].total > -np.inf:
        _link_from(state, ring, state.first)


@inlined
def _due_tick(state: Any, ring: Any) -> int:
    """When the oldest undecided wave has waited long enough."""
    oldest_tick = ring[state.first % KEPT].tick if state.first < state.end else state.finder.tick
    return oldest_tick + int(PATIENCE_S * TICK_HZ) + 1


@inlined
def _decide_until(state: Any, ring: Any, end_tick: int, peaks: NDArray[np.int64]) -> None:
    finder = state.finder
    while finder.tick < end_tick:
        if waves.advance(finder, min(end_tick, max(_due_tick(state, ring), finder.tick + 1))):
            _admit(state, ring)
            _settle_if_sure(state, ring, peaks)
        if finder.tick >= _due_tick(state, ring):
            _settle_oldest(state, ring, peaks)


@kernel(_Peaks(_Samples, _types.f4[:, ::1], _State[::1], _Wave[::1]))
def scan(samples: Any, taps: NDArray[np.float32], states: Any, ring: Any) -> NDArray[np.int64]:
    """Run samples through every stage, and return the R-peaks that they decide."""
    state = states[0]
    state.found, sampler, finder = 0, state.sampler, state.finder
    peaks = np.empty(int(8 * len(samples) / sampler.rate_hz) + KEPT, np.int64)
    for first in range(0, len(samples), BLOCK):
        slopes.take(sampler, samples[first : first + BLOCK])
        is_full = True
        while is_full:
            room = waves.room_for_slopes(finder)
            count = slopes.fill(sampler, taps, finder.tick, room)
            _decide_until(state, ring, finder.tick + count, peaks)
            is_full = count == len(room)
    return peaks[: state.found]
