"""Scoring the segmenter on recordings that it was not trained on, as the monitor would run it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...models.rhythm.networks import Network
from ...models.sound import assess
from ...stream.events import Frame
from ...stream.signals import Signals
from ...stream.sound.cycles import Phase, SoundAssessment
from ...stream.sound.quality import USABLE, WINDOW_S, recent_sound
from ...stream.sound.spectrogram import RATE_HZ
from .recordings import UNMARKED, MarkedSound, Part, heart_recordings, lung_recordings, read_sound

_WINDOW_S = int(WINDOW_S)
_TOLERANCE_S = 0.06  # A sound is found if its middle is this close to the middle of its mark.
_EDGE_S = 0.2  # Sounds this near to a window's ends may be cut off, and are not scored.
_RATE_TOLERANCE = 0.1


def score_segmenter(segmenter: Network, data: Path, part: Part) -> dict[str, float]:
    """Score consecutive windows. S1, S2 and the rate are scored where CirCor's marks are whole."""
    counts: Counter[str] = Counter()
    for recording in heart_recordings(data, part):
        phases = recording.phases(60 * RATE_HZ)
        for window in _assessments(segmenter, recording.path):
            counts.update(heart=1, usable_heart=int(window.quality >= USABLE))
            first = round(window.start_s * RATE_HZ)
            if UNMARKED not in phases[first : first + _WINDOW_S * RATE_HZ]:
                counts.update(_compare(window, recording.marks))
    for path in lung_recordings(data, part):
        for window in _assessments(segmenter, path):
            counts.update(lung=1, usable_lung=int(window.quality >= USABLE))

    def share(part: str, whole: str) -> float:
        return round(counts[part] / max(counts[whole], 1), 3)

    return {
        "heart_windows": counts["heart"],
        "hearts_usable": share("usable_heart", "heart"),
        "lung_windows": counts["lung"],
        "lungs_usable": share("usable_lung", "lung"),
        "marked_windows": counts["marked"],
        "s1_sensitivity": share("S1 matched", "S1 marked"),
        "s1_ppv": share("S1 matched", "S1 found"),
        "s2_sensitivity": share("S2 matched", "S2 marked"),
        "s2_ppv": share("S2 matched", "S2 found"),
        "rate_given": share("rate", "marked"),
        "rate_within_10_percent": share("right_rate", "rate"),
    }


def _assessments(segmenter: Network, path: Path) -> Iterator[SoundAssessment]:
    frame, signals = Frame(("pcg",), RATE_HZ, 0.0, read_sound(path)), Signals()
    for end_s in range(_WINDOW_S, int(frame.end_s) + 1, _WINDOW_S):
        signals.write(frame.part((end_s - _WINDOW_S) * RATE_HZ, end_s * RATE_HZ))
        signals.advance_to(end_s)
        if (sound := recent_sound(signals)) is not None:
            yield assess(sound, segmenter)


def _compare(window: SoundAssessment, marks: Sequence[MarkedSound]) -> Counter[str]:
    counts, cycles_s = Counter(marked=1), []
    for phase in (Phase.S1, Phase.S2):
        middles_s = np.array([(m.start_s + m.end_s) / 2 for m in marks if m.phase == phase])
        middles_s -= window.start_s
        found_s = np.array([s.time_s for s in window.heart_sounds if s.phase == phase])
        is_near = np.abs(np.subtract.outer(middles_s, found_s)) <= _TOLERANCE_S
        scored, claimed = (
            (times_s > _EDGE_S) & (times_s < window.duration_s - _EDGE_S)
            for times_s in (middles_s, found_s)
        )
        matched = int(is_near[scored].any(axis=1).sum())
        counts[f"{phase.name} marked"] = int(scored.sum())
        counts[f"{phase.name} matched"] = matched
        counts[f"{phase.name} found"] = matched + int((~is_near[:, claimed].any(axis=0)).sum())
        cycles_s += np.diff(middles_s[scored]).tolist()
    if (rate_bpm := window.rate_bpm) is not None:
        error = abs(rate_bpm * float(np.mean(cycles_s)) / 60 - 1)
        counts.update(rate=1, right_rate=int(error <= _RATE_TOLERANCE))
    return counts
