"""Every motion recipe on the same five folds of the valve patients, for each valve label.

Reduced to fit one core: see docs/models.md. Name some variants to run only those. Features and
finished folds are kept in `precordia-cache`, so an interrupted run resumes.
"""

from precordia.tests.support import harness  # isort: skip

import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from precordia.models.recipes import make_recipe
from precordia.training.cache import Cache
from precordia.training.cohort import Cohort
from precordia.training.features import RecordingFiles, TrainingContext, extract_windows
from precordia.training.manifest import LabelColumns, read_manifests
from precordia.training.runs import cross_validate
from precordia.training.scoring import Predictions, summarise
from precordia.training.tables import auc_text, figure
from precordia.training.validation import CrossValidation, Split, TrainingPlan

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
    windows_per_subject: int = 100
    labels: tuple[str, ...] = LABELS


IMAGE = {"height": 50, "width": 100, "epochs": 10}
TRANSFER = {"network": "transfer", "backbone": "microsoft/resnet-50", "backbone_px": 64}
SQUEEZED = {"units": 128, "epochs": 6}
BY_AXIS = {"orientation_free": False}
VARIANTS = {
    "beat-bands by axis": Variant("beat-bands", BY_AXIS),
    "beat-bands by axis, augmented": Variant("beat-bands", BY_AXIS | {"altered_copies": 2}),
    "beat-bands": Variant("beat-bands", {}),
    "beat-bands augmented": Variant("beat-bands", {"altered_copies": 2}),
    "beat-bands with intervals": Variant("beat-bands", {"intervals": True}),
    "beat-bands, sites balanced": Variant("beat-bands", {"balance_sites": True}),
    **{
        f"cwt-features {name}": Variant("cwt-features", {"classifier": name, "voices": 8}, 16)
        for name in ("tree", "forest", "mlp", "xgboost")
    },
    "cwt-features mlp, 4 voices": Variant("cwt-features", {"classifier": "mlp", "voices": 4}, 16),
    "beat-cnn narrow": Variant("beat-cnn", {"filters": 8, "epochs": 8, "learning_rate": 5e-4}, 24),
    "beat-cnn": Variant("beat-cnn", {"epochs": 10}, 24, LABELS[:1]),
    "cwt-image own": Variant("cwt-image", IMAGE, 16),
    "cwt-image transfer": Variant("cwt-image", IMAGE | TRANSFER | {"epochs": 20}, 8),
    "sst-cnn scg": Variant("sst-cnn", SQUEEZED | {"fusion": "scg"}, 20),
    "sst-cnn gcg": Variant("sst-cnn", SQUEEZED | {"fusion": "gcg"}, 20),
    "sst-cnn all": Variant("sst-cnn", SQUEEZED, 20),
}
CONTEXT = TrainingContext(RecordingFiles(), Cache(Path("precordia-cache")))


@cache
def cohort_for(label: str) -> Cohort:
    (entries,) = read_manifests([harness.data("vhd/manifest.csv")], LabelColumns([label]))
    starts_s = [(entry.start_s or 0) + SKIPPED_S for entry in entries]
    spans = zip(entries, starts_s, strict=True)
    return Cohort([replace(e, start_s=s, end_s=s + USED_S) for e, s in spans], label, ["0", "1"])


def four_classes() -> Cohort:
    """Yang's task: stenosis alone, or with the first of three other faults that a patient has."""
    others = ("mitral_regurgitation", "mitral_stenosis", "tricuspid_regurgitation")
    entries = []
    for index, entry in enumerate(cohort_for(LABELS[0]).entries):
        if entry.label == "1":
            name = next((other for other in others if cohort_for(other).labels[index]), "alone")
            entries.append(replace(entry, label=name, subject_label=name))
    return Cohort(entries, "second fault", ["alone", *others])


@cache
def held_out_windows(name: str) -> list[Predictions]:
    """For each label, every window as scored by the model of its fold."""
    if name == "sst-cnn all":  # its six networks are those of the other two fusions
        halves = zip(held_out_windows("sst-cnn scg"), held_out_windows("sst-cnn gcg"), strict=True)
        return [replace(scg, scores=(scg.scores + gcg.scores) / 2) for scg, gcg in halves]
    variant, plan = VARIANTS[name], TrainingPlan(threshold_folds=0)
    recipe = make_recipe(variant.recipe, variant.parameters)
    cohorts = [cohort_for(label) for label in variant.labels]
    windows = extract_windows(recipe, cohorts[0], CONTEXT, variant.windows_per_subject, plan.seed)
    return [
        CrossValidation(recipe, cohort, windows, plan, CONTEXT).out_of_fold() for cohort in cohorts
    ]


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def compare(names: Iterable[str]) -> None:
    print("Subject AUC: all patients / within site cp\n")
    print_row("Variant", "Scored", *LABELS)
    print_row(*["---"] * (2 + len(LABELS)))
    results = []
    for name in names:
        recipe = make_recipe(VARIANTS[name].recipe, {})
        scored = zip(held_out_windows(name), map(cohort_for, LABELS), strict=False)
        results = [summarise(cases, cohort, recipe, "") for cases, cohort in scored]
        first, *rest = [(result["subjects"], result["sites"]["cp"]) for result in results]
        cells = [" / ".join(figure(part, "auc") for part in pair) for pair in rest]
        print_row(name, first[0]["count"], " / ".join(map(auc_text, first)), *cells)
    for name, key in (("Site alone", "site_only_auc"), ("Age alone", "age_only_auc")):
        pairs = [(result["baselines"], result["sites"]["cp"]) for result in results]
        print_row(name, "", *(" / ".join(figure(part, key) for part in pair) for pair in pairs))


def show_leak() -> None:
    """Yang's own tasks and measure, with people kept apart and with Yang's split of segments."""
    print()
    print_row("Accuracy per window", "Folds of subjects", "Folds of segments (leaky)")
    print_row(*["---"] * 3)
    for name, cohort in (
        ("cwt-features xgboost", cohort_for(LABELS[0])),
        ("cwt-features xgboost", four_classes()),
        ("cwt-image own", cohort_for(LABELS[0])),
    ):
        variant, accuracies = VARIANTS[name], []
        recipe = make_recipe(variant.recipe, variant.parameters)
        for split in (Split.SUBJECTS, Split.SEGMENTS):
            plan = TrainingPlan(
                split, threshold_folds=0, windows_per_subject=variant.windows_per_subject
            )
            windows = cross_validate(recipe, cohort, plan, CONTEXT).scores["cross_validation"][
                "windows"
            ]
            accuracies.append(figure(windows.get("classes", windows), "accuracy"))
        print_row(f"{name}, {cohort.label}", *accuracies)


if __name__ == "__main__":
    compare(sys.argv[1:] or VARIANTS)
    if not sys.argv[1:]:
        show_leak()
