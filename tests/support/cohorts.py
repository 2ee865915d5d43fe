"""Small cohorts of real valve patients, for training in a test."""

import csv
from functools import cache

from precordia.training.cache import Cache
from precordia.training.features import RecordingFiles, TrainingContext
from precordia.training.manifest import LabelColumns, cohort_to_train, read_manifests

from .needs import shared


def valve_rows(each, seconds=22):
    """Manifest rows of `each` patients without aortic stenosis, then as many with it."""
    manifest = shared("data/vhd/manifest.csv")
    rows = list(csv.DictReader(manifest.read_text().splitlines()))
    without = [row for row in rows if row["aortic_stenosis"] == "0"]
    chosen = without[:each] + [row for row in rows if row["site"] == "up"][:each]
    span = {"start_s": 200, "end_s": 200 + seconds}
    return [row | span | {"path": manifest.parent / row["path"]} for row in chosen]


def write_manifest(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def cohort_of(rows, folder, label="aortic_stenosis", subject_label=()):
    manifest = write_manifest(folder / "manifest.csv", rows)
    (entries,) = read_manifests([manifest], LabelColumns([label], subject_label))
    return cohort_to_train(entries, label, None)


class _MemoryCache(Cache):
    def __init__(self):
        self._kept = {}

    def find(self, kind, key):
        return self._kept.get((kind, key))

    def keep(self, kind, key, arrays):
        if kind == "features":
            self._kept[kind, key] = arrays


class _CheckedOnce(RecordingFiles):
    def __init__(self):
        super().__init__()
        self._known = {}

    def fingerprint(self, entry, channels):
        key = (entry.path, entry.start_s, entry.end_s)
        if key not in self._known:
            self._known[key] = super().fingerprint(entry, channels)
        return self._known[key]


@cache
def shared_context():
    """Tests in one process extract each recording's features only once."""
    return TrainingContext(_CheckedOnce(), _MemoryCache())
