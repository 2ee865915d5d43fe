"""The annotated ECG databases, each with a fixed test part that no training may read."""

import csv
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import wfdb
from numpy.typing import NDArray

from ...stream.ecg.conditioning import condition
from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ..cache import Arrays, Cache, digest

Part = Literal["development", "test", "all"]

BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")
# De Chazal's test half of mitdb. His halves leave out the four paced records.
MITDB_DS2 = frozenset(
    {"100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"}
    | {"212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"}
)
MITDB_PACED = frozenset({"102", "104", "107", "217"})
HOLTER_DATABASES = ("mitdb", "svdb")  # These give the class of every beat.
NOISE_KINDS = ("em", "ma", "bw")  # nstdb's electrode motion, muscle artefact and baseline wander
ALARM_S = 100  # when the alarm sounds in each record of cinc2015

# The small databases hold out every third record; the others, 30% by a checksum of the name.
_TEST_RECORDS = {
    "mitdb": MITDB_DS2 | {"104", "217"},
    "vfdb": {"419", "424", "428", "607", "612"},
    "cudb": {"cu02", "cu07", "cu11", "cu16", "cu20", "cu25", "cu29", "cu34"},
    "polar": {"ectopy"},
}
_TEST_SHARE = 0.3

# For each database: its credit and its licence.
SOURCES = {
    "mitdb": ("Moody and Mark, MIT-BIH Arrhythmia Database, PhysioNet", "ODC-By 1.0"),
    "svdb": ("Greenwald, MIT-BIH Supraventricular Arrhythmia Database, PhysioNet", "ODC-By 1.0"),
    "vfdb": ("Greenwald, MIT-BIH Malignant Ventricular Ectopy Database, PhysioNet", "ODC-By 1.0"),
    "cudb": ("Nolle et al., CU Ventricular Tachyarrhythmia Database, PhysioNet", "ODC-By 1.0"),
    "cinc2014": ("Moody, Moody and Silva, PhysioNet/CinC Challenge 2014", "ODC-By 1.0"),
    "cinc2015": ("Clifford et al., PhysioNet/CinC Challenge 2015", "ODC-By 1.0"),
    "cinc2017": ("Clifford et al., PhysioNet/CinC Challenge 2017", "ODC-By 1.0"),
    "tele": ("Khamis et al., IEEE TBME 63:1377 (2016)", "CC0"),
    "vhd": ("Yang et al., Front. Physiol. 12:750221 (2021); Zenodo 5279448", "CC BY 4.0"),
    "nstdb": ("Moody, Muldrow and Mark, Noise Stress Test Database, PhysioNet", "ODC-By 1.0"),
    "afdb": ("Moody and Mark, MIT-BIH Atrial Fibrillation Database, PhysioNet", "ODC-By 1.0"),
    "nsrdb": ("MIT-BIH Normal Sinus Rhythm Database, PhysioNet", "ODC-By 1.0"),
    "ludb": ("Kalyakulina et al., IEEE Access 8:186181 (2020), PhysioNet", "ODC-By 1.0"),
    "qtdb": ("Laguna et al., QT Database, PhysioNet", "ODC-By 1.0"),
}


def is_test(database: str, name: str) -> bool:
    """Whether a record is held out. The answer does not depend on which others are present."""
    if database == "qtdb" and re.fullmatch(r"sel[12]\d\d", name):  # These are people of mitdb.
        return is_test("mitdb", name.removeprefix("sel"))
    if database in _TEST_RECORDS:
        return name in _TEST_RECORDS[database]
    return zlib.crc32(f"{database}/{name}".encode()) % 100 < 100 * _TEST_SHARE


def describe_data(*databases: str) -> list[dict[str, str]]:
    """The credit, the licence and the held-out part of each database, for a model card."""
    by_name = f"{_TEST_SHARE:.0%} of the records, chosen by a checksum of the name"
    held_out = {name: ", ".join(sorted(records)) for name, records in _TEST_RECORDS.items()}
    held_out["qtdb"] = f"{by_name}; people of mitdb as in mitdb"
    held_out["nstdb"] = f"the last {_TEST_SHARE:.0%} of each noise record"
    return [
        {
            "database": name,
            "credit": SOURCES[name][0],
            "licence": SOURCES[name][1],
            "held_out": held_out.get(name, by_name),
        }
        for name in databases
    ]


