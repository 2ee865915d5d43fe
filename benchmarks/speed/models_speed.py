"""How much faster than real time the analyzer runs with each model on, and the weights' size.

Shipped models run as they are. Every recipe runs at its default size, briefly fitted to made-up
labels: speed does not depend on what was learnt.
"""

from precordia.tests.support import harness  # isort: skip

import tempfile
from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from precordia.models import Model, load_model, shipped_models
from precordia.models.bundle import SHIPPED, Card, checksum, write_bundle
from precordia.models.recipes import RECIPES, make_recipe
from precordia.models.recipes.recipe import Window
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse, observe
from precordia.recordings import open_recording
from precordia.stream.events import Event
from precordia.training.fitting import fit_recipe
from precordia.training.fitting.examples import Examples

TRANSFER = {"network": "transfer", "backbone": "microsoft/resnet-50"}
VARIANTS = {name: (name, {}) for name in RECIPES.names()} | {
    "cwt-image, ResNet-50": ("cwt-image", TRANSFER)
}
STREAMS = {"motion": ("vhd/up03.hea", 120, 180), "sound": ("cinc2016/c0001.flac", 0, 30)}


def stream_for(channels: tuple[str, ...]) -> tuple[list[Event], float]:
    path, start_s, end_s = STREAMS["sound" if "pcg" in channels else "motion"]
    events = open_recording(harness.data(path)).events(start_s, end_s)
    return [replace(e, start_s=e.start_s - start_s) for e in events], end_s - start_s


def briefly_fitted(name: str, parameters: dict[str, Any], folder: Path) -> Model:
    brief = {"epochs": 1} if "epochs" in dict(make_recipe(name, {})) else {}
    recipe = make_recipe(name, parameters | brief)
    extractor = recipe.extractor()
    windows: list[Window] = []
    observe(stream_for(recipe.channels)[0], lambda tick: windows.extend(extractor.push(tick)))
    rows = np.arange(len(windows))
    examples = Examples(np.stack([w.features for w in windows]), rows % 2, rows, rows * 0, 2)
    network = fit_recipe(recipe, examples, 0).export()
    card = Card(
        recipe=name,
        parameters=recipe.model_dump(mode="json"),
        sha256=checksum(network),
        label="made up",
        classes=["0", "1"],
        threshold=0.5,
        evidence="exploratory",
    )
    write_bundle(folder, card, network)
    return load_model(folder)


def speeds(model: Model) -> tuple[float, float]:
    """Return the speed as a multiple of real time, with the model on and with none."""
    events, duration_s = stream_for(model.channels)
    topics = {message.subject for message in analyse(events, Analyzer(models=[model]))}
    harness.require({f"{model.card.recipe} gives a score": "screening" in topics})

    def run(*models: Model) -> None:
        deque(analyse(events, Analyzer(models=models)), maxlen=0)

    seconds = harness.race({"on": partial(run, model), "off": run}, rounds=3)
    return duration_s / seconds["on"], duration_s / seconds["off"]


def main() -> None:
    rows, targets = [], {}

    def measure(name: str, model: Model, least: int) -> None:
        on, off = speeds(model)
        rows.append((name, f"{on:.0f}×", f"{1000 / on - 1000 / off:.1f}"))
        targets[f"{name} at {least}× real time"] = on >= least

    for name in shipped_models():
        measure(f"{name} (shipped)", load_model(name), 100)
    for name, (recipe, parameters) in VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            measure(name, briefly_fitted(recipe, parameters, Path(folder)), 10)
    harness.print_table(("Model", "Whole analysis, × real time", "Model's ms per second"), rows)
    shipped_mb = sum(path.stat().st_size for path in SHIPPED.glob("*/*")) / 1e6
    print(f"Shipped bundles: {shipped_mb:.2f} MB")
    harness.require(targets | {"shipped weights under 12 MB": shipped_mb < 12})


if __name__ == "__main__":
    main()
