"""Every motion recipe on the same five folds of the valve patients, for each valve label.

Reduced to fit one core: see docs/models.md. Name some variants to run only those. Features and
finished folds are kept in `precordia-cache`, so an interrupted run resumes.
"""

import harness  # isort: skip

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from precordia.models.recipes import make_recipe
from precordia.models.training.cache import Cache
from precordia.models.training.cohort import Cohort
from precordia.models.training.features import Workshop, extract_windows
from precordia.models.training.scoring import summarise
from precordia.models.training.tables import auc_text, figure
from precordia.models.training.validation import Plan, Validation
from precordia.monitor.training.manifest import Columns, read_manifests
from precordia.monitor.training.recordings import RecordingFiles

sys.path.pop(0)  # or transformers takes kernels.py, here, for a library of that name

LABELS = (
    "aortic_stenosis",
    "aortic_regurgitation",
    "mitral_stenosis",
    "mitral_regurgitation",
    "tricuspid_regurgitation",
)
SKIPPED_S, USED_S = 60, 150


class Variant(NamedTuple):
    recipe: str
    parameters: dict[str, Any]
    windows_per_subject: int


IMAGE = {"height": 50, "width": 100, "epochs": 8}
TRANSFER = {"network": "transfer", "backbone": "microsoft/resnet-50", "backbone_px": 64}
SQUEEZED = {"units": 128, "epochs": 5}
VARIANTS = {
    "beat-cnn": Variant("beat-cnn", {"filters": 8, "epochs": 8, "learning_rate": 5e-4}, 24),
    **{
        f"cwt-features {name}": Variant("cwt-features", {"classifier": name, "voices": 8}, 16)
        for name in ("tree", "forest", "mlp", "xgboost")
    },
    "cwt-image own": Variant("cwt-image", IMAGE, 16),
    "cwt-image transfer": Variant("cwt-image", IMAGE | TRANSFER | {"epochs": 20}, 8),
    "sst-cnn scg": Variant("sst-cnn", SQUEEZED | {"fusion": "scg"}, 20),
    "sst-cnn gcg": Variant("sst-cnn", SQUEEZED | {"fusion": "gcg"}, 20),
    "sst-cnn all": Variant("sst-cnn", SQUEEZED, 20),
    "beat-bands by axis": Variant("beat-bands", {"orientation_free": False}, 100),
    "beat-bands by axis, augmented": Variant(
        "beat-bands", {"orientation_free": False, "altered_copies": 2}, 100
    ),
    "beat-bands": Variant("beat-bands", {}, 100),
    "beat-bands augmented": Variant("beat-bands", {"altered_copies": 2}, 100),
    "beat-bands with intervals": Variant("beat-bands", {"intervals": True}, 100),
    "beat-bands, sites balanced": Variant("beat-bands", {"balance_sites": True}, 100),
}


def cohort_for(label: str) -> Cohort:
    (entries,) = read_manifests([harness.data("vhd/manifest.csv")], Columns([label]))
    starts_s = [(entry.start_s or 0) + SKIPPED_S for entry in entries]
    spans = zip(entries, starts_s, strict=True)
    return Cohort([replace(e, start_s=s, end_s=s + USED_S) for e, s in spans], label, ["0", "1"])


def summaries(variant: Variant, cohorts: list[Cohort]) -> list[dict[str, Any]]:
    workshop = Workshop(RecordingFiles(), Cache(Path("precordia-cache")))
    recipe = make_recipe(variant.recipe, variant.parameters)
    plan = Plan(threshold_folds=0)
    windows = extract_windows(recipe, cohorts[0], workshop, variant.windows_per_subject, plan.seed)
    return [
        summarise(
            Validation(recipe, cohort, windows, plan, workshop).out_of_fold(), cohort, recipe, ""
        )
        for cohort in cohorts
    ]


def print_row(name: str, cells: list[str]) -> None:
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    cohorts = [cohort_for(label) for label in LABELS]
    print("Subject AUC: all patients / within site cp, with 95% intervals for the first label\n")
    print_row("Variant", ["Scored", *LABELS])
    print_row("---", ["---"] * (1 + len(LABELS)))
    results = []
    for name in sys.argv[1:] or VARIANTS:
        results = summaries(VARIANTS[name], cohorts)
        pairs = [(result["subjects"], result["sites"]["cp"]) for result in results]
        cells = [" / ".join(figure(part, "auc") for part in pair) for pair in pairs[1:]]
        print_row(name, [str(pairs[0][0]["count"]), " / ".join(map(auc_text, pairs[0])), *cells])
    for name, key in (("Site alone", "site_only_auc"), ("Age alone", "age_only_auc")):
        pairs = [(result["baselines"], result["sites"]["cp"]) for result in results]
        print_row(name, ["", *(" / ".join(figure(part, key) for part in pair) for pair in pairs)])


if __name__ == "__main__":
    main()
