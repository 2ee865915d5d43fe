"""The detector's main loop. A clear beat is reported at once, a doubtful one after later waves."""

import inspect
import zlib
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ...kernels import inlined, kernel
from . import candidates, evidence, fiducial, searchback, series, slopes, template, template_update
from .candidates import RING_SIZE
from .slopes import BLOCK, TICK_HZ

LONGEST_WAIT_S = 1.7

_CLEAR_LEAD = 0.37
_CLEAR_LEAD_NOISY = 0.22

# numba's cache watches only a kernel's own file, but these kernels contain the other stages.
# A field named after their source changes the signatures whenever one of them changes.
_STAGES = (candidates, evidence, fiducial, searchback, series, slopes, template, template_update)
_SOURCE = zlib.crc32("".join(map(inspect.getsource, _STAGES)).encode())

_STATE = np.dtype(
    [
        ("sampler", slopes.SAMPLER),
        ("finder", candidates.FINDER),
        ("template", template.TEMPLATE),
        ("rhythm", series.RHYTHM),
        ("fast_rhythm", searchback.FAST_RHYTHM),
        ("first", "i8"),  # waves numbered from `first` up to `end` are undecided
        ("end", "i8"),
        ("found", "i8"),  # the number of R-peaks found in this call
        ("earliest_peak", "i8"),  # the first sample at which another may be reported
        ("future_peak", "i8"),  # a paced beat that the last call placed beyond its samples, or 0
        (f"source_{_SOURCE}", "?"),
    ],
    align=True,
)
_State: Any = numba.from_dtype(_STATE)
_Wave: Any = numba.from_dtype(candidates.WAVE)
_types: Any = numba.types
_Samples = _types.Array(_types.f8, 1, "C", readonly=True)
_Peaks = _types.i8[::1]


def start(rate_hz: float, marks_paced_qrs: bool) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The state and the ring of waves for a new stream."""
    state = np.zeros(1, _STATE)
    state["sampler"]["rate_hz"], state["sampler"]["staleness"] = rate_hz, 1
    state["template"]["seeks_pairs"] = marks_paced_qrs
    state["finder"]["weights"] = candidates.QUIET_WEIGHTS
    state["rhythm"], state["fast_rhythm"] = series.UNKNOWN_RHYTHM, searchback.UNKNOWN_FAST_RHYTHM
    return state, np.zeros(RING_SIZE, candidates.WAVE)


@kernel(_types.void(_State, _Wave[::1], _types.i8, _Peaks))
def _report(state: Any, ring: Any, number: int, peaks: NDArray[np.int64]) -> None:
    """Report a wave as a beat and learn from it. Undecided waves before it are dropped."""
    beat, usual = ring[number % RING_SIZE], state.template
    state.first = number + 1
    peak = slopes.sample_at(state.sampler, fiducial.locate(usual, beat))
    if peak >= state.earliest_peak:
        peaks[state.found] = peak
        state.found += 1
        state.earliest_peak = peak + int(0.8 * series.REFRACTORY_S * state.sampler.rate_hz)
    if state.rhythm.tick == usual.seen_tick:
        template.learn_following(usual, ring, number)
    series.follow(state.rhythm, beat)
    searchback.follow(state.fast_rhythm, usual, beat)
    if beat.tick != usual.seen_tick:  # Do not score the template on the beat that seeded it.
        template.update_confidence(usual, beat)
    if template.matches_template(beat) & (usual.size > 0):
        template.learn(usual, beat)


@kernel(_types.void(_State, _Wave[::1], _types.i8, _Peaks))
def _accept(state: Any, ring: Any, number: int, peaks: NDArray[np.int64]) -> None:
    """Report a beat, preceded by a skipped one if the search back finds any."""
    skipped = searchback.skipped(
        state.fast_rhythm, state.template, ring, state.rhythm.tick, state.first, number
    )
    if skipped >= 0:
        _report(state, ring, skipped, peaks)
    _report(state, ring, number, peaks)


@kernel(_types.void(_State, _Wave[::1], _types.i8))
def _score_from(state: Any, ring: Any, first: int) -> None:
    for number in range(first, state.end):
        evidence.weigh(state.template, ring[number % RING_SIZE])


@kernel(_types.void(_State, _Wave[::1], _types.i8))
def _link_from(state: Any, ring: Any, first: int) -> None:
    for number in range(first, state.end):
        series.link(state.rhythm, state.template, ring, state.first, number)


@kernel(_types.void(_State, _Wave[::1]))
def _add_candidate(state: Any, ring: Any) -> None:
    """Add a new undecided wave. If it replaces the template, score all of them again."""
    newest, usual = state.end, state.template
    wave, before = ring[newest % RING_SIZE], ring[(newest - 1) % RING_SIZE]
    state.end += 1
    candidates.describe(state.finder, wave)
    if wave.tick - before.tick > template_update.LONGEST_INTERVAL:
        usual.confirmed_size = 0  # After a gap, the electrodes may lie elsewhere.
    qrs_size = usual.confirmed_size
    for back in range(8):
        qrs_size = max(qrs_size, ring[(newest - back) % RING_SIZE].size)
    candidates.adapt_band(state.finder, wave, qrs_size)
    _score_from(state, ring, newest)
    template_update.count_repeats(ring, newest)
    if template_update.should_replace(usual, wave, before):
        template.adopt(usual, wave)
        _score_from(state, ring, state.first)
        newest = state.first
    _link_from(state, ring, newest)


@inlined
def _accept_if_clear(state: Any, ring: Any, peaks: NDArray[np.int64]) -> None:
    """Accept the newest wave's series if it is well ahead of every series without it."""
    newest = state.end - 1
    wave = ring[newest % RING_SIZE]
    lead = wave.total - series.best_ending(ring, state.first, newest)[1]
    if (
        lead > _CLEAR_LEAD + _CLEAR_LEAD_NOISY * evidence.noisiness(state.template, wave)
        and not wave.spike
    ):
        while state.first <= newest:
            _accept(state, ring, series.opening(ring, state.first, newest), peaks)