@dataclass(frozen=True, eq=False)
class Record:
    """One WFDB record. Its signals and annotations are read when first asked for."""

    database: str
    name: str
    path: Path  # without a suffix
    labels: dict[str, str]  # its row of manifest.csv, where the database has one
    cache: Cache

    @property
    def is_of_a_test_person(self) -> bool:
        """De Chazal's halves of mitdb share one man: 201 is for training, and 202 for testing."""
        return (self.database, self.name) == ("mitdb", "201")

    @property
    def rate_hz(self) -> float:
        return float(self._signals["rate_hz"])

    @property
    def leads_mv(self) -> Samples:
        """The signals as recorded, shaped (lead, sample)."""
        return self._signals["leads_mv"]

    @property
    def duration_s(self) -> float:
        return self.leads_mv.shape[1] / self.rate_hz

    @property
    def header(self) -> str:
        """The header's text, whose comments hold the diagnoses in some databases."""
        return self.path.with_suffix(".hea").read_text(encoding="utf-8")

    @cached_property
    def conditioned(self) -> Samples:
        """The signals after the 125 Hz front end, shaped (lead, sample)."""
        return np.stack([condition(lead, self.rate_hz) for lead in self.leads_mv])

    @cached_property
    def annotations(self) -> Arrays:
        """The `time_s`, `symbol`, `subtype` and `note` of every reference annotation."""
        return self.read_annotations("atr")

    @cached_property
    def beats(self) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
        """The times of the reference beats in seconds, and their WFDB symbols."""
        marks = self.read_annotations("qrs") if self.database == "afdb" else self.annotations
        is_beat = np.isin(marks["symbol"], BEAT_SYMBOLS)
        return marks["time_s"][is_beat], marks["symbol"][is_beat]

    @cached_property
    def rhythms(self) -> list[tuple[float, float, str]]:
        """Each labelled rhythm as (start_s, end_s, label), such as `N`, `AFIB` or `VT`.

        From `[` to `]` is `VF`, and what follows it has an empty label. The last ends at infinity.
        """
        marks, names = self.annotations, {"[": "VF", "]": ""}
        changes = [
            (float(time_s), names.get(symbol, str(note).lstrip("(")))
            for time_s, symbol, note in zip(
                marks["time_s"], marks["symbol"], marks["note"], strict=True
            )
            if symbol in "+[]"
        ]
        ends_s = [start_s for start_s, _ in changes[1:]] + [np.inf]
        return [(start, end, label) for (start, label), end in zip(changes, ends_s, strict=False)]

    @cached_property
    def _signals(self) -> Arrays:
        def read() -> Arrays:
            leads, fields = wfdb.rdsamp(str(self.path), return_res=32)
            return {"leads_mv": np.array(leads).T.copy(), "rate_hz": np.array(fields["fs"])}

        return self._cached("dat", read)

    def read_annotations(self, suffix: str) -> Arrays:
        """Like `annotations`, from the annotation file with this suffix."""

        def read() -> Arrays:
            marks: Any = wfdb.rdann(str(self.path), suffix)
            return {
                "time_s": marks.sample / marks.fs,
                "symbol": np.array(marks.symbol, dtype=str),
                "subtype": marks.subtype,
                "note": np.array([note.strip("\0") for note in marks.aux_note], dtype=str),
            }

        return self._cached(suffix, read)

    def _cached(self, suffix: str, read: Callable[[], Arrays]) -> Arrays:
        file = self.path.with_suffix(f".{suffix}")
        status = file.stat()
        try:
            key = digest(file.resolve(), status.st_size, status.st_mtime_ns)
            return self.cache.get("ecg", key, read)
        except (ValueError, IndexError, RuntimeError) as error:
            raise PrecordiaError(f"{file}: not a readable WFDB file ({error})") from None


class Databases:
    """A folder with one subfolder of WFDB records for each database, such as `mitdb`."""

    def __init__(self, folder: Path, cache_folder: Path | None = None) -> None:
        self.folder = folder
        self.cache = Cache(cache_folder)

    def records(self, database: str, part: Part) -> list[Record]:
        """The records of one part of a database, in order of name."""
        folder = self.folder / database
        names = sorted(header.stem for header in folder.glob("*.hea"))
        if not names:
            raise PrecordiaError(f"{folder}: no WFDB records; the {database} database is needed")
        return [
            self.record(database, name)
            for name in names
            if part == "all" or is_test(database, name) == (part == "test")
        ]

    def record(self, database: str, name: str) -> Record:
        folder = self.folder / database
        return Record(database, name, folder / name, _manifest(folder).get(name, {}), self.cache)

    def noise(self, kind: str, part: Part) -> tuple[Samples, float]:
        """Both channels of one of `NOISE_KINDS` as recorded, and their rate in Hz."""
        record = self.record("nstdb", kind)
        cut = round((1 - _TEST_SHARE) * record.leads_mv.shape[1])
        span = {"development": slice(cut), "test": slice(cut, None), "all": slice(None)}[part]
        return record.leads_mv[:, span], record.rate_hz


@cache
def _manifest(folder: Path) -> dict[str, dict[str, str]]:
    if not (path := folder / "manifest.csv").is_file():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {Path(row.get("path") or "").stem: row for row in csv.DictReader(file)}
