"""One person's examinations on disk: a dated folder each, with its sounds, results and sheet."""

import io
import logging
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from pydantic import ValidationError

from ...dashboards.positions import PositionName
from ...dashboards.report.examination import Examination, ExaminationSounds, examination_sheet
from ...models import Model
from ...recordings.files import write_file, writing
from ...stream.events import Samples
from .guide import RATE_HZ
from .scoring import score_position

log = logging.getLogger(__name__)

SHEET, _RESULTS = "sheet.html", "examination.json"
_SHOWN_BESIDE = 2  # The sheet draws this many earlier examinations, and lists all of them.


def patient_folder(storage: Path, patient: str) -> Path:
    return storage / "examinations" / patient


class ExaminationStore:
    """The examinations in one person's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def check_writable(self) -> None:
        """Raise `PrecordiaError` now, rather than after the examination."""
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            TemporaryDirectory(dir=self.folder, prefix=".unfinished-").cleanup()

    def examinations(self) -> dict[str, Examination]:
        """Each examination by the name of its folder, newest first. A damaged one is left out."""
        found = {}
        for path in self.folder.glob(f"[!.]*/{_RESULTS}"):
            try:
                found[path.parent.name] = Examination.model_validate_json(path.read_bytes())
            except (OSError, ValidationError):
                log.warning("%s is damaged or from a newer Precordia, and is left out", path)
        return dict(sorted(found.items(), key=lambda item: (item[1].time, item[0]), reverse=True))

    def save(
        self,
        sounds: Mapping[PositionName, Samples],
        model: Model,
        time: datetime,
        person: str | None,
    ) -> tuple[Path, Examination]:
        """Score and store sounds at `RATE_HZ`, and return the sheet's path with the results."""
        examination = Examination(
            time=time,
            model_sha256=model.card.sha256,
            threshold=model.threshold,
            positions={name: score_position(sound, model) for name, sound in sounds.items()},
        )
        scaled: dict[PositionName, Samples] = {
            name: _full_scale(sound) for name, sound in sounds.items()
        }
        latest = ExaminationSounds(examination, scaled, RATE_HZ)
        sheet = examination_sheet(person, latest, self._examinations_until(time))
        target = self._unused_folder(time)
        self.check_writable()
        # The folder appears whole or not at all.
        with (
            writing(self.folder),
            TemporaryDirectory(dir=self.folder, prefix=".unfinished-") as scratch,
        ):
            (made := Path(scratch, target.name)).mkdir()
            for name, sound in scaled.items():
                soundfile.write(wave := io.BytesIO(), sound, RATE_HZ, format="WAV")
                write_file(made / f"{name}.wav", wave.getvalue())
            write_file(made / _RESULTS, examination.model_dump_json(indent=1).encode())
            write_file(made / SHEET, sheet.encode(errors="replace"))
            made.rename(target)
        return target / SHEET, examination

    def _examinations_until(self, time: datetime) -> list[ExaminationSounds]:
        """The examinations up to a time, newest first, with the sounds of the first few."""
        earlier = [(name, each) for name, each in self.examinations().items() if each.time <= time]
        return [
            ExaminationSounds(each, self._sounds(name, each) if n < _SHOWN_BESIDE else {}, RATE_HZ)
            for n, (name, each) in enumerate(earlier)
        ]

    def _unused_folder(self, time: datetime) -> Path:
        """A folder named after a time, with a number if another examination has the same."""
        stamp = f"{time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
        names = (f"{stamp}-{number}" if number > 1 else stamp for number in count(1))
        return next(path for name in names if not (path := self.folder / name).exists())

    def _sounds(self, name: str, examination: Examination) -> dict[PositionName, Samples]:
        sounds = {}
        for position in examination.positions:
            try:
                path = self.folder / name / f"{position}.wav"
                sounds[position] = soundfile.read(path, dtype="float32")[0]
            except soundfile.SoundFileError:
                log.warning("The %s sound of %s cannot be read", position, self.folder / name)
        return sounds


def _full_scale(sound: Samples) -> Samples:
    """Remove the offset and the gaps, and fill 16 bits. The scores do not depend on the gain."""
    known = np.isfinite(sound)
    centred = np.where(known, sound - (sound[known].mean() if known.any() else 0), 0)
    return (0.9 * centred / (np.abs(centred).max(initial=0) or 1)).astype(np.float32)
