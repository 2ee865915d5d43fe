"""An ONNX file that was made elsewhere becomes a bundle, screens, and earns its evidence."""

import json

import numpy as np
import onnx
import pytest
import soundfile
from onnx import TensorProto, helper

from precordia.models import load_model
from precordia.stream import Frame
from precordia.tests.support.analysis import Results
from precordia.tests.support.cohorts import write_manifest
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record

ECG = ("--channels", "ECG", "--rate", 100, "--window", 4)


def write_network(path, shape, weights, last="Identity"):
    """Write a network whose outputs are its input's highest value times each of `weights`."""
    nodes = [
        helper.make_node("ReduceMax", ["x"], ["peak"], keepdims=0),
        helper.make_node("Mul", ["peak", "weights"], ["scores"]),
        helper.make_node(last, ["scores"], ["y"]),
    ]
    ends = [
        helper.make_tensor_value_info(n, TensorProto.FLOAT, s)
        for n, s in (("x", shape), ("y", None))
    ]
    constant = helper.make_tensor("weights", TensorProto.FLOAT, [1, len(weights)], weights)
    graph = helper.make_graph(nodes, "hers", ends[:1], ends[1:], [constant])
    onnx.save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]), path
    )


@pytest.mark.parametrize(
    ("shape", "weights", "last"),
    [
        (["batch", 1, 400], [0, 1], "Softmax"),
        ([1, 400], [0, 1], "Identity"),
        ([None, 400, 1], [1], "Sigmoid"),
        (["batch", 1, "time"], [1], "Identity"),
    ],
)
def test_each_usual_form_of_network_gives_the_same_score(precordia, tmp_path, shape, weights, last):
    write_network(tmp_path / "hers.onnx", shape, weights, last)
    status, printed, _ = precordia("bundle", "hers.onnx", *ECG, "--out", "tall")
    assert (status, "tall: exploratory" in printed) == (0, True)
    scores = load_model(tmp_path / "tall").predict(np.full((3, 1, 400), np.log(3), np.float32))
    np.testing.assert_allclose(scores, [[0.25, 0.75]] * 3, atol=1e-6)


def test_a_recording_of_just_one_window_is_scored(precordia, tmp_path):
    write_network(tmp_path / "hers.onnx", [1, 1, 1000], [1], "Sigmoid")
    precordia("bundle", "hers.onnx", *ECG[:4], "--window", 10, "--out", "m")
    models = [load_model(tmp_path / "m")]
    whole, short = (Results([record("mitdb/100", 0, s)], models=models) for s in (10, 9))
    assert (len(whole.of("screening")), short.of("screening")) == (1, [])


def test_a_heart_sound_is_scored_and_noise_is_not(precordia, tmp_path):
    write_network(tmp_path / "hers.onnx", [1, 4000], [1], "Sigmoid")
    precordia("bundle", "hers.onnx", "--channels", "pcg", "--rate", 1000, *ECG[4:], "--out", "m")
    heart = soundfile.read(shared("data/brought/stethoscope.wav"), 24_000)[0]
    sounds = heart, np.random.default_rng(0).permutation(heart)
    models = [load_model(tmp_path / "m")]
    results = [Results([Frame(("pcg",), 2000, 0, each)], models=models) for each in sounds]
    assert [bool(each.of("screening")) for each in results] == [True, False]


def test_a_long_window_is_scored_live_and_a_flat_line_is_not(precordia, tmp_path):
    write_network(tmp_path / "hers.onnx", [1, 1, 10_800], [1], "Sigmoid")
    precordia(
        "bundle", "hers.onnx", "--channels", "ecg", "--rate", 360, "--window", 30, "--out", "m"
    )
    models, ecg = [load_model(tmp_path / "m")], record("mitdb/100", 0, 32)
    (first, *_) = Results([ecg], models=models).of("screening")
    assert first["score"] == pytest.approx(1 / (1 + np.exp(-ecg.samples.max())), abs=0.01)
    assert not Results([Frame(("ecg",), 360, 0, 0 * ecg.samples)], models=models).of("screening")


@pytest.mark.parametrize(
    ("shape", "weights", "last", "flags", "cause"),
    [
        ([1, 1, 500], [1], "Sigmoid", ECG, "shaped [1, 1, 500], which does not fit"),
        ([1, 400], [1, 2, 3], "Softmax", ECG, "name them in order with --classes"),
        ([1, 400], [1, 2], "Sigmoid", ECG, "do not add up to 1"),
        ([1, 400], [1], "NoSuchOperator", ECG, "cannot be run"),
        ([1, 400], [1], "Sigmoid", ("--channels", "eeg", *ECG[2:]), "should be 'ecg'"),
    ],
)
def test_what_does_not_fit_is_refused(precordia, tmp_path, shape, weights, last, flags, cause):
    write_network(tmp_path / "hers.onnx", shape, weights, last)
    status, _, error = precordia("bundle", "hers.onnx", *flags, "--out", "m")
    assert (status, cause in error, (tmp_path / "m").exists()) == (2, True, False), error


def test_classes_are_matched_to_a_manifest_however_both_spell_them(precordia, tmp_path):
    write_network(tmp_path / "hers.onnx", [1, 400], [1], "Sigmoid")
    precordia("bundle", "hers.onnx", *ECG, "--classes", "No,Yes", "--out", "tall")
    rows = []
    for gain, label in ((0.5, "no"), (2, "yes")):
        ecg_mv = gain * record("mitdb/100", 0, 8).samples[0]
        np.savetxt(tmp_path / f"{label}.txt", ecg_mv, "%.3f", header="fs=360\necg [mV]")
        rows.append({"path": f"{label}.txt", "subject": label, "tall": label})
    status, printed, error = precordia("evaluate", "tall", write_manifest(tmp_path / "m.csv", rows))
    assert (status, "Subjects: AUC 1.00" in printed) == (0, True), error


def test_only_an_evaluation_at_a_new_site_changes_its_evidence(precordia, tmp_path):
    write_network(tmp_path / "hers.onnx", [1, 400], [1], "Sigmoid")
    precordia("bundle", "hers.onnx", *ECG, "--out", "tall")
    rows = []
    for number in range(20):
        ecg_mv = record("mitdb/100", 0, 8).samples[0] * (0.5 + number / 10)
        np.savetxt(tmp_path / f"{number}.txt", ecg_mv, "%.3f", header="fs=360\necg [mV]")
        rows.append({"path": f"{number}.txt", "subject": number, "tall": int(number >= 10)})

    def evidence_after(rows, *flags):
        manifest = write_manifest(tmp_path / "cohort.csv", rows)
        assert precordia("evaluate", "tall", manifest, *flags)[0] == 0
        return load_model(tmp_path / "tall").evidence

    assert evidence_after(rows) == "exploratory"
    assert evidence_after(rows[8:12], "--new-site") == "exploratory"  # Four people prove little.
    assert evidence_after(rows, "--new-site") == "cross_site"
    assert "An earlier test" in json.loads((tmp_path / "tall/card.json").read_text())["notes"][-1]
    assert precordia("evaluate", "tall", "cohort.csv", "--new-site", "--shuffle-labels")[0] == 2
