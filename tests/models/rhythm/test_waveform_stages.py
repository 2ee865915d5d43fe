"""The waveform classifier and the AF detector, with the shipped weights, on held-out records."""

import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from precordia.models.rhythm.atrial import AtrialFibrillationDetector
from precordia.models.rhythm.networks import WEIGHTS, load_network
from precordia.models.rhythm.ventricular import VerdictSmoother, WaveformClassifier
from precordia.stream.ecg.conditioning import EcgConditioner
from precordia.stream.ecg.rpeaks import RPeakDetector
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.needs import shared
from precordia.training.rhythm.datasets import Databases

STRAP_HZ = 130
OTHER, NOISE, _, VT, VF = np.eye(5).tolist()


def strap(database, name, start_s, end_s):
    """An excerpt at the rate of a Polar H10."""
    record = Databases(shared(f"data/{database}").parent).record(database, name)
    rate_hz = round(record.rate_hz)
    excerpt = np.nan_to_num(record.leads_mv[0, start_s * rate_hz : end_s * rate_hz])
    return resample_poly(excerpt, STRAP_HZ, rate_hz, padtype="line")


def deceptive(name):
    path = shared(f"data/deceptive/{name}.csv")
    with path.open() as file:
        rate_hz = float(file.readline().split()[2])
    return np.genfromtxt(path, delimiter=",", skip_header=2, usecols=0), rate_hz


class Monitor:
    def __init__(self, rate_hz=STRAP_HZ):
        self.ecg, self.r_peaks = EcgConditioner(rate_hz), RPeakDetector(rate_hz)
        self.classifier = WaveformClassifier(self.ecg)
        self.detector = AtrialFibrillationDetector(self.ecg)
        self.waveform, self.atrial = [], []

    def feed(self, samples, chunk=73):
        for first in range(0, len(samples), chunk):
            part = samples[first : first + chunk]
            self.waveform += self.classifier.push(self.ecg.push(part))
            verdicts = (self.detector.push(self.ecg.index_of(p)) for p in self.r_peaks.push(part))
            self.atrial += filter(None, verdicts)
        return self

    def rhythms(self, after_s=0):
        return {verdict.rhythm for verdict in self.waveform if verdict.time_s > after_s}

    def af_share(self):
        return np.mean([v.is_fibrillation for v in self.atrial if v.is_fibrillation is not None])


@pytest.mark.parametrize("gain", [1, -1, 0.02, 300])
def test_an_arrest_is_named_within_ten_seconds_at_any_gain(gain):
    # The reference marks the onset of cu11's fibrillation at 371 s.
    verdicts = Monitor().feed(gain * strap("cudb", "cu11", 341, 420)).waveform
    named = [verdict for verdict in verdicts if verdict.is_ventricular]
    assert 30 < named[0].time_s <= 40
    assert named[0].onset_s == pytest.approx(30, abs=3)
    assert named == verdicts[-len(named) :]
    assert {verdict.onset_s for verdict in named} == {named[0].onset_s}


def test_a_sawtooth_without_complexes_is_flutter():
    samples, rate_hz = deceptive("flutter_no_qrs")
    assert Monitor(rate_hz).feed(samples).rhythms(after_s=40) == {"ventricular_fibrillation"}


@pytest.mark.parametrize(
    "name",
    [
        "arrest_pump",
        "bigeminy",
        "ecg_steps",
        "glitch",
        "hum_clipped",
        "leadoff_walk",
        "p_waves_only_gap_at_onset",
        "pacer_no_capture",
        "standstill_1_lost_per_3s",
    ],
)
def test_standstill_and_artefact_are_not_ventricular(name):
    samples, rate_hz = deceptive(name)
    monitor = Monitor(rate_hz).feed(samples)
    assert monitor.waveform
    assert not any(verdict.is_ventricular for verdict in monitor.waveform)


@pytest.mark.parametrize("name", ["111", "212", "217", "210"])
def test_wide_paced_and_fast_rhythms_are_readable_and_not_ventricular(name):
    assert Monitor().feed(strap("mitdb", name, 0, 90)).rhythms() == {"other"}


