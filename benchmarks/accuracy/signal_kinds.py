"""How often a signal with no name is recognised by its shape, and how often it is mistaken."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import wfdb

from precordia.recordings import Signal, open_recording
from precordia.recordings.arrays import array_sources
from precordia.recordings.content import ecg_score, is_too_slow_for_sound
from precordia.recordings.source import ReadOptions
from precordia.stream.errors import PrecordiaError
from precordia.tests.support import harness
from precordia.tests.support.files import frames_of, samples_of

MOST_FILES = 300
SPAN_S = (0, 30)


def waveforms(pattern: str, channel: str) -> Iterator[tuple[np.ndarray, float]]:
    paths = sorted(harness.data("").glob(pattern))
    for path in paths[:: -(-len(paths) // MOST_FILES)]:
        recording = open_recording(path)
        yield (
            samples_of(recording, channel, *SPAN_S),
            frames_of(recording, channel, 0, 5)[0].rate_hz,
        )


def interval_lists(pattern: str) -> Iterator[np.ndarray]:
    """Yield 300 intervals, in seconds, from the middle of each record's reference beats."""
    for path in sorted(harness.data("").glob(pattern)):
        marks = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
        beats = marks.sample[np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ"))]
        yield np.diff(beats)[len(beats) // 2 :][:300] / wfdb.rdheader(path.with_suffix("")).fs


def as_column(values: np.ndarray, rate_hz: float | None) -> str:
    try:
        return array_sources(Path(), [Signal("", values, rate_hz)], ReadOptions())[0].channels[0]
    except PrecordiaError:
        return "refused"


def as_sound_file(values: np.ndarray, rate_hz: float) -> str:
    if ecg_score(values, rate_hz):
        return "ecg"
    return "refused" if is_too_slow_for_sound(values, rate_hz) else "pcg"


def show(title: str, verdicts: Iterable[str]) -> None:
    print(f"{title}: {dict(Counter(verdicts).most_common())}", flush=True)


def main() -> None:
    ecgs = ("mitdb/*.hea", "svdb/*.hea", "cinc2014/*.hea", "cinc2017/*.hea", "ludb/*.hea")
    for pattern in (*ecgs, "tele/*.hea"):
        found = list(waveforms(pattern, "ecg"))
        show(f"ECG of {pattern} as a column", (as_column(*each) for each in found))
        show("  as a sound file", (as_sound_file(*each) for each in found))
        counts = (700 + 200 * (values - np.nanmedian(values)) for values, _ in found)
        show("  as a converter's counts, with no rate", (as_column(each, None) for each in counts))
    for pattern in ("circor/*.flac", "cinc2016/*.flac", "senssmarttech/*.edf"):
        show(f"Sound of {pattern}", (as_sound_file(*each) for each in waveforms(pattern, "pcg")))
    for pattern in ("vhd/*.hea", "senssmarttech/*.edf"):
        show(f"Motion of {pattern}", (as_column(*each) for each in waveforms(pattern, "acc_z")))
    for pattern in ("mitdb/*.atr", "afdb/*.qrs", "svdb/*.atr"):
        found = list(interval_lists(pattern))
        show(f"Intervals of {pattern}", (as_column(np.round(1000 * rr), None) for rr in found))
        show("  as beat times", (as_column(np.cumsum(rr).round(3), None) for rr in found))


if __name__ == "__main__":
    main()
