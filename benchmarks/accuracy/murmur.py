"""How many people the shipped murmur model scores and flags, and how fast the analyzer runs it.

The cross-validated figures come from `precordia train`, and are on the model's card.
"""

from precordia.tests.support import harness  # isort: skip

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import soundfile
import soxr

from precordia.models import Model, load_model
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.stream.events import Event, Frame
from precordia.stream.signals import Signals
from precordia.stream.sound.quality import USABLE, sound_quality

AT_REST = "senssmarttech, at rest"


@dataclass
class Group:
    """A person is flagged when the last score of any of their recordings is positive."""

    people: set[str] = field(default_factory=set)
    scored: set[str] = field(default_factory=set)
    flagged: set[str] = field(default_factory=set)
    usable: list[bool] = field(default_factory=list)

    def listen(self, person: str, events: Iterable[Event], model: Model) -> None:
        self.people.add(person)
        positive = None
        for message in analyse(events, Analyzer(models=[model])):
            if "sound_quality" in message.payload:
                self.usable.append(message.payload["sound_quality"] >= USABLE)
            if message.subject == "screening":
                positive = message.payload["positive"]
        if positive is not None:
            self.scored.add(person)
        if positive:
            self.flagged.add(person)


def recordings() -> Iterator[tuple[str, str, Path]]:
    """Yield each recording's group, person and file."""
    for folder in ("senssmarttech", "cinc2016", "circor"):
        manifest = harness.data(f"{folder}/manifest.csv")
        for row in csv.DictReader(manifest.read_text().splitlines()):
            if folder == "senssmarttech":
                kind = "after exercise" if row["exercised"] == "1" else "at rest"
            elif folder == "cinc2016":
                kind = row["diagnosis"] if row["abnormal"] == "1" else "normal"
            else:
                kind = f"murmur {row['subject_murmur']} {row['grade']}".strip()
            yield f"{row['site']}, {kind}", row["subject"], manifest.parent / row["path"]


def report_groups(model: Model) -> dict[str, bool]:
    groups: dict[str, Group] = defaultdict(Group)
    for name, person, path in recordings():
        groups[name].listen(person, open_recording(path).events(), model)
    rows = [
        (
            name,
            f"{sum(group.usable) / len(group.usable):.0%}",
            len(group.people),
            len(group.people - group.scored),
            "trained on" if name.startswith("circor") else len(group.flagged),
        )
        for name, group in sorted(groups.items())
    ]
    harness.print_table(("Group", "Time usable", "Subjects", "Not scored", "Flagged"), rows)
    resting = groups[AT_REST]
    return {
        "every healthy person at rest is scored": resting.scored == resting.people,
        "at most one of them is flagged": len(resting.flagged) <= 1,
    }


def report_speed(model: Model) -> dict[str, bool]:
    sound, recorded_hz = soundfile.read(harness.data("cinc2016/c0003.flac"), dtype="float32")
    rows, targets = [], {}
    for rate_hz in (2000, 8000, 48_000):
        frame = Frame(("pcg",), rate_hz, 0.0, soxr.resample(sound, recorded_hz, rate_hz))
        signals = Signals()
        signals.write(frame.part(0, 10 * rate_hz))
        signals.now_s = 10
        seconds = harness.race(
            {
                "analysis": lambda frame=frame: list(analyse([frame], Analyzer(models=[model]))),
                "quality": partial(sound_quality, signals),
            }
        )
        speed = frame.end_s / seconds["analysis"]
        rows.append((f"{rate_hz} Hz", f"{speed:.0f}×", f"{1000 * seconds['quality']:.2f} ms"))
        targets[f"100× real time at {rate_hz} Hz"] = speed >= 100
    harness.print_table(("Stethoscope", "Whole analysis, × real time", "One quality check"), rows)
    return targets


if __name__ == "__main__":
    murmur = load_model("murmur")
    harness.require(report_speed(murmur) | report_groups(murmur))