@inlined
def _settle_oldest(state: Any, ring: Any, peaks: NDArray[np.int64]) -> None:
    """Accept the oldest undecided wave if it opens the best series, or else drop it."""
    oldest, best = state.first, series.best_ending(ring, state.first, state.end)[0]
    if best >= 0 and series.opening(ring, oldest, best) == oldest:
        _accept(state, ring, oldest, peaks)
    state.first = oldest + 1
    if ring[oldest % RING_SIZE].total > -np.inf:
        _link_from(state, ring, state.first)


@inlined
def _due_tick(state: Any, ring: Any) -> int:
    """When the oldest undecided wave has waited long enough."""
    oldest_tick = (
        ring[state.first % RING_SIZE].tick if state.first < state.end else state.finder.tick
    )
    return oldest_tick + int(LONGEST_WAIT_S * TICK_HZ) + 1


@inlined
def _decide_until(state: Any, ring: Any, end_tick: int, peaks: NDArray[np.int64]) -> None:
    finder = state.finder
    while finder.tick < end_tick:
        if candidates.advance(finder, min(end_tick, max(_due_tick(state, ring), finder.tick + 1))):
            _add_candidate(state, ring)
            _accept_if_clear(state, ring, peaks)
        if finder.tick >= _due_tick(state, ring):
            _settle_oldest(state, ring, peaks)


@kernel(_Peaks(_Samples, _types.f4[:, ::1], _State[::1], _Wave[::1]))
def scan(samples: Any, taps: NDArray[np.float32], states: Any, ring: Any) -> NDArray[np.int64]:
    """Run samples through every stage, and return the R-peaks that they decide."""
    state = states[0]
    state.found, sampler, finder = 0, state.sampler, state.finder
    peaks = np.empty(int(8 * len(samples) / sampler.rate_hz) + RING_SIZE, np.int64)
    if state.future_peak:
        peaks[0], state.found, state.future_peak = state.future_peak, 1, 0
    for first in range(0, len(samples), BLOCK):
        slopes.take(sampler, samples[first : first + BLOCK])
        is_full = True
        while is_full:
            room = candidates.room_for_slopes(finder)
            count = slopes.fill(sampler, taps, finder.tick, room)
            _decide_until(state, ring, finder.tick + count, peaks)
            is_full = count == len(room)
    if state.found and peaks[state.found - 1] >= sampler.received:
        state.found -= 1
        state.future_peak = peaks[state.found]
    return peaks[: state.found]
