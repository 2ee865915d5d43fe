import errno
import json
import os

import pytest

from precordia.monitor.analysis.changes import Baselines
from precordia.monitor.storage.baselines import BaselineStore
from precordia.stream.conduction.change import ConductionBaseline
from precordia.stream.errors import PrecordiaError
from precordia.stream.intervals.change import Baseline
from precordia.stream.intervals.opening import OpeningTemplate

SUPINE = Baseline(68.2, 51.5, 362.0, OpeningTemplate(bytes(range(100, 181)), 0.05))
RESTING = Baselines({"supine": SUPINE, "side": Baseline(60, 60, 300)}, ConductionBaseline(None, 90))
# The first format, which must load for ever.
STORED = {"version": 1, "heart_rate_bpm": 68.2, "pep_corrected_ms": 51.5, "lvet_corrected_ms": 362}


def test_a_baseline_is_kept_until_it_is_deleted(tmp_path):
    folder = tmp_path / "data" / "baselines"
    assert BaselineStore(folder).load("bed.1") is None
    BaselineStore(folder).save("bed.1", RESTING)

    store = BaselineStore(folder)
    assert (store.load("bed.1"), store.load("bed.2"), store.patients()) == (
        RESTING,
        None,
        ["bed.1"],
    )
    store.delete("bed.1")
    store.delete("bed.1")
    assert not list(folder.iterdir())


def test_the_first_format_saved_again_by_an_editor_still_loads(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(STORED), encoding="utf-16")
    assert BaselineStore(tmp_path).load("a") == Baselines({"unknown": Baseline(68.2, 51.5, 362)})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 3}', "newer Precordia"),
        *(
            (
                json.dumps({"version": 2, "conduction": conduction, "intervals": intervals}),
                "damaged",
            )
            for conduction, intervals in (
                ({"qrs_ms": "90"}, {}),
                ({}, []),
                ({}, {"flying": STORED}),
                ({}, {"side": STORED | {"shape": [1], "opening_s": 0.05}}),
                ({}, {"side": STORED | {"shape": [999] * 81, "opening_s": 0.05}}),
            )
        ),
        *((text, "damaged") for text in ("", "[]", '{"version": 1}', json.dumps(STORED)[:-9])),
        *(
            (json.dumps(STORED | {"lvet_corrected_ms": value}), "damaged")
            for value in (0, None, "362", float("nan"))
        ),
    ],
)
def test_a_file_that_is_not_understood_is_refused_and_kept(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    store = BaselineStore(tmp_path)
    with pytest.raises(PrecordiaError, match=rf"a\.json: .*{cause}.*--reset a"):
        store.load("a")
    with pytest.raises(PrecordiaError, match=cause):
        store.save("a", RESTING)
    assert (tmp_path / "a.json").read_text() == text


def test_a_full_disk_leaves_the_old_baseline(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    store = BaselineStore(tmp_path)
    store.save("a", RESTING)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        store.save("a", Baselines())
    assert store.load("a") == RESTING
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


def test_an_id_cannot_leave_the_folder(tmp_path):
    with pytest.raises(PrecordiaError, match="not a patient's id"):
        BaselineStore(tmp_path / "baselines").save("../a", RESTING)
