"""The beat network in three folds by person, on the records that the shipped one was trained on.

`python benchmarks/accuracy/beat_folds.py` fits the network three times, and needs the train extra.
The test records hold few people with supraventricular beats, so this gives a second opinion. It
scores the network's own labels, without the monitor's correction for atrial fibrillation.
"""

from precordia.tests.support import harness  # isort: skip

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from precordia.models.rhythm.networks import Network
from precordia.training.rhythm import beats
from precordia.training.rhythm.beat_examples import Example, ExampleMaker
from precordia.training.rhythm.beat_scoring import class_scores, total_confusion
from precordia.training.rhythm.beat_sources import load_sources
from precordia.training.rhythm.datasets import HOLTER_DATABASES, Databases
from precordia.training.rhythm.export import write_network

FOLDS = 3
STEPS = 2500  # This is about two thirds of the shipped network's, as each fit's examples are.


def examples_by_fold(databases: Databases) -> list[list[Example]]:
    """Make each fold's examples from its own records alone, which are every third of each kind."""
    sources = load_sources(databases)
    wanted = {kind: count // FOLDS for kind, count in beats.BEATS.items()}
    examples = []
    for fold in range(FOLDS):
        own = {kind: group[fold::FOLDS] for kind, group in sources.items()}
        examples.append(beats.make_examples(ExampleMaker(own, databases, seed=fold), wanted))
    return examples


def fitted(examples: list[Example]) -> Network:
    torch.manual_seed(0)
    network = beats.fit(beats.BeatNetwork(), beats.Sequences(examples), STEPS)
    with TemporaryDirectory() as folder:
        write_network(Path(folder), beats.CARD, beats.export(network), {})
        return Network(beats.CARD.name, Path(folder))


def cross_validate(databases: Databases) -> None:
    examples = examples_by_fold(databases)
    counts = {name: Counter[str]() for name in HOLTER_DATABASES}
    for fold in range(FOLDS):
        others = examples[:fold] + examples[fold + 1 :]
        network = fitted([example for group in others for example in group])
        for name in HOLTER_DATABASES:
            left_out = databases.records(name, "development")[fold::FOLDS]
            counts[name] += total_confusion(left_out, network)
    rows = [
        (name, label, *class_scores(counts[name], label).values())
        for name in HOLTER_DATABASES
        for label in "VS"
    ]
    harness.print_table(("Database", "Label", "Se %", "PPV %", "F1"), rows)


if __name__ == "__main__":
    torch.set_flush_denormal(True)  # Decayed weights would otherwise slow the arithmetic.
    cross_validate(Databases(harness.data("mitdb").parent))
