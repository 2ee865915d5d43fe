import pytest

from precordia.monitor.analysis.changes import Baselines
from precordia.monitor.storage.baselines import BaselineStore
from precordia.stream.intervals.change import Baseline


@pytest.fixture
def store(tmp_path):
    """Of two configured patients one has a baseline, and so has one who has left."""
    patient = '[[patients]]\nid = "{}"\n[[patients.devices]]\ndriver = "simulator"\n'
    (tmp_path / "config.toml").write_text(patient.format("bed-1") + patient.format("bed-2"))
    store = BaselineStore(tmp_path / "precordia-data" / "baselines")
    store.save("bed-1", Baselines({"supine": Baseline(68, 51, 362)}))
    store.save("gone", Baselines({"unknown": Baseline(60, 70, 300)}))
    return store


def test_every_patient_is_listed(precordia, store):
    status, output, _ = precordia("baseline")
    first, second, third = output.splitlines()
    assert status == 0
    assert first.startswith("bed-1: PEP 51 ms, LVET 362 ms, TST 413 ms")
    assert second.startswith("bed-2: none yet")
    assert third.startswith("gone: PEP 70 ms")


def test_reset_deletes_only_the_named_baseline(precordia, store):
    assert precordia("baseline", "--reset", "bed-1")[0] == 0
    assert precordia("baseline", "--reset", "bed-2")[0] == 0
    status, _, errors = precordia("baseline", "--reset", "../baselines/gone")
    assert status == 2
    assert "has no patient" in errors
    assert store.patients() == ["gone"]


def test_a_damaged_file_is_named_hides_no_other_and_can_be_reset(precordia, store):
    store.path("bed-1").write_text("{")
    status, output, errors = precordia("baseline")
    assert status == 2
    assert "gone: PEP 70 ms" in output
    assert "bed-1.json: the baseline is damaged" in errors
    assert precordia("baseline", "--reset", "bed-1")[0] == 0
    assert precordia("baseline")[0] == 0
