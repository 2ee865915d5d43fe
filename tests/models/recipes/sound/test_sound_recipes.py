"""Each recipe trains on real children, exports, matches, and screens from its bundle."""

import csv
from itertools import islice

import numpy as np
import pytest
from scipy.signal import spectrogram

from precordia.models import load_model
from precordia.models.bundle import write_bundle
from precordia.models.recipes import make_recipe
from precordia.models.recipes.sound.spectral import beat_spectrum, spectrogram_band
from precordia.monitor.analysis.offline import observe
from precordia.tests.support.analysis import Results
from precordia.tests.support.cohorts import cohort_of, shared_context
from precordia.tests.support.needs import shared
from precordia.tests.support.sounds import heard, heart_sound
from precordia.training.runs import train_model
from precordia.training.validation import TrainingPlan

NORMAL = "cinc2016/a0007"
VARIANTS = [
    ("murmur", {}, (16, 224)),
    ("sound-stft", {}, (1, 60, 151)),
    ("sound-fft", {"method": "mlp"}, (1600,)),
    ("sound-fft", {"method": "forest", "trees": 5}, (1600,)),
    ("sound-fft", {"method": "beat-mlp"}, (241,)),
]


def murmur_rows(each):
    manifest = shared("data/circor/manifest.csv")
    rows = list(csv.DictReader(manifest.read_text().splitlines()))
    for label in "01":
        alike = (row for row in rows if row["murmur"] == label and row["position"] == "PV")
        yield from (row | {"path": manifest.parent / row["path"]} for row in islice(alike, each))


def windows_of(name, parameters, frame):
    extractor, found = make_recipe(name, parameters).extractor(), []
    observe([frame], lambda tick: found.extend(extractor.push(tick)))
    return found


@pytest.mark.parametrize(("name", "parameters"), [v[:2] for v in VARIANTS], ids=str)
def test_trains_exports_and_screens_live(name, parameters, tmp_path):
    cohort = cohort_of(list(murmur_rows(6)), tmp_path, "murmur")
    plan = TrainingPlan(folds=2, threshold_folds=0, windows_per_subject=2)
    card, network = train_model(name, parameters | {"epochs": 2}, cohort, plan, shared_context())
    assert card.training["export_difference"] < 1e-4
    write_bundle(tmp_path / "mine", card, network)
    results = Results([heard(heart_sound(NORMAL))], models=[load_model(tmp_path / "mine")])
    assert 0 <= results.of("screening")[-1]["score"] <= 1


@pytest.mark.parametrize(("name", "parameters", "shape"), VARIANTS, ids=str)
def test_eight_seconds_give_features_of_the_right_size_at_any_gain(name, parameters, shape):
    sound = heart_sound(NORMAL)[:16_000]
    loud, soft = (windows_of(name, parameters, heard(gain * sound))[-1] for gain in (1, 2**-20))
    assert loud.features.shape == shape
    np.testing.assert_allclose(loud.features, soft.features, atol=1e-3)


@pytest.mark.parametrize("name", ["sound-stft", "sound-fft"])
def test_a_stethoscope_too_slow_for_the_papers_band_gives_no_window(name):
    assert not windows_of(name, {}, heard(heart_sound(NORMAL), 1000))


def test_the_spectrogram_is_the_papers():
    sound = heart_sound(NORMAL)[:8000]
    hz, _, power = spectrogram(sound.astype(float), 2000, "hann", 500, 450, detrend=False)
    expected = np.log10((power - power.min()) / power.max() + 1e-12)[(hz >= 640) & (hz <= 876)]
    assert np.quantile(np.abs(spectrogram_band(sound)[0] - expected), 0.99) < 0.01


def test_the_beat_spectrum_is_of_the_loudest_half_second():
    times_s = np.arange(4000) / 2000
    sound = np.where(
        abs(times_s - 1.3) < 0.25,
        np.sin(2 * np.pi * 700 * times_s),
        0.8 * np.sin(2 * np.pi * 800 * times_s),
    )
    assert 640 + beat_spectrum(sound).argmax() * 2000 / 2048 == pytest.approx(700, abs=1.5)
