"""Every motion recipe on the same five folds of the valve patients, for each valve label.

The recipes are reduced in size to run on one core. Name some variants to run only those. Features
and finished folds are kept in `precordia-cache`, so an interrupted run resumes.

The targets guard against a broken recipe. They are no evidence of clinical value, because the site
alone predicts stenosis in this cohort; the table shows that too.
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
from precordia.training.features import RecordingFiles, TrainingContext
from precordia.training.formatting import auc_text, figure
from precordia.training.manifest import LabelColumns, read_manifests
from precordia.training.scoring import Predictions, summarise
from precordia.training.validation import CrossValidation, Split, TrainingPlan

LABELS = (
    "aortic_stenosis",
    "aortic_regurgitation",
    "mitral_stenosis",
    "mitral_regurgitation",
    "tricuspid_regurgitation",
)
SKIPPED_S, USED_S = 60, 150
MIN_SCORED_SHARE = 0.9
# These reduced variants have never been shown to beat chance, so that is not required of them.
UNPROVEN = ("cwt-image own", "cwt-image transfer")
MIN_LEAK = 0.1  # Splitting by segments must inflate the accuracy by this much.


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
    """Label Yang's four classes: stenosis alone, or with one of three other valve diseases."""
    others = ("mitral_regurgitation", "mitral_stenosis", "tricuspid_regurgitation")
    entries = []
    for index, entry in enumerate(cohort_for(LABELS[0]).entries):
        if entry.label == "1":
            name = next((other for other in others if cohort_for(other).labels[index]), "alone")
            entries.append(replace(entry, label=name, subject_label=name))
    return Cohort(entries, "second fault", ["alone", *others])


@cache
def held_out_windows(name: str) -> list[Predictions]:
    """For each label, return every window as scored by the model of its fold."""
    if name == "sst-cnn all":  # Its six networks are those of the other two fusions.
        halves = zip(held_out_windows("sst-cnn scg"), held_out_windows("sst-cnn gcg"), strict=True)
        return [scg._replace(scores=(scg.scores + gcg.scores) / 2) for scg, gcg in halves]
    cohorts = map(cohort_for, VARIANTS[name].labels)
    return [validation_of(name, cohort, Split.SUBJECTS).out_of_fold() for cohort in cohorts]


def validation_of(name: str, cohort: Cohort, split: Split) -> CrossValidation:
    recipe, parameters, windows, _ = VARIANTS[name]
    plan = TrainingPlan(split, threshold_folds=0, windows_per_subject=windows)
    return CrossValidation(make_recipe(recipe, parameters), cohort, plan, CONTEXT)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def compare(names: Iterable[str]) -> dict[str, bool]:
    print("Subject AUC: all patients / within site cp\n")
    print_row("Variant", "Scored", *LABELS)
    print_row(*["---"] * (2 + len(LABELS)))
    results, targets = [], {}
    for name in names:
        recipe = make_recipe(VARIANTS[name].recipe, {})
        scored = zip(held_out_windows(name), map(cohort_for, LABELS), strict=False)
        results = [summarise(cases, cohort, recipe, "") for cases, cohort in scored]
        first, *rest = [(result["subjects"], result["sites"]["cp"]) for result in results]
        cells = [" / ".join(figure(part, "auc") for part in pair) for pair in rest]
        print_row(name, first[0]["count"], " / ".join(map(auc_text, first)), *cells)
        scored_share = first[0]["count"] / len(cohort_for(LABELS[0]).entries)
        targets[f"{name} scores {MIN_SCORED_SHARE:.0%} of all"] = scored_share >= MIN_SCORED_SHARE
        if name not in UNPROVEN:
            targets[f"{name} beats chance on stenosis"] = first[0]["auc_interval"][0] > 0.5
    for name, key in (("Site alone", "site_only_auc"), ("Age alone", "age_only_auc")):
        pairs = [(result["baselines"], result["sites"]["cp"]) for result in results]
        print_row(name, "", *(" / ".join(figure(part, key) for part in pair) for pair in pairs))

    return targets


def show_leak() -> dict[str, bool]:
    """Score Yang's tasks by Yang's measure, with folds of subjects and with folds of segments."""
    print()
    print_row("Accuracy per window", "Folds of subjects", "Folds of segments (leaky)")
    print_row(*["---"] * 3)
    targets = {}
    for name, cohort in (
        ("cwt-features xgboost", cohort_for(LABELS[0])),
        ("cwt-features xgboost", four_classes()),
        ("cwt-image own", cohort_for(LABELS[0])),
    ):
        task = f"{name}, {cohort.label}"
        honest, leaky = (accuracy(name, cohort, s) for s in (Split.SUBJECTS, Split.SEGMENTS))
        print_row(task, f"{honest:.2f}", f"{leaky:.2f}")
        targets[f"folds of subjects remove the leak in {task}"] = leaky - honest >= MIN_LEAK
    return targets


def accuracy(name: str, cohort: Cohort, split: Split) -> float:
    validation = validation_of(name, cohort, split)
    windows = summarise(validation.out_of_fold(), cohort, validation.recipe, "")["windows"]
    return windows.get("classes", windows)["accuracy"]


if __name__ == "__main__":
    harness.require(compare(sys.argv[1:]) if sys.argv[1:] else compare(VARIANTS) | show_leak())
