"""Manifests: tables that name each recording's file, subject and labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..recordings.numerals import is_missing, to_number
from ..recordings.table import Row, column_key, read_table
from ..stream.errors import PrecordiaError
from .cohort import Cohort, Entry, name_key

_SYNONYMS = {
    **dict.fromkeys(("no", "false", "absent", "negative"), "0"),
    **dict.fromkeys(("yes", "true", "present", "positive"), "1"),
}
_NEGATIVE = ("0", "none", "normal", "healthy", "control")
_MAX_CLASSES = 12


@dataclass(frozen=True, slots=True)
class LabelColumns:
    """The names of the label columns. Each manifest uses the first of the names that it has."""

    label: Sequence[str]
    subject_label: Sequence[str] = ()


def read_manifests(paths: Sequence[Path], columns: LabelColumns) -> list[list[Entry]]:
    """Return each manifest's labelled rows."""
    tables = [read_table(path, ("path", "subject")) for path in paths]
    for name in (*columns.label, *columns.subject_label):
        if all(rows and column_key(name) not in rows[0] for rows in tables):
            known = ", ".join(dict.fromkeys(key for rows in tables for key in rows[0]))
            raise PrecordiaError(f"{', '.join(map(str, paths))}: no column {name!r} among {known}")
    identities = _Identities()
    manifests = [[e for r in rows if (e := _entry(r, columns, identities))] for rows in tables]
    for path, entries in zip(paths, manifests, strict=True):
        if not entries:
            raise PrecordiaError(f"{path}: no row has a label in {' or '.join(columns.label)}")
    return manifests


def cohort_to_train(entries: Sequence[Entry], label: str, negative: str | None) -> Cohort:
    """Make a cohort with the classes that the entries have, the negative one first."""
    found = _classes(entries)
    if len(found) < 2:
        raise PrecordiaError(f"{label}: every row is of class {found[0]!r}; training needs two")
    if len(found) > _MAX_CLASSES:
        raise PrecordiaError(f"{label}: {len(found)} values, but at most {_MAX_CLASSES} classes")
    wanted = _NEGATIVE if negative is None else [class_name(negative)]
    first = [name for name in found if name in wanted]
    if len(first) != 1:
        raise PrecordiaError(f"{label}: name one of {', '.join(found)} with --negative")
    return Cohort(entries, label, first + [name for name in found if name not in first])


def cohort_to_score(entries: Sequence[Entry], label: str, classes: Sequence[str]) -> Cohort:
    """Make a cohort with a trained model's classes."""
    # An imported network's classes may be spelt `no` and `yes`, where the entries have 0 and 1.
    classes = [class_name(name) or name_key(name) for name in classes]
    for name in _classes(entries):
        if name not in classes:
            raise PrecordiaError(f"{label}: {name!r} is not the model's {' or '.join(classes)}")
    return Cohort(entries, label, classes)


def class_name(cell: str) -> str | None:
    """Normalise a label, so that `Yes`, `TRUE` and `1.0` are all `1`. None means unlabelled."""
    text = name_key(cell)
    # "none" is a class rather than a missing value, as in none, mild and severe.
    if text == "unknown" or (is_missing(text) and text != "none"):
        return None
    number = to_number(text)
    return _SYNONYMS.get(text, text) if number is None else f"{number:g}"


def _classes(entries: Iterable[Entry]) -> list[str]:
    return sorted({name for e in entries for name in (e.label, e.subject_label) if name})


def _entry(row: Row, columns: LabelColumns, identities: "_Identities") -> Entry | None:
    label = _label(row, columns.label)
    subject_label = _label(row, columns.subject_label) or label
    if subject_label is None:
        return None
    for column in ("path", "subject"):
        if not row[column]:
            raise PrecordiaError(f"{_location(row)}: {column} is empty")
    start_s, end_s = row.number("start_s"), row.number("end_s")
    if end_s is not None and end_s <= (start_s or 0):
        raise PrecordiaError(f"{_location(row)}: end_s is not after start_s")
    site = row.get("site") or row.path.resolve().parent.name
    entry = Entry(
        path=_file(row),
        subject=identities.spelling("subject", row["subject"]),
        site=identities.spelling("site", site),
        label=label,
        subject_label=subject_label,
        age=row.number("age"),
        start_s=start_s,
        end_s=end_s,
    )
    identities.check(entry, row)
    return entry


def _label(row: Row, names: Sequence[str]) -> str | None:
    return class_name(next((row[key] for key in map(column_key, names) if key in row), ""))


def _file(row: Row) -> Path:
    """Resolve a path relative to the manifest, which may have been written on Windows."""
    try:
        for written in (row["path"], row["path"].replace("\\", "/")):
            path = row.path.parent / Path(written).expanduser()
            if path.exists() or Path(f"{path}.hea").exists():
                return path
    except (OSError, RuntimeError):
        pass
    raise PrecordiaError(f"{_location(row)}: {row['path']}: no such file")


def _location(row: Row) -> str:
    return f"{row.path}, line {row.line}"


class _Identities:
    """Keeps one spelling and one site for each subject, so that nobody falls into two folds."""

    def __init__(self) -> None:
        self._spellings: dict[tuple[str, str], str] = {}
        self._site_of: dict[str, str] = {}
        self._subject_of: dict[Path, str] = {}

    def spelling(self, column: str, name: str) -> str:
        return self._spellings.setdefault((column, name_key(name)), name)

    def check(self, entry: Entry, row: Row) -> None:
        if (site := self._site_of.setdefault(entry.subject, entry.site)) != entry.site:
            raise PrecordiaError(
                f"{_location(row)}: subject {entry.subject} is at both {site} and {entry.site}; "
                "give each person one name and one site"
            )
        subject = self._subject_of.setdefault(entry.path.resolve(), entry.subject)
        if subject != entry.subject:
            raise PrecordiaError(f"{_location(row)}: {row['path']} already belongs to {subject}")
