import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from precordia.tests.support.needs import shared
from precordia.tests.support.records import record, reference_beats_s
from precordia.tests.support.warping import after_valve_replacement

FLAGS = ("--rate", 512, "--map", "ecg=lead", "--map", "acc_z=chest")


def write(path, frame):
    columns = np.nan_to_num(frame.samples[[0, 3]].T, nan=9.8)
    np.savetxt(path, columns, "%.4f", ",", header="lead,chest", comments="")
    return path


def percent_of(label, output):
    """A row's change in percent, and the ends of its interval."""
    line = next(line for line in output.splitlines() if line.startswith(label))
    return [float(number) for number in re.findall(r"[-+][\d.]+", line)[-3:]]


def test_the_papers_change_is_printed_and_plotted(precordia, tmp_path):
    frame = record("vhd/up28", 0, 60)
    warped = after_valve_replacement(frame, reference_beats_s("vhd/up28"), pep_ms=55, lvet_ms=339)
    paths = write(tmp_path / "<b>&.csv", frame), write(tmp_path / "after.csv", warped)
    status, output, _ = precordia("compare", *paths, *FLAGS)

    assert status == 0
    assert re.match(
        r"Allowing for heart rate, the ejection time \(LVET\) is \d+ ms \(1\d%\) shorter", output
    )
    value, low, high = percent_of("LVET (ms)", output)
    assert value == pytest.approx(-12.6, abs=1)
    assert -15 < low < value < high < -10
    assert percent_of("PEP/LVET", output)[0] == pytest.approx(30.2, abs=6)
    _, low, high = percent_of("Heart rate", output)
    assert low < 0 < high

    plot = ElementTree.parse(tmp_path / "<b>&-vs-after.svg")
    words = " ".join(plot.getroot().itertext())
    assert "Before: <b>&.csv" in words
    assert f"−{-value:.1f} [" in words
    assert len(plot.findall(".//{*}polyline")) == 2


def test_half_a_minute_is_enough_and_far_apart_rates_are_pointed_out(precordia, tmp_path):
    paths = (shared(f"data/senssmarttech/s02_{state}_1.edf") for state in ("rest", "exercised"))
    status, output, _ = precordia("compare", *paths, "--out", "plots/s02.svg")
    assert status == 0
    assert percent_of("TST (ms)", output)[2] < -20
    assert "far apart" in output
    assert (tmp_path / "plots" / "s02.svg").exists()


@pytest.mark.parametrize("person", ["s06", "s08", "s14"])
def test_an_unchanged_heart_gets_no_star_and_the_values_of_analyze(precordia, tmp_path, person):
    paths = [shared(f"data/senssmarttech/{person}_rest_{take}.edf") for take in (1, 2)]
    status, output, _ = precordia("compare", *paths)
    assert status == 0
    assert not re.search(r"\*$", output, re.MULTILINE)
    precordia("analyze", paths[0], "--out", "results")
    summary = json.loads((tmp_path / "results" / paths[0].stem / "summary.json").read_text())
    for name in ("PEP", "LVET", "TST"):
        value_ms = summary[f"{name.lower()}_ms"]
        shown = re.search(rf"^{name} \(ms\) +(\S+)", output, re.MULTILINE)[1]
        assert shown == ("n/a" if value_ms is None else f"{value_ms:.0f}")


def test_what_cannot_be_compared_is_one_line_and_no_plot(precordia, tmp_path):
    short = write(tmp_path / "short.csv", record("vhd/up28", 0, 8))
    ecg_only = shared("data/mitdb/100.hea")
    for arguments, cause in (
        ((short, short, *FLAGS), "short.csv: too little clean signal"),
        ((ecg_only, ecg_only), "100.hea: time intervals need ecg and acc_z"),
        ((short, "absent.csv", *FLAGS), "absent.csv"),
        ((short, short, *FLAGS, "--out", short), "should end in .svg"),
    ):
        status, output, errors = precordia("compare", *arguments)
        assert (status, output, errors.count("\n")) == (2, "", 1)
        assert cause in errors
    assert list(tmp_path.iterdir()) == [short]
