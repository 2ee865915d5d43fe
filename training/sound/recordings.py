"""The public heart and lung sounds, their S1 and S2 marks, and who is kept out of training."""

import csv
import gzip
import zlib
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ...stream.sound.cycles import Phase
from ...stream.sound.spectrogram import RATE_HZ

Part = Literal["train", "development", "test"]

UNMARKED = -1
_TEST_SITE = "cinc_c"
# A longer silence between two marks is a stretch that the annotators skipped.
_LONGEST_S = {Phase.SYSTOLE: 0.35, Phase.DIASTOLE: 0.9}


@dataclass(frozen=True, slots=True)
class MarkedSound:
    start_s: float
    end_s: float
    phase: Phase


@dataclass(frozen=True, slots=True)
class HeartRecording:
    """A recording that holds a heart. Only CirCor's have marks."""

    path: Path
    has_murmur: bool
    marks: list[MarkedSound]

    def phases(self, length: int) -> NDArray[np.int8]:
        """Return the `Phase` of each sample at `RATE_HZ`, or `UNMARKED`."""
        phases = np.full(length, UNMARKED, dtype=np.int8)
        for mark, following in zip(self.marks, [*self.marks[1:], None], strict=False):
            start, end = round(mark.start_s * RATE_HZ), round(mark.end_s * RATE_HZ)
            phases[start:end] = mark.phase
            gap = Phase(mark.phase + 1)
            alternates = following and following.phase != mark.phase
            if following and alternates and following.start_s - mark.end_s <= _LONGEST_S[gap]:
                phases[end : round(following.start_s * RATE_HZ)] = gap
        return phases


def part_of(subject: str, site: str) -> Part:
    """Split people by a checksum: a fifth and one site to the test, a tenth to development."""
    tenth = zlib.crc32(subject.encode()) % 10
    if tenth < 2 or site == _TEST_SITE:
        return "test"
    return "development" if tenth == 2 else "train"


def heart_recordings(data: Path, part: Part) -> list[HeartRecording]:
    """List CirCor's marked recordings, and those that CinC 2016 calls usable."""
    marks: dict[str, list[MarkedSound]] = defaultdict(list)
    with gzip.open(_required(data / "circor/sounds.csv.gz"), "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            mark = MarkedSound(float(row["start_s"]), float(row["end_s"]), Phase[row["sound"]])
            marks[row["path"]].append(mark)
    found = []
    for folder in (data / "circor", data / "cinc2016"):
        manifest = _required(folder / "manifest.csv").read_text(encoding="utf-8")
        for row in csv.DictReader(manifest.splitlines()):
            own = marks[row["path"]]
            if part_of(row["subject"], row["site"]) == part and (own or row.get("usable") == "1"):
                has_murmur = row.get("murmur", row.get("abnormal")) == "1"
                found.append(HeartRecording(folder / row["path"], has_murmur, own))
    return found


def lung_recordings(data: Path, part: Part) -> list[Path]:
    """The manikin's female sounds are trained on, and its male ones are not."""
    return sorted(_required(data / "lung").glob("F_*.flac" if part == "train" else "M_*.flac"))


def _required(path: Path) -> Path:
    if not path.exists():
        raise PrecordiaError(f"{path}: not found; circor, cinc2016 and lung are all needed")
    return path


def read_sound(path: Path) -> Samples:
    """Read a recording at `RATE_HZ`."""
    sound, rate_hz = soundfile.read(path, dtype="float32")
    return soxr.resample(sound, rate_hz, RATE_HZ)
