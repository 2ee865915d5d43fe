"""The held-out parts, the scoring rules and the training of the waveform networks."""

import numpy as np
import pytest
from typer.testing import CliRunner

from precordia.cli import app
from precordia.models.rhythm.atrial import AtrialVerdict
from precordia.models.rhythm.ventricular import WaveformVerdict
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.needs import shared
from precordia.training.rhythm import atrial, atrial_scores, ventricular, ventricular_scores
from precordia.training.rhythm.atrial_scores import score_hand_held
from precordia.training.rhythm.datasets import MITDB_DS2, Databases
from precordia.training.rhythm.ventricular_scores import episode_delays_s, false_alerts


@pytest.fixture
def databases():
    return Databases(shared("data/mitdb").parent)


@pytest.mark.parametrize("database", ["mitdb", "svdb", "vfdb", "cudb", "cinc2015", "tele"])
def test_a_quarter_or_more_of_each_database_is_held_out(databases, database):
    development, test, everything = (
        {record.name for record in databases.records(database, part)}
        for part in ("development", "test", "all")
    )
    assert development == everything - test
    assert 0.25 <= len(test) / len(everything) <= 0.5
    assert database != "mitdb" or test >= MITDB_DS2


def test_delays_and_false_alerts_follow_the_reference(databases):
    record = databases.record("cudb", "cu01")  # fibrillation from 214 s to the end
    verdicts = [
        WaveformVerdict(
            t, "ventricular_fibrillation" if t in (50, 51) or t > 220 else "other", 0, 1, None
        )
        for t in range(4, 508)
    ]
    assert episode_delays_s(record, verdicts) == [pytest.approx(7, abs=0.5)]
    assert false_alerts(record, verdicts) == ([50], pytest.approx(211 / 3600, rel=0.01))


def test_af_f1_is_weighted_to_the_natural_shares(databases):
    records = {r.labels["rhythm"]: r for r in databases.records("cinc2017", "test")[:100]}
    judged = [
        (
            record,
            [AtrialVerdict(1.0, None, np.nan), AtrialVerdict(8.0, kind in ("af", "other"), 0.5)],
        )
        for kind, record in records.items()
    ]
    assert score_hand_held(judged)["f1"] == pytest.approx(200 * 8.9 / (2 * 8.9 + 28.3), abs=0.1)


class FewRecords(Databases):
    """A small sample of each database, which notes the parts that were asked for."""

    def __init__(self, folder):
        super().__init__(folder)
        self.parts = []

    def records(self, database, part):
        self.parts.append(part)
        return super().records(database, part)[: 12 if database == "cinc2017" else 1]

    def noise(self, kind, part):
        self.parts.append(part)
        return super().noise(kind, part)


@pytest.mark.parametrize(
    ("trainer", "judge"), [(ventricular, ventricular_scores.judge), (atrial, atrial_scores.judge)]
)
def test_training_reads_no_test_record_and_writes_a_network_that_serves(
    databases, tmp_path, monkeypatch, trainer, judge
):
    few = FewRecords(databases.folder)

    def score(_, network):
        return {
            "verdicts": len(judge(few.record("mitdb", "101").leads_mv[0, :10800], 360, network))
        }

    monkeypatch.setattr(trainer, "score", score)
    assert trainer.train(few, tmp_path, steps=30)["verdicts"] > 5
    assert set(few.parts) == {"development"}
    assert {path.suffix for path in tmp_path.iterdir()} == {".onnx", ".json"}


@pytest.mark.parametrize(
    ("name", "cause"), [("sinus", "choose from"), ("atrial", "cinc2017 database is needed")]
)
def test_the_command_names_what_is_wrong(tmp_path, name, cause):
    arguments = ["train-rhythm", str(tmp_path), "--out", str(tmp_path / "out"), "--only", name]
    with pytest.raises(PrecordiaError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