def test_electrode_noise_is_noise_and_not_af():
    monitor = Monitor().feed(strap("nstdb", "em", 1500, 1620))
    assert np.mean([verdict.rhythm == "noise" for verdict in monitor.waveform]) > 0.9
    assert not any(verdict.is_fibrillation for verdict in monitor.atrial)


@pytest.mark.parametrize(
    ("level", "rhythm"), [(0.0, "noise"), (-3.8, "noise"), (np.nan, "unknown"), (np.inf, "unknown")]
)
def test_a_flat_or_lost_signal(level, rhythm):
    assert Monitor().feed(np.full(20 * STRAP_HZ, level)).rhythms() == {rhythm}


@pytest.mark.parametrize("gain", [1, -0.05])
def test_af_is_named_within_fifteen_seconds(gain):
    monitor = Monitor().feed(gain * strap("mitdb", "221", 0, 120))
    assert next(verdict.time_s for verdict in monitor.atrial if verdict.is_fibrillation) < 15
    assert monitor.af_share() > 0.9


def test_lost_packets_do_not_turn_sinus_rhythm_into_af():
    samples = strap("mitdb", "103", 0, 120)
    for first in np.random.default_rng(0).integers(len(samples), size=25):
        samples[first : first + 73] = np.nan
    assert Monitor().feed(samples).af_share() == 0


def test_af_is_not_judged_from_beats_before_a_long_gap():
    gap = np.full(60 * STRAP_HZ, np.nan)
    samples = np.r_[strap("mitdb", "221", 0, 60), gap, strap("mitdb", "103", 0, 30)]
    after = [v.is_fibrillation for v in Monitor().feed(samples).atrial if v.time_s > 100]
    assert (after[0], after[-1]) == (None, False)
    assert True not in after


@pytest.fixture(scope="module")
def eventful():
    gap = np.full(3 * STRAP_HZ, np.nan)
    samples = np.r_[strap("mitdb", "221", 0, 25), gap, strap("cudb", "cu11", 365, 385)]
    return samples, Monitor().feed(samples)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(chunk=st.integers(3, 2000), cut=st.integers(0, 6000))
def test_neither_chunk_size_nor_pickling_changes_a_verdict(eventful, chunk, cut):
    samples, expected = eventful
    state = pickle.dumps(Monitor().feed(samples[:cut], chunk))
    assert len(state) < 250_000
    resumed = pickle.loads(state).feed(samples[cut:], chunk)
    assert repr(resumed.waveform) == repr(expected.waveform)
    assert repr(resumed.atrial) == repr(expected.atrial)


def test_a_chunk_longer_than_the_history_is_refused():
    with pytest.raises(PrecordiaError, match="longer than the history"):
        Monitor().feed(np.zeros(60 * STRAP_HZ), chunk=60 * STRAP_HZ)


def smoothed(*windows):
    smoother = VerdictSmoother(4, 0.75, 4, 10, 0.7, 0.35)
    return "".join(smoother.push(w)[0].removeprefix("ventricular_")[0] for w in windows)


def test_an_episode_needs_several_windows_and_survives_a_shock():
    assert smoothed(OTHER, VF, VF, OTHER, OTHER, OTHER) == "oooooo"
    assert smoothed(*[VF] * 3, *[NOISE] * 3, *[None] * 3, VF, *[OTHER] * 4) == "oo" + "f" * 11 + "o"


def test_an_episode_does_not_outlive_its_signal():
    assert smoothed(*[VF] * 3, *[None] * 10) == "oo" + "f" * 10 + "u"


def test_tachycardia_becomes_fibrillation_only_if_that_lasts():
    assert smoothed(*[VT] * 6, VF, VT) == "oo" + "t" * 6
    assert smoothed(*[VT] * 6, *[VF] * 6).endswith("tff")


@pytest.mark.parametrize(
    ("file", "cause"), [("atrial.onnx", "checksum"), ("atrial.json", "not a network's card")]
)
def test_damaged_weights_are_refused(tmp_path, file, cause):
    folder = shutil.copytree(WEIGHTS, tmp_path / "weights")
    (folder / file).write_text("[]")
    with pytest.raises(PrecordiaError, match=cause):
        load_network("atrial", folder)
