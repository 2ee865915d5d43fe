import json
import shutil
import subprocess
import sys

import pytest

from precordia.models import load_model, shipped_models
from precordia.models.bundle import SHIPPED, checksum
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.needs import shared


@pytest.fixture
def bundle(tmp_path):
    return shutil.copytree(SHIPPED / "aortic_stenosis", tmp_path / "mine")


def edit_card(bundle, **changes):
    path = bundle / "card.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def replace_network(bundle, content):
    (bundle / "model.onnx").write_bytes(content)
    edit_card(bundle, sha256=checksum(content))


DAMAGE = {
    "checksum": lambda b: (b / "model.onnx").write_bytes((b / "model.onnx").read_bytes()[:-9]),
    "model.onnx: missing": lambda b: (b / "model.onnx").unlink(),
    "card.json: missing": lambda b: (b / "card.json").unlink(),
    "not JSON": lambda b: (b / "card.json").write_bytes(b'{"recipe": \xff'),
    "no format_version": lambda b: (b / "card.json").write_text("[1]"),
    "format 2 is newer": lambda b: edit_card(b, format_version=2, threshold="changed"),
    "unknown recipe 'tea-leaves'": lambda b: edit_card(b, recipe="tea-leaves"),
    "no parameter 'colour'": lambda b: edit_card(b, parameters={"colour": 1}),
    "threshold": lambda b: edit_card(b, threshold=float("nan")),
    "evidence": lambda b: edit_card(b, evidence="certain"),
    "the classes": lambda b: edit_card(b, classes=["a", "b", "c"]),
    "cannot be run": lambda b: replace_network(b, b"not a network"),
    "neither a bundle folder nor a shipped model": shutil.rmtree,
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_one_line_that_names_the_bundle(bundle, cause, capfd):
    DAMAGE[cause](bundle)
    with pytest.raises(PrecordiaError, match=cause) as raised:
        load_model(bundle)
    assert str(bundle) in str(raised.value)
    assert "\n" not in str(raised.value)
    assert capfd.readouterr().err == ""


def test_the_folder_gives_a_name_that_is_safe_in_a_topic(bundle):
    assert load_model(bundle.rename(bundle.with_name('ward #3 + "new"'))).name == "ward_3_new"


def test_shipped_models_are_small_credited_and_scored_by_subject():
    assert "aortic_stenosis" in shipped_models()
    assert sum(path.stat().st_size for path in SHIPPED.glob("*/*")) < 12e6
    for card in (load_model(name).card for name in shipped_models()):
        assert card.data
        assert "not stated" not in [
            source[key] for source in card.data for key in ("credit", "licence")
        ]
        assert "LEAKY" not in card.scores["cross_validation"]["method"]
        assert card.training["export_difference"] < 1e-3


SERVE = """
import sys
from precordia.recordings import open_recording
from precordia.models import load_model, shipped_models
from precordia.models.recipes import RECIPES, make_recipe
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse

events = list(open_recording(sys.argv[1]).events(60, 90))
list(analyse(events))
analyzer = Analyzer(models=[load_model(name) for name in shipped_models()])
loaded = {name for name in sys.modules if name.startswith(("precordia", "scipy.signal"))}
topics = {message.topic for event in events for message in analyzer.push(event)}
assert "precordia/patient/screening/aortic_stenosis" in topics, topics
assert loaded == {name for name in sys.modules if name.startswith(("precordia", "scipy.signal"))}
for name in RECIPES.names():
    make_recipe(name, {}).extractor()
print(*sys.modules)
"""


def test_serving_imports_no_training_library_and_starts_no_telemetry(tmp_path):
    command = [sys.executable, "-c", SERVE, shared("data/vhd/up03.hea")]
    bare = {"HOME": str(tmp_path)}
    served = subprocess.run(command, capture_output=True, text=True, timeout=300, env=bare)
    assert served.returncode == 0, served.stderr
    imported = set(served.stdout.split())
    assert "onnxruntime" in imported
    assert not imported & {"torch", "sklearn", "xgboost", "onnx", "transformers"}
    assert not list(tmp_path.iterdir())  # onnxruntime's telemetry keeps its id and queue there
