"""Each recipe trains on real patients, exports, matches, and screens from its bundle."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from precordia.models import load_model
from precordia.models.bundle import write_bundle
from precordia.models.recipes import make_recipe
from precordia.models.recipes.motion.images import stretched
from precordia.models.runner import Runner
from precordia.monitor.analysis.offline import observe
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import MOTION, Frame
from precordia.tests.support.analysis import Results
from precordia.tests.support.cohorts import cohort_of, shared_context, valve_rows
from precordia.tests.support.records import pieces, record
from precordia.training.runs import export_difference, train_model
from precordia.training.validation import CrossValidation, TrainingPlan

PLAN = TrainingPlan(folds=2, threshold_folds=0, windows_per_subject=6)
SMALL_IMAGE = {"height": 30, "width": 40, "epochs": 2}
VARIANTS = [
    ("beat-bands", {"intervals": True, "balance_sites": True}),
    ("beat-bands", {"axes": "acc_z,gyro", "altered_copies": 1}),
    ("beat-cnn", {"filters": 2, "epochs": 2}),
    *(
        ("cwt-features", {"classifier": c, "voices": 2})
        for c in ("tree", "forest", "mlp", "xgboost")
    ),
    ("cwt-image", SMALL_IMAGE),
    *(("sst-cnn", {"fusion": f, "units": 8, "epochs": 2}) for f in ("all", "scg", "gcg")),
]


def fitted_to(cohort, name, parameters):
    validation = CrossValidation(make_recipe(name, parameters), cohort, PLAN, shared_context())
    return validation.fit(validation.training_rows), validation.windows.features


def windows_of(name, frames):
    extractor, found = make_recipe(name, {}).extractor(), []
    observe(frames, lambda tick: found.extend(extractor.push(tick)))
    return found


@pytest.mark.parametrize("name", ["beat-bands", "beat-cnn", "cwt-features", "sst-cnn"])
def test_a_sensor_without_a_gyroscope_gives_windows(name):
    whole, recipe = record("vhd/up03", 60, 85), make_recipe(name, {"axes": "ACC"})
    rows = [whole.channels.index(channel) for channel in recipe.channels]
    assert recipe.channels[-3:] == ("acc_x", "acc_y", "acc_z")
    found = {each: [] for each in [recipe.extractor(), *recipe.augmenting_extractors(0)]}
    frame = Frame(recipe.channels, whole.rate_hz, 0, whole.samples[rows])
    observe([frame], lambda tick: [found[each].extend(each.push(tick)) for each in found])
    assert all(np.isfinite(windows[0].features).all() for windows in found.values())
    with pytest.raises(PrecordiaError, match=r"axes: .*list sensors or axes"):
        make_recipe(name, {"axes": "acc,mag"})


@pytest.mark.parametrize(("name", "parameters"), VARIANTS, ids=str)
def test_trains_exports_and_screens_live(name, parameters, tmp_path):
    cohort = cohort_of(valve_rows(2), tmp_path)
    card, network = train_model(name, parameters, cohort, PLAN, shared_context())
    assert card.training["export_difference"] < 1e-5
    write_bundle(tmp_path / "mine", card, network)
    results = Results([record("vhd/up03", 60, 90)], models=[load_model(tmp_path / "mine")])
    first, *later = results.of("screening")
    assert first["offset_s"] <= 22
    assert later
    assert 0 <= first["score"] <= 1


@pytest.mark.parametrize("classifier", ["tree", "forest", "mlp", "xgboost"])
def test_several_classes_are_searched_and_exported(classifier, tmp_path):
    rows = [row | {"grade": index % 3} for index, row in enumerate(valve_rows(3))]
    parameters = {"classifier": classifier, "voices": 2, "kept": 20}
    fitted, features = fitted_to(cohort_of(rows, tmp_path, "grade"), "cwt-features", parameters)
    assert fitted.estimator[-1].n_features_in_ <= 20
    assert fitted.predict(features).shape == (len(features), 3)
    assert export_difference(fitted, Runner(fitted.export()), features) < 1e-5


def test_the_papers_beat_cnn_fits_in_6_mb_and_a_wrong_export_is_caught(tmp_path):
    cohort = cohort_of(valve_rows(2), tmp_path)
    fitted, features = fitted_to(cohort, "beat-cnn", {"epochs": 1})
    network = fitted.export()
    assert features.shape[1:] == (6, 25, 120)
    assert 4.7e6 < len(network) < 6e6
    assert export_difference(fitted, Runner(network), features) < 1e-5
    other, _ = fitted_to(cohort, "beat-cnn", {"filters": 2, "epochs": 2})
    with pytest.raises(PrecordiaError, match="differs"):
        export_difference(other, Runner(network), features)


def test_yangs_cnn_has_the_papers_size():
    from precordia.models.recipes.motion.networks import yang_cnn

    network = yang_cnn(np.zeros((1, 1, 800, 600)), classes=1)
    weights = sum(layer.numel() for layer in network.parameters())
    assert weights == 5_800_248


def untrained_mobilenet(folder):
    from transformers import MobileNetV1Config, MobileNetV1Model

    MobileNetV1Model(
        MobileNetV1Config(depth_multiplier=0.25, initializer_range=0.3)
    ).save_pretrained(folder)
    scaling = {"image_mean": [0.5] * 3, "image_std": [0.5] * 3}
    (folder / "preprocessor_config.json").write_text(json.dumps(scaling))
    return str(folder)


def downloaded_resnet(_folder):
    from huggingface_hub import snapshot_download

    try:
        snapshot_download("microsoft/resnet-50", allow_patterns=["*.json", "*.safetensors"])
    except Exception as error:
        pytest.skip(f"microsoft/resnet-50 cannot be downloaded: {error}")
    return "microsoft/resnet-50"


@pytest.mark.parametrize("backbone", [untrained_mobilenet, downloaded_resnet])
def test_transfer_learning_exports_and_screens_live(backbone, tmp_path):
    transfer = {"network": "transfer", "backbone": backbone(tmp_path), "backbone_px": 32}
    cohort = cohort_of(valve_rows(2), tmp_path)
    card, network = train_model("cwt-image", SMALL_IMAGE | transfer, cohort, PLAN, shared_context())
    assert card.training["export_difference"] < 1e-4
    write_bundle(tmp_path / "mine", card, network)
    models = [load_model(tmp_path / "mine")]
    assert Results([record("vhd/up03", 60, 80)], models=models).of("screening")


@pytest.mark.parametrize("name", ["beat-bands", "beat-cnn", "cwt-features", "cwt-image", "sst-cnn"])
def test_a_sensor_off_the_chest_gives_no_window(name):
    worn = record("vhd/up03", 60, 100)
    samples = worn.samples.copy()
    samples[1:] = np.random.default_rng(0).normal(0, 0.01, samples[1:].shape)
    samples[3] += 9.8
    assert not windows_of(name, [replace(worn, samples=samples)])


def test_yangs_segments_need_no_ecg_and_skip_a_jolt():
    samples = record("vhd/cp57", 60, 110).samples[1:].copy()
    calm = windows_of("cwt-image", [Frame(MOTION, 256, 0, samples)])
    samples[2, 30 * 256 : 31 * 256] += 0.3 * np.sin(np.arange(256) / 8)
    jolted = windows_of("cwt-image", [Frame(MOTION, 256, 0, samples)])
    assert jolted
    assert [any(w.start_s <= 30 < w.end_s for w in found) for found in (calm, jolted)] == [
        True,
        False,
    ]


def test_band_energies_ignore_orientation_gain_and_frame_size():
    worn = record("vhd/up03", 60, 90)
    turn = Rotation.from_euler("z", 70, degrees=True).as_matrix()
    samples = np.vstack([worn.samples[:1], turn @ worn.samples[1:4], 0.5 * turn @ worn.samples[4:]])
    plain, turned = (
        {window.start_s: window.features for window in windows_of("beat-bands", frames)}
        for frames in ([worn], pieces(replace(worn, samples=samples), 97))
    )
    assert len(plain.keys() & turned.keys()) > 10
    for start_s in plain.keys() & turned.keys():
        np.testing.assert_allclose(plain[start_s], turned[start_s], atol=1e-2)


def test_a_sensor_too_slow_for_the_bands_gives_no_window():
    worn = record("vhd/up03", 60, 80)
    assert not windows_of("beat-bands", [replace(worn, rate_hz=128, samples=worn.samples[:, ::2])])


def test_each_piece_is_stretched_between_its_own_ends():
    ramp = np.arange(8, dtype=np.float32)
    assert stretched(ramp, 3).tolist() == [0, 3.5, 7]
    assert stretched(ramp, 3, np.array([0, 2, 8])).tolist() == [0, 0.5, 1, 2, 4.5, 7]
