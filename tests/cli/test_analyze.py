import csv
import json
import shutil

import numpy as np
import pytest

from precordia.tests.support.needs import ROOT, shared
from precordia.tests.support.records import record, reference_beats_s


def write_ecg(path, end_s):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, record("mitdb/100", 0, end_s).samples[0], "%.3f", header="ecg", comments="")
    return path


def test_a_real_recording_gives_files_that_agree(precordia, tmp_path):
    assert precordia("analyze", shared("data/vhd/up03.hea"), "--out", "out")[0] == 0

    folder = tmp_path / "out" / "up03"
    summary = json.loads((folder / "summary.json").read_text())
    beats = list(csv.DictReader((folder / "beats.csv").read_text().splitlines()))
    messages = [json.loads(line) for line in (folder / "messages.jsonl").read_text().splitlines()]
    reference_s = reference_beats_s("vhd/up03")
    assert summary["duration_s"] == pytest.approx(361.2, abs=0.01)
    assert summary["beats"] == len(beats) == pytest.approx(len(reference_s), abs=2)
    assert summary["mean_heart_rate_bpm"] == pytest.approx(60 / np.diff(reference_s).mean(), abs=1)
    assert 0 <= summary["screening"]["aortic_stenosis"]["score"] <= 1
    assert summary["pep_ms"] + summary["lvet_ms"] == pytest.approx(summary["tst_ms"], abs=10)
    assert 0.3 < np.mean([int(beat["selected"]) for beat in beats]) < 0.9
    published_s = [
        m["payload"]["offset_s"] for m in messages if m["topic"] == "precordia/up03/beats"
    ]
    assert published_s == [float(beat["time_s"]) for beat in beats]


def test_three_beats_are_not_enough_data(precordia, tmp_path):
    path = write_ecg(tmp_path / "short.csv", 2.3)
    status, output, _ = precordia("analyze", path, "--rate", 360, "--out", "out")
    assert status == 0
    assert "Not enough data" in output
    assert (
        json.loads((tmp_path / "out/short/summary.json").read_text())["mean_heart_rate_bpm"] is None
    )


def test_names_neither_collide_nor_become_wildcards(precordia, tmp_path):
    paths = [write_ecg(tmp_path / folder / "a+b #[x].csv", 5) for folder in ("one", "two")]
    assert precordia("analyze", *paths, "--rate", 360, "--out", "out")[0] == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a+b #[x]", "a+b #[x]-2"]
    first = (tmp_path / "out/a+b #[x]/messages.jsonl").read_text().splitlines()[0]
    assert json.loads(first)["topic"].startswith("precordia/a_b_x_/")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("analyze absent.hea --out out", "absent.hea"),
        ("analyze ecg.csv --out out", "--rate"),
        ("analyze ecg.csv --rate 360", "--out"),
        ("analyze ecg.csv --rate fast --out out", "--rate"),
        ("analyze ecg.csv --rate 360 --map ecg --out out", "ecg=COLUMN"),
        ("analyze ecg.csv --rate 360 --out ecg.csv", "ecg.csv"),
        ("check -c absent.toml", "absent.toml: no such file"),
        ("check -c empty.toml", "[[patients]]"),
        ("check -c replay.toml", "absent.hea"),
        ("check -c damaged.toml", "model.onnx"),
        ("analyse", "analyze"),
    ],
)
def test_bad_input_is_one_line_and_status_2(precordia, tmp_path, arguments, complaint):
    write_ecg(tmp_path / "ecg.csv", 5)
    shutil.copytree(ROOT / "models/weights/aortic_stenosis", tmp_path / "bundle")
    (tmp_path / "bundle/model.onnx").write_bytes(b"cut short")
    patient = '[[patients]]\nid = "a"\n[[patients.devices]]\n'
    (tmp_path / "empty.toml").write_text("# nothing yet")
    (tmp_path / "replay.toml").write_text(f'{patient}driver = "replay"\npath = "absent.hea"')
    (tmp_path / "damaged.toml").write_text(
        f'analysis.models = "bundle"\n{patient}driver = "simulator"'
    )

    status, _, errors = precordia(*arguments.split())

    assert status == 2
    (line,) = errors.splitlines()
    assert complaint in line
