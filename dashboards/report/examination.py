"""The results of a stethoscope examination, and the sheet that shows them beside earlier ones."""

import io
from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import soundfile
import soxr
from PIL import Image
from pydantic import AwareDatetime, BaseModel
from scipy.signal import butter, sosfiltfilt, spectrogram

from ...stream.events import Samples
from ..positions import CHEST, POSITIONS, PositionName
from ..wording import finding, listed
from .rendering import render, svg_path

_SHOWN_S, _COLUMNS = 4, 400
_WAVE_MIDDLE, _WAVE_PEAK, _LABEL_MARGIN = 46, 32, 6  # in the units of the template's SVG
_HIGHEST_HZ, _RANGE_DB = 600, 45
_PLAYBACK_HZ = 8000  # Some browsers play no slower rate.
# The spectrogram runs through these colours, from quiet to loud.
_COLOURS = np.array([(255, 255, 255), (190, 214, 236), (62, 124, 186), (12, 30, 66)])


class PositionResult(BaseModel):
    """What was heard at one position. Without enough clean sound there is no score."""

    score: float | None
    positive: bool | None
    clean_s: float
    heart_rate_bpm: float | None
    shown_from_s: float  # The clearest seconds start here, and S1 and S2 are marked in them.
    s1_s: list[float]
    s2_s: list[float]

    @property
    def words(self) -> str:
        if self.positive is None:
            return "Too unclear to judge"
        return "Murmur heard" if self.positive else "No murmur heard"


class Examination(BaseModel):
    """The contents of examination.json."""

    version: Literal[1] = 1
    time: AwareDatetime
    model_sha256: str
    threshold: float
    positions: dict[PositionName, PositionResult]

    @property
    def murmur_at(self) -> list[str]:
        return [name for name in POSITIONS if self._positive(name)]

    @property
    def words(self) -> str:
        """The result in a sentence or two."""
        unjudged = [name for name in POSITIONS if self._positive(name) is None]
        if len(unjudged) == len(POSITIONS):
            return "No result: no heart was heard clearly enough at any position."
        where = f" at the {_places(self.murmur_at)}" if self.murmur_at else ""
        missing = f" The {_places(unjudged)} could not be judged." if unjudged else ""
        return f"{finding('murmur', bool(self.murmur_at))}{where}.{missing}"

    def _positive(self, name: PositionName) -> bool | None:
        return self.positions[name].positive if name in self.positions else None


class ExaminationSounds(NamedTuple):
    """An examination, with the sound of each position that is to be drawn."""

    examination: Examination
    sounds: Mapping[PositionName, Samples]
    rate_hz: int


def examination_sheet(
    person: str | None, latest: ExaminationSounds, earlier: Sequence[ExaminationSounds]
) -> str:
    """One page that needs no other file. `earlier` is newest first."""
    drawn = [latest, *(each for each in earlier if each.sounds)]
    return render(
        "examination.html",
        person=person,
        latest=latest.examination,
        earlier=[each.examination for each in earlier],
        chest=CHEST,
        positions=POSITIONS.values(),
        panels={name: [_panel(each, name) for each in drawn] for name in POSITIONS},
        shown_s=_SHOWN_S,
        columns=_COLUMNS,
        highest_hz=_HIGHEST_HZ,
    )


def _places(names: Sequence[str]) -> str:
    return f"{listed(names)} {'positions' if len(names) > 1 else 'position'}"


def _panel(recorded: ExaminationSounds, position: PositionName) -> dict[str, Any]:
    examination, sounds, rate_hz = recorded
    result, sound = examination.positions.get(position), sounds.get(position, np.empty(0))
    panel = {"examination": examination, "result": result}
    if result is None or len(sound) < rate_hz:
        return panel | {"wave": None}
    # Rumble below hearing would otherwise set the scale of the picture and of the playback.
    sound = sosfiltfilt(butter(2, 20, "high", fs=rate_hz, output="sos"), sound)
    shown = np.zeros(_SHOWN_S * rate_hz, dtype=np.float32)
    part = sound[round(result.shown_from_s * rate_hz) :][: len(shown)]
    shown[: len(part)] = part / (np.abs(part).max(initial=0) or 1)
    columns = shown.reshape(_COLUMNS, -1)
    extremes = np.column_stack([columns.min(axis=1), columns.max(axis=1)]).ravel()
    marks = [
        (name, (time_s - result.shown_from_s) / _SHOWN_S * _COLUMNS)
        for name, times_s in (("S1", result.s1_s), ("S2", result.s2_s))
        for time_s in times_s
    ]
    return panel | {
        "wave": svg_path(np.arange(len(extremes)) / 2, _WAVE_MIDDLE - _WAVE_PEAK * extremes),
        "marks": [(name, x) for name, x in marks if _LABEL_MARGIN < x < _COLUMNS - _LABEL_MARGIN],
        "spectrogram": _spectrogram_uri(shown, rate_hz),
        "audio": _audio_uri(sound, rate_hz),
    }


def _spectrogram_uri(sound: Samples, rate_hz: int) -> str:
    size, hop = round(0.04 * rate_hz), len(sound) // _COLUMNS
    padded = np.pad(np.diff(sound), size // 2)
    hz, _, power = spectrogram(padded, rate_hz, "hann", size, size - hop, 4 * size)
    level_db = 10 * np.log10(power[hz <= _HIGHEST_HZ][::-1] + 1e-20)
    shade = (level_db - max(level_db.max(), -150)) / _RANGE_DB + 1
    stops = np.linspace(0, 1, len(_COLOURS))
    pixels = np.stack([np.interp(shade, stops, channel) for channel in _COLOURS.T], axis=-1)
    Image.fromarray(pixels.astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=85)
    return f"data:image/jpeg;base64,{b64encode(file.getvalue()).decode()}"


def _audio_uri(sound: Samples, rate_hz: int) -> str:
    played = soxr.resample(sound, rate_hz, _PLAYBACK_HZ)
    # The level is set by the heart, and a rare knock is clipped.
    played = np.clip(0.7 * played / (np.quantile(np.abs(played), 0.999) or 1), -1, 1)
    soundfile.write(file := io.BytesIO(), played, _PLAYBACK_HZ, format="WAV")
    return f"data:audio/wav;base64,{b64encode(file.getvalue()).decode()}"
