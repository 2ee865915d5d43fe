"""The simulated patient: the scripted events, and the heartbeats that follow from them."""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..settings import ANY_CASE, Settings

EventKind = Literal[
    "asystole",
    "bradycardia",
    "tachycardia",
    "irregular_rhythm",
    "frequent_ectopy",
    "ventricular_tachycardia",
    "ventricular_fibrillation",
    "murmur",
    "lead_off",
    "motion_artefact",
    "no_data",
]

BREATH_HZ = 0.23
_BRADYCARDIA_BPM, _TACHYCARDIA_BPM, _FIBRILLATION_BPM = 34.0, 165.0, 90.0
_VENTRICULAR_BPM = 180.0
_ECTOPIC_EVERY, _COUPLING = 3, 0.62  # Every third beat comes at this share of the usual interval.
_Q_TO_R_S = 0.035
_BAROREFLEX_HZ = 0.1


class ScriptedEvent(Settings):
    """A condition or a fault that lasts `duration_s`, from `at_s` in stream time."""

    kind: Annotated[EventKind, ANY_CASE]
    at_s: float = Field(ge=0)
    duration_s: float = Field(gt=0)


class Scenario:
    """Says which scripted events are active at a time, which counts from `start_s`.

    They happen once, or every `repeat_s`.
    """

    def __init__(
        self, events: Sequence[ScriptedEvent], repeat_s: float | None, start_s: float = 0
    ) -> None:
        self._start_s = start_s
        self._events = events
        self._repeat_s = repeat_s

    def kinds_at(self, time_s: float) -> set[EventKind]:
        return {event.kind for event in self._events if self._covers(event, time_s)}

    def during(self, kind: EventKind, times_s: NDArray[np.float64]) -> NDArray[np.intp]:
        """Return the indices of the times that fall within an event of this kind."""
        masks = [self._covers(each, times_s) for each in self._events if each.kind == kind]
        return np.flatnonzero(np.array(masks).any(axis=0)) if masks else np.empty(0, np.intp)

    def _covers(
        self, event: ScriptedEvent, time_s: float | NDArray[np.float64]
    ) -> bool | NDArray[np.bool_]:
        since_s = self._start_s + time_s - event.at_s
        into_s = since_s % self._repeat_s if self._repeat_s else since_s
        return (since_s >= 0) & (into_s < event.duration_s)


class SimulatedBeat(NamedTuple):
    """One heartbeat. The aortic valve's opening and closing count from the R-peak at `time_s`."""

    time_s: float
    opening_s: float
    closing_s: float
    breath: float  # This is the breathing waveform, from -1 to 1.
    ejects: bool  # This is false for a beat that is left out during a cardiac arrest.
    sinus: bool
    ventricular: bool
    murmur: bool


def beats(
    resting_bpm: float, scenario: Scenario, random: np.random.Generator
) -> Iterator[SimulatedBeat]:
    time_s = 0.5
    for number in count():
        kinds = scenario.kinds_at(time_s)
        sinus = "irregular_rhythm" not in kinds
        rate_bpm = resting_bpm if sinus else _FIBRILLATION_BPM
        if in_run := "ventricular_tachycardia" in kinds:
            rate_bpm = _VENTRICULAR_BPM
        elif "bradycardia" in kinds:
            rate_bpm = _BRADYCARDIA_BPM
        elif "tachycardia" in kinds:
            rate_bpm = _TACHYCARDIA_BPM
        breath = math.sin(math.tau * BREATH_HZ * time_s)
        # The sinus node keeps its time through an ectopic beat, which gives the compensatory pause.
        is_early = "frequent_ectopy" in kinds and not in_run and number % _ECTOPIC_EVERY == 2
        yield SimulatedBeat(
            time_s - is_early * (1 - _COUPLING) * 60 / rate_bpm,
            *valve_times_s(rate_bpm),
            breath,
            ejects=not kinds & {"asystole", "ventricular_fibrillation"},
            sinus=sinus,
            ventricular=in_run or is_early,
            murmur="murmur" in kinds,
        )
        if sinus:
            slow_wave = math.sin(math.tau * _BAROREFLEX_HZ * time_s)
            swing = 0.025 * breath + 0.015 * slow_wave + 0.008 * random.standard_normal()
            time_s += 60 / rate_bpm * (1 + swing * min(1.0, 70 / rate_bpm))
        else:
            # Add the AV node's refractory time and a random wait for the next atrial impulse.
            time_s += max(0.27, 60 / rate_bpm * (0.55 + random.gamma(3, 0.15)))


def valve_times_s(rate_bpm: float) -> tuple[float, float]:
    """Return the aortic opening and closing after the R-peak, by Weissler's regressions for men."""
    rate_bpm = min(max(rate_bpm, 40.0), 160.0)
    opening_s = (131 - 0.4 * rate_bpm) / 1000 - _Q_TO_R_S
    return opening_s, opening_s + (413 - 1.7 * rate_bpm) / 1000
