"""CPU time, memory and weights of the arrhythmia networks, against finding the beats alone.

A hundred patients at 130 Hz are run in lockstep, in frames of 0.2 s, as a worker runs them.
"""

from precordia.tests.support import harness  # isort: skip

import tracemalloc
from collections.abc import Callable

from scipy.signal import resample_poly

from precordia.models.rhythm.ecg import EcgClassifier
from precordia.models.rhythm.networks import WEIGHTS
from precordia.stream import Frame
from precordia.stream.ecg.beats import EcgBeatFinder
from precordia.stream.ecg.verification import QrsVerifier
from precordia.stream.lockstep import run_together
from precordia.stream.track import Track
from precordia.tests.support.beat_scoring import load

PATIENTS, RATE_HZ, DURATION_S, FRAME = 100, 130, 30, 26


def find_beats(finders: list[EcgBeatFinder], end: int) -> None:
    for finder in finders:
        finder.push(end)


def classify(classifiers: list[EcgClassifier], end: int) -> None:
    run_together({each: each.steps(end) for each in classifiers})
    for each in classifiers:
        each.take_verdicts()


def run(tracks: list[Track], stage: type, push: Callable[[list, int], None]) -> list[object]:
    stages = [stage(track, 0, QrsVerifier()) for track in tracks]
    for end in range(FRAME, RATE_HZ * DURATION_S + 1, FRAME):
        push(stages, end)
    return stages


if __name__ == "__main__":
    ecg_mv, tracks = resample_poly(load("mitdb/100").ecg_mv, 13, 36), []
    for first in range(0, 1000 * PATIENTS, 1000):
        frame = Frame(("ecg",), RATE_HZ, 0, ecg_mv[first : first + RATE_HZ * DURATION_S])
        tracks.append(Track(frame, DURATION_S))
        tracks[-1].write(frame)
    seconds = harness.race(
        {
            "beats": lambda: run(tracks, EcgBeatFinder, find_beats),
            "all": lambda: run(tracks, EcgClassifier, classify),
        },
        rounds=3,
    )
    added_ms = 1000 * (seconds["all"] - seconds["beats"]) / PATIENTS / DURATION_S
    tracemalloc.start()
    stages = run(tracks, EcgClassifier, classify)
    state_mb = tracemalloc.get_traced_memory()[0] / 1e6 / len(stages)
    weights_mb = sum(path.stat().st_size for path in WEIGHTS.glob("*.onnx")) / 1e6
    figures = added_ms, seconds["all"] / seconds["beats"] - 1, state_mb, weights_mb
    harness.print_table(
        ("CPU ms per patient-second", "Times the beats alone", "MB a patient", "Weights, MB"),
        [[f"{figure:.2f}" for figure in figures]],
    )
    harness.require({"0.3 ms": added_ms <= 0.3, "0.5 MB": state_mb <= 0.5, "2 MB": weights_mb < 2})
