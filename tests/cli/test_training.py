"""`train`, `evaluate` and `models`."""

import json
import re
import sys

import pytest

from precordia.tests.support.cohorts import valve_rows, write_manifest
from precordia.tests.support.needs import shared

LABEL = ("--label", "aortic_stenosis")
QUICK = ("--folds", "2", "--threshold-folds", "0")


@pytest.fixture
def manifest(tmp_path):
    return write_manifest(tmp_path / "cohort.csv", valve_rows(2))


def test_a_manifest_becomes_a_bundle_that_can_be_listed_and_scored(precordia, tmp_path):
    rows = [row | {"site": "<b>ward</b>"} for row in valve_rows(2)]
    manifest = write_manifest(tmp_path / "cohort.csv", rows)
    credit = ("--credit", "Yang & <i>others</i>", "--licence", "CC BY 4.0", "--variants-tried", 3)
    command = ("train", "beat-bands", manifest, *LABEL, *QUICK, *credit, "--set", "penalty=2")
    status, printed, _ = precordia(*command, "--out", "mine")
    assert (status, "mine: exploratory" in printed) == (0, True)
    card = json.loads((tmp_path / "mine/card.json").read_text())
    assert (card["parameters"]["penalty"], card["training"]["variants_tried"]) == (2, 3)
    assert (card["data"][0]["licence"], card["data"][0]["subjects"]) == ("CC BY 4.0", 4)
    assert not re.search(f"cp07|{re.escape(str(tmp_path))}", json.dumps(card))
    page = (tmp_path / "mine/report.html").read_text()
    assert page.count("<polyline") == 2
    assert "Yang &amp; &lt;i&gt;others" in page
    assert not re.search("<b>|<script|src=|href=", page)

    assert precordia(*command, "--out", "again", "--cache", "elsewhere")[0] == 0
    assert json.loads((tmp_path / "again/card.json").read_text()) == card

    assert "CC BY 4.0" in precordia("models", "mine")[1]
    status, _, warned = precordia("evaluate", "mine", manifest, "--out", "scored")
    assert (status, "trained on site <b>ward</b>" in warned) == (0, True)
    scores = json.loads((tmp_path / "scored/scores.json").read_text())["scores"]
    assert scores["evaluation"]["subjects"]["auc"] == 1

    write_manifest(manifest, [row | {"site": "<B>Ward</B>"} for row in rows])
    status, _, errors = precordia("evaluate", "mine", manifest, "--new-site")
    assert (status, "was trained on site" in errors) == (2, True)


def test_the_shipped_murmur_model_is_scored_by_its_name(precordia, tmp_path):
    rows = [
        {"path": shared(f"data/cinc2016/{name}.flac"), "subject": name, "murmur": label, "end_s": 8}
        for name, label in (("a0001", 1), ("a0007", 0))
    ]
    status, printed, _ = precordia("evaluate", "murmur", write_manifest(tmp_path / "m.csv", rows))
    assert (status, "the finished model murmur" in printed) == (0, True)


def test_the_segment_split_is_labelled_leaky(precordia, manifest, tmp_path):
    split = ("--split", "segments", "--out", "leaky")
    status, printed, _ = precordia("evaluate", "beat-bands", manifest, *LABEL, *QUICK, *split)
    assert (status, "LEAKY" in printed) == (0, True)
    assert "LEAKY" in (tmp_path / "leaky/report.html").read_text()
    assert not (tmp_path / "leaky/card.json").exists()


def test_several_classes_reach_the_report(precordia, tmp_path):
    grades = ["none", "mild", "severe"] * 2
    rows = [row | {"grade": grade} for row, grade in zip(valve_rows(3), grades, strict=True)]
    manifest = write_manifest(tmp_path / "cohort.csv", rows)
    assert precordia("train", "beat-bands", manifest, "--label", "grade", "--out", "m")[0] == 0
    card = json.loads((tmp_path / "m/card.json").read_text())
    confusion = card["scores"]["cross_validation"]["subjects"]["classes"]["confusion"]
    assert [sum(row) for row in confusion] == [2, 2, 2]
    assert "Truly severe" in (tmp_path / "m/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"aortic_stenosis": 0}, (), "class '1' has 1 subject;"),
        ({"path": "gone.hea"}, (), "line 5: gone.hea: no such file"),
        ({"path": "mitdb"}, (), "100.hea: no acc_x, acc_y"),
        ({"start_s": 9000, "end_s": 9100}, (), "no signal between start_s and end_s"),
        ({}, ("--subject-label", "height"), "no column 'height'"),
        ({}, ("--set", "colour=red"), "no parameter 'colour'"),
        ({}, ("--set", "penalty=-1"), "penalty: Input should be greater than 0"),
        ({}, ("--split", "segments"), "never for a card"),
        ({}, ("--hold-out", "moon"), "no site is named 'moon'"),
        ({}, ("--hold-out", "up"), "class '1' has 0 subjects outside site up"),
        ({}, ("--cluster", "auto"), "cannot join the Ray cluster at auto"),
        ({}, ("--out", "cohort.csv/model"), "is not a folder"),
    ],
)
def test_faults_are_reported_before_any_work(precordia, tmp_path, change, options, cause):
    if change.get("path") == "mitdb":
        change = {"path": shared("data/mitdb/100.hea")}
    *rows, last = valve_rows(2)
    manifest = write_manifest(tmp_path / "cohort.csv", [*rows, last | change])
    status, _, errors = precordia("train", "beat-bands", manifest, *LABEL, "--out", "m", *options)
    assert (status, len(errors.splitlines())) == (2, 1)
    assert cause in errors
    assert [path.name for path in tmp_path.iterdir()] == ["cohort.csv"]


def test_a_trained_model_refuses_options_that_it_would_ignore(precordia, manifest):
    status, _, errors = precordia("evaluate", "aortic_stenosis", manifest, "--split", "sites")
    assert (status, "--split is for a recipe" in errors) == (2, True)


def test_a_missing_extra_is_named_at_once(precordia, manifest, monkeypatch):
    monkeypatch.setitem(sys.modules, "skl2onnx", None)
    status, _, errors = precordia("train", "beat-bands", manifest, *LABEL, "--out", "m")
    assert (status, len(errors.splitlines()), "precordia[train]" in errors) == (2, 1, True)


def test_models_lists_what_ships_and_every_recipe(precordia):
    status, printed, _ = precordia("models")
    assert status == 0
    assert re.search(r"^aortic_stenosis \(.*exploratory\)", printed, re.MULTILINE)
    assert "Site alone: AUC 0.93" in printed
    assert "classifier=xgboost" in printed
