"""The stethoscope through the whole analyzer: who is flagged, what is refused, the rate, the speed.

Only people whom the murmur model never trained on are played; the cross-validated figures are on
its card. Give a folder of sound files that hold no heart as the argument, to have those scored too.
Its files are grouped by their names up to the first hyphen.
"""

from precordia.tests.support import harness  # isort: skip

import csv
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr

from precordia.models import Model, load_model
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.stream.events import Event, Frame
from precordia.stream.sound.quality import USABLE
from precordia.tests.support.analysis import Results
from precordia.tests.support.sounds import RATE_HZ, heard, speech

STENOSIS = "cinc_c, AS"
_VOICES = ("en", "en+f3", "de+m3", "fr+f1", "es+m7", "en+whisper")


@dataclass
class Group:
    """A person is flagged when the last score of any of their recordings is positive."""

    people: set[str] = field(default_factory=set)
    scored: set[str] = field(default_factory=set)
    flagged: set[str] = field(default_factory=set)
    with_rate: set[str] = field(default_factory=set)
    usable: list[bool] = field(default_factory=list)

    def listen(self, person: str, events: Iterable[Event], model: Model) -> None:
        results = Results(events, models=[model])
        vitals, screenings = results.of("vitals"), results.of("screening")
        self.people.add(person)
        self.usable += [v["sound_quality"] >= USABLE for v in vitals if "sound_quality" in v]
        if any("heart_rate_bpm" in each for each in vitals):
            self.with_rate.add(person)
        if screenings:
            self.scored.add(person)
        if screenings and screenings[-1]["positive"]:
            self.flagged.add(person)


def report(title: str, cases: Iterable[tuple[str, str, Frame]], model: Model) -> dict[str, Group]:
    groups: dict[str, Group] = defaultdict(Group)
    for name, person, frame in cases:
        groups[name].listen(person, [frame], model)
    rows = [
        (name, f"{np.mean(g.usable):.0%}", *map(len, (g.people, g.with_rate, g.scored, g.flagged)))
        for name, g in sorted(groups.items())
    ]
    harness.print_table((title, "Time usable", "Count", "Given a rate", "Scored", "Flagged"), rows)
    return groups


def manifest(folder: str) -> list[dict[str, str]]:
    return list(csv.DictReader(harness.data(f"{folder}/manifest.csv").read_text().splitlines()))


def sound_of(path: Path) -> Frame:
    """Return a recording's heart sound alone."""
    events = open_recording(path).events()
    frames = [each for each in events if isinstance(each, Frame) and "pcg" in each.channels]
    samples = np.concatenate([frame.samples[frame.channels.index("pcg")] for frame in frames])
    return heard(soxr.resample(samples, frames[0].rate_hz, RATE_HZ))


def adults() -> Iterator[tuple[str, str, Frame]]:
    for row in manifest("senssmarttech"):
        name = f"senssmarttech, {'after exercise' if row['exercised'] == '1' else 'at rest'}"
        yield name, row["subject"], sound_of(harness.data(f"senssmarttech/{row['path']}"))
    for row in manifest("cinc2016"):
        if row["site"] == "cinc_c":
            sound = sound_of(harness.data(f"cinc2016/{row['path']}"))
            yield f"cinc_c, {row['diagnosis']}", row["subject"], sound


def other_sounds(folder: Path | None) -> Iterator[tuple[str, str, Frame]]:
    for path in sorted(harness.data("lung").glob("M_*.flac")):
        yield "breath", path.name, sound_of(path)
    for voice in _VOICES:
        yield "synthetic speech", voice, heard(speech(voice))
    yield "synthetic speech", "counting", sound_of(harness.data("deceptive/counting.wav"))
    for path in sorted(folder.iterdir()) if folder else ():
        yield path.stem.partition("-")[0], path.name, sound_of(path)


def mixtures(
    hearts: list[Frame], others: list[tuple[str, str, Frame]]
) -> Iterator[tuple[str, str, Frame]]:
    """Lay each other sound over a healthy heart, at levels that are measured below 1 kHz."""
    for index, (kind, name, other) in enumerate(others):
        heart = hearts[index % len(hearts)].samples[0, : 12 * RATE_HZ]
        added = np.resize(other.samples[0], len(heart))
        for level_db in (-18, -6):
            gain = 10 ** (level_db / 20) * heart.std() / added.std()
            yield f"{kind} at {level_db} dB", name, heard(heart + gain * added)


