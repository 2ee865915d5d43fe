"""`precordia.analyze`."""

import doctest
import json
import subprocess
import sys

import matplotlib
import neurokit2
import numpy as np
import pytest
import wfdb

import precordia
from precordia.cli.analyze import analyze as command
from precordia.monitor.alarms import rules
from precordia.notebook import analysis
from precordia.recordings import arrays, reader
from precordia.stream import PrecordiaError
from precordia.stream.rhythm.hrv_measures import hrv_measures
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record, reference_beats_s

matplotlib.use("agg")


def test_importing_the_package_loads_no_numerical_library():
    code = (
        "import sys, precordia; assert 'numpy' not in sys.modules and 'analyze' in dir(precordia)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("module", [analysis, arrays, reader, rules], ids=lambda m: m.__name__)
def test_the_docstrings_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


def test_a_file_gives_what_the_command_does(tmp_path):
    path = shared("data/brought/apple_de.csv")
    command([path], tmp_path)
    result = precordia.analyze(path)
    assert result.summary == json.loads((tmp_path / "apple_de/summary.json").read_text())
    assert result.beats.rr_s.mean() == pytest.approx(60 / 74, abs=0.01)
    assert str(result.vitals.time[0]) == "2024-01-15 08:00:01+00:00"
    assert (len(result.intervals.lvet_ms), len(result.alerts.kind), result.marks) == (0, 0, {})
    assert "Mean heart rate: 74 bpm" in repr(result)


def test_whole_arrays_give_time_intervals_the_mean_beat_and_a_plot():
    frame = record("vhd/up03", 60, 100)
    ecg, acc, gyro = 1000 * frame.samples[0], frame.samples[1:4].T, frame.samples[4:]
    result = precordia.analyze(ecg=ecg, acc=acc, gyro=gyro, rate_hz=frame.rate_hz)
    lvet_ms = 1000 * (result.marks["aortic_closing"] - result.marks["aortic_opening"])
    assert lvet_ms == pytest.approx(result.intervals.lvet_ms.median(), abs=15)
    assert result.ensemble.time_s.max() > result.marks["aortic_closing"]
    assert "uV is assumed" in result._repr_html_()
    labels = [axes.get_ylabel() for axes in result.plot().axes]
    assert (labels[0], labels[-1], len(labels)) == ("ecg (mV)", "Mean beat", 6)


def test_too_little_signal_gives_empty_tables_and_no_exception():
    result = precordia.analyze(ecg=np.zeros(100), rate_hz=250)
    assert (len(result.beats), result.hrv["sdnn_ms"], len(result.plot().axes)) == (0, None, 2)
    assert "Not enough data" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "either a path, or arrays"),
        ({"path": np.zeros(9)}, "arrays by name"),
        ({"path": 5}, "either a path, or arrays"),
        ({"ecg": np.zeros(9), "rate_hz": "250"}, "rate_hz must be a number"),
        ({"ecg": np.zeros(9), "rate_hz": 250, "mapping": {"ecg": "1:uV"}}, "leave it out"),
        ({"rr": [70, 72, 71] * 20}, "holds no RR intervals"),
        ({"ecg": np.zeros(9)}, "ecg needs its samples per second"),
        ({"ecg": np.zeros(9), "rate_hz": 50}, "at least 100 are needed.*give rate_hz"),
        ({"ecg": np.zeros((2, 9)), "rate_hz": 250}, "must be one series"),
        ({"acc": ["a"], "rate_hz": 250}, "must be an array of numbers"),
    ],
)
def test_wrong_arguments_are_named(arguments, cause):
    with pytest.raises(PrecordiaError, match=cause):
        precordia.analyze(**arguments)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["112", "122"])
def test_hrv_agrees_with_neurokit(name):
    times_s = reference_beats_s(f"mitdb/{name}")[50:850].round(3)
    rr_s = np.diff(times_s, prepend=np.nan)
    ours = hrv_measures(times_s, rr_s, np.ones(len(rr_s), bool))
    peaks = np.round(1000 * times_s).astype(int)
    theirs = neurokit2.hrv_time(peaks, 1000)
    theirs = theirs.join(neurokit2.hrv_frequency(peaks, 1000, normalize=False)).iloc[0]
    theirs["HRV_SD1"] = theirs["HRV_SDSD"] / 2**0.5  # Its own function for these takes seconds.
    theirs["HRV_SD2"] = (2 * theirs["HRV_SDNN"] ** 2 - theirs["HRV_SD1"] ** 2) ** 0.5
    close = {"mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "sdsd_ms": "SDSD"}
    close |= {"pnn50": "pNN50", "pnn20": "pNN20", "sd1_ms": "SD1", "sd2_ms": "SD2"}
    close |= {"triangular_index": "HTI"}
    # The spectra differ in their segments. That changes VLF too much to compare.
    spectral = {"lf_ms2": "LF", "hf_ms2": "HF", "lf_hf_ratio": "LFHF"}
    for names, tolerance in ((close, 0.01), (spectral, 0.15)):
        expected = {key: theirs[f"HRV_{other}"] for key, other in names.items()}
        assert {key: ours[key] for key in names} == pytest.approx(expected, rel=tolerance)


def test_each_band_holds_the_power_of_its_own_wave():
    times_s, rr_s = [0.0], [np.nan]
    while times_s[-1] < 600:
        waves = np.sin(2 * np.pi * np.array([0.02, 0.1, 0.25]) * times_s[-1])
        rr_s.append(0.8 + waves @ (0.03, 0.02, 0.01))
        times_s.append(times_s[-1] + rr_s[-1])
    hrv = hrv_measures(np.array(times_s), np.array(rr_s), np.ones(len(rr_s), bool))
    powers = [hrv[f"{band}_ms2"] for band in ("vlf", "lf", "hf")]
    assert powers == pytest.approx([30**2 / 2, 20**2 / 2, 10**2 / 2], rel=0.05)


def test_hrv_leaves_out_ectopic_beats_and_is_not_given_in_fibrillation():
    rr_s = 0.8 + 0.02 * np.sin(np.arange(200) * 2 * np.pi / 5)  # 20 ms at 0.25 Hz is 200 ms².
    rr_s[100:102] = 0.5, 1.1
    hrv = precordia.analyze(rr=rr_s).hrv
    assert (hrv["sdnn_ms"], hrv["vlf_ms2"]) == (pytest.approx(200**0.5, rel=0.02), None)
    assert hrv["hf_ms2"] == pytest.approx(200, rel=0.15)
    marks = wfdb.rdann(str(shared("data/afdb") / "07162"), "qrs", sampto=60_000)
    assert precordia.analyze(rr=np.diff(marks.sample) / 250).hrv["rmssd_ms"] is None
