"""Taking an examination's sounds from existing recordings."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soxr

from ...dashboards.positions import POSITIONS, PositionName
from ...recordings.recording import Recording
from ...stream.errors import PrecordiaError
from ...stream.events import Frame, Samples
from .guide import RATE_HZ

LONGEST_S = 60
_SLOWEST_HZ = 1000
# These are the words and abbreviations by which the public data sets name the positions.
_NAMES: dict[PositionName, str] = {
    "aortic": "av|aor|aortic",
    "pulmonary": "pv|pul|pulmonary|pulmonic",
    "tricuspid": "tv|tri|tricuspid",
    "mitral": "mv|mit|mitral|apex",
}


def by_position(paths: Sequence[Path]) -> dict[PositionName, Path]:
    """Tell each file's position from its name, or else from the order of four files."""
    named = [_position_in(path.stem) for path in paths]
    found = {name: path for name, path in zip(named, paths, strict=True) if name}
    if len(found) == len(paths):
        return {name: found[name] for name in POSITIONS if name in found}
    fits_order = all(own in (None, name) for own, name in zip(named, POSITIONS, strict=False))
    if len(paths) != len(POSITIONS) or not fits_order:
        raise PrecordiaError(
            f"give four files in the order {', '.join(POSITIONS)};"
            " or put a different position in each file's name"
        )
    return dict(zip(POSITIONS, paths, strict=True))


def _position_in(stem: str) -> PositionName | None:
    words = re.findall("[a-z]+", stem.lower())
    found: list[PositionName] = [
        name for name, known in _NAMES.items() if any(re.fullmatch(known, w) for w in words)
    ]
    return found[0] if len(found) == 1 else None


def sound_of(path: Path, recording: Recording) -> Samples:
    """The first `LONGEST_S` of a recording's heart sound, at `RATE_HZ`. A gap becomes silence."""
    events = recording.events(0, LONGEST_S)
    frames = [each for each in events if isinstance(each, Frame) and "pcg" in each.channels]
    if not frames:
        raise PrecordiaError(f"{path}: it has no heart sound; --map pcg=COLUMN names a column")
    rate_hz, start_s = frames[0].rate_hz, frames[0].start_s
    if rate_hz < _SLOWEST_HZ:
        raise PrecordiaError(f"{path}: heart sound needs {_SLOWEST_HZ} Hz, not {rate_hz:g} Hz")
    if recording.duration_s > LONGEST_S + 1:
        recording.warnings.append(f"{path}: only the first {LONGEST_S} s are used")
    sound = np.zeros(round((frames[-1].end_s - start_s) * rate_hz), dtype=np.float32)
    for frame in frames:
        place = sound[round((frame.start_s - start_s) * rate_hz) :][: len(frame)]
        place[:] = frame.samples[frame.channels.index("pcg"), : len(place)]
    return soxr.resample(np.nan_to_num(sound, posinf=0, neginf=0), rate_hz, RATE_HZ)