def report_screening(model: Model, folder: Path | None) -> dict[str, bool]:
    people, others = list(adults()), list(other_sounds(folder))
    groups = report("Adults", people, model)
    refused = report("No heart", others, model).values()
    healthy = [frame for name, _, frame in people if name == "cinc_c, Controls"]
    mixed = report("Over a healthy heart", mixtures(healthy, others), model).values()
    resting, ill = groups["senssmarttech, at rest"], (groups[STENOSIS], groups["cinc_c, MR"])

    def share(groups: Iterable[Group], which: str) -> float:
        counts = np.sum([(len(getattr(g, which)), len(g.people)) for g in groups], axis=0)
        return counts[0] / counts[1]

    return {
        "every healthy person at rest is scored": resting.scored == resting.people,
        "at most a tenth of the healthy are flagged": share(
            (resting, groups["cinc_c, Controls"]), "flagged"
        )
        <= 0.1,
        "80% of the ill are flagged": share(ill, "flagged") >= 0.8,
        "stenosis is usable 90% of the time": bool(np.mean(groups[STENOSIS].usable) >= 0.9),
        "at most a tenth of other sounds are scored": share(refused, "scored") <= 0.1,
        "none of them is flagged": share(refused, "flagged") == 0,
        "at most a tenth of healthy hearts under them are flagged": share(mixed, "flagged") <= 0.1,
    }


def report_rate() -> dict[str, bool]:
    """Compare the rate from sound alone with the same five seconds of the ECG beside it."""
    seconds, errors = defaultdict(int), defaultdict(list)
    for row in manifest("senssmarttech"):
        path = harness.data(f"senssmarttech/{row['path']}")
        name = "after exercise" if row["exercised"] == "1" else "at rest"
        beats = Results(open_recording(path).events()).of("beats")
        beats_s = np.array([beat["offset_s"] for beat in beats])
        for vitals in Results([sound_of(path)]).of("vitals", start_s=6):
            recent_s = beats_s[
                (beats_s > vitals["offset_s"] - 5.5) & (beats_s < vitals["offset_s"])
            ]
            seconds[name] += 1
            if "heart_rate_bpm" in vitals and len(recent_s) > 2:
                errors[name].append(
                    abs(vitals["heart_rate_bpm"] * np.diff(recent_s).mean() / 60 - 1)
                )
    right = {name: float(np.mean(np.array(each) <= 0.1)) for name, each in errors.items()}
    rows = [
        (name, f"{len(each) / seconds[name]:.0%}", f"{right[name]:.1%}", f"{np.median(each):.1%}")
        for name, each in errors.items()
    ]
    harness.print_table(("Rate from sound", "Seconds given", "Within 10%", "Median error"), rows)
    return {"98% of the rates are within 10%": min(right.values(), default=0) >= 0.98}


def report_speed(model: Model) -> dict[str, bool]:
    def run(frame: Frame) -> None:
        list(analyse([frame], Analyzer(models=[model])))

    sound, _ = soundfile.read(harness.data("cinc2016/c0003.flac"), dtype="float32")
    frames = {f"{rate_hz} Hz": heard(sound, rate_hz) for rate_hz in (2000, 8000, 48_000)}
    seconds = harness.race({name: partial(run, frame) for name, frame in frames.items()})
    speeds = {name: frame.end_s / seconds[name] for name, frame in frames.items()}
    rows = [(name, f"{speed:.0f}×") for name, speed in speeds.items()]
    harness.print_table(("Stethoscope", "Whole analysis, × real time"), rows)
    return {f"500× real time at {name}": speed >= 500 for name, speed in speeds.items()}


if __name__ == "__main__":
    murmur, others = load_model("murmur"), Path(sys.argv[1]) if sys.argv[1:] else None
    harness.require(report_speed(murmur) | report_screening(murmur, others) | report_rate())
