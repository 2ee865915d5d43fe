import json
import shutil

import pytest
import soundfile

from precordia.tests.support.needs import shared
from precordia.tests.support.web import as_toml, episode, simulated

NO_MURMUR = "No murmur heard; this does not rule out valve disease"


def sound(name):
    return shared(f"data/cinc2016/{name}.flac")


def test_four_files_give_a_dated_sheet_beside_the_earlier_one(precordia, tmp_path):
    status, output, _ = precordia("listen", *[sound("c0003")] * 4, "--date", "2020-03-01")
    assert (status, output.splitlines()[0]) == (0, f"{NO_MURMUR}.")

    named = {"x_MV.flac": sound("c0003"), "x_AV.flac": sound("c0026")}
    named["Pulmonary.wav"] = shared("data/deceptive/counting.wav")
    status, output, _ = precordia("listen", *(shutil.copy(named[n], tmp_path / n) for n in named))
    assert output.startswith(
        "Murmur heard at the aortic position. The pulmonary and tricuspid positions could not be"
    )
    _, latest = sorted((tmp_path / "examinations").iterdir())
    positions = json.loads((latest / "examination.json").read_text())["positions"]
    assert [each["positive"] for each in positions.values()] == [True, None, False]
    assert positions["mitral"]["heart_rate_bpm"] == pytest.approx(66, abs=3)
    assert soundfile.info(latest / "aortic.wav").duration == pytest.approx(30, abs=0.1)
    sheet = (latest / "sheet.html").read_text()
    assert (sheet.count("<audio"), sheet.count("<image")) == (7, 7)
    assert f"2020-03-01 00:00: {NO_MURMUR}" in sheet


def test_a_patients_stethoscope_is_guided_through_the_positions(precordia, tmp_path):
    patient = simulated("a", channels="pcg", speed=50, events=[episode("murmur", 64, 60)])
    (tmp_path / "config.toml").write_text(as_toml([patient | {"name": "<b>Ann"}]))
    status, output, _ = precordia("listen", "--patient", "a")
    assert status == 0
    assert output.count("heard clearly") == 4
    assert "Murmur heard at the mitral position." in output
    (sheet,) = tmp_path.glob("precordia-data/examinations/a/*/sheet.html")
    assert "&lt;b&gt;Ann (a)" in sheet.read_text()


def test_a_damaged_earlier_examination_does_not_stop_a_new_one(precordia, tmp_path):
    path = shutil.copy(sound("c0003"), tmp_path / "mitral.flac")
    for damaged in ("mitral.wav", "examination.json", None):
        assert precordia("listen", path, "--date", "2020-03-01")[0] == 0
        for file in tmp_path.glob(f"examinations/*/{damaged}"):
            file.write_text("{")
    assert len(list(tmp_path.glob("examinations/*/sheet.html"))) == 3


def test_what_cannot_be_examined_is_one_line_and_stores_nothing(precordia, tmp_path):
    heart = sound("c0003")
    for arguments, cause in (
        ((), "give four files, or --input"),
        ((heart, heart), "in the order aortic"),
        ((heart, heart, heart, "absent.wav"), "absent.wav"),
        ((heart, heart, heart, shared("data/mitdb/100.hea")), "100.hea: it has no heart sound"),
        ((*[heart] * 4, "--date", "0001-01-01"), "--date: the year"),
        ((*[heart] * 4, "--out", heart), "cannot be written"),
    ):
        status, output, errors = precordia("listen", *arguments)
        assert (status, output, errors.count("\n")) == (2, "", 1)
        assert cause in errors
    assert not list(tmp_path.iterdir())
