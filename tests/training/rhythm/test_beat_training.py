"""How the beat classifier is scored, fitted and exported."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from precordia.models.rhythm.networks import Network
from precordia.stream.ecg.beat_features import FEATURES
from precordia.stream.rhythm.ectopy import LabelledBeat
from precordia.training.rhythm import beats
from precordia.training.rhythm.beat_examples import Example
from precordia.training.rhythm.beat_scoring import class_scores, confusion
from precordia.training.rhythm.beat_sources import N, Q, V
from precordia.training.rhythm.export import write_network


def annotated(symbols, interval_s=1.0, rhythms=()):
    times_s = interval_s * np.arange(len(symbols))
    return SimpleNamespace(beats=(times_s, np.array(list(symbols))), rhythms=rhythms)


def test_missed_and_false_beats_count_but_fusion_beats_and_s_in_af_do_not():
    record = annotated("LVVFAN", rhythms=[(4.5, 9, "AFIB")])
    found = {0.1: "N", 0.5: "V", 1.0: "V", 2.2: "Q", 3.0: "V", 4.0: "S", 5.0: "S"}
    counts = confusion(record, [LabelledBeat(0, *beat, ()) for beat in found.items()])
    assert counts == Counter(NN=2, OV=1, VV=1, VO=1, OQ=1, FV=1, SS=1)
    assert class_scores(counts, "V") == {"sensitivity": 50, "predictivity": 50, "f1": 50}


def test_sets_of_classes_are_learnt_and_the_export_agrees_beat_by_beat(tmp_path):
    random = np.random.default_rng(0)
    torch.manual_seed(0)
    is_ventricular = random.random(200) < 0.3
    features = (random.normal(0, 0.1, (200, FEATURES)) + is_ventricular[:, None]).astype("f2")
    classes = np.where(is_ventricular, random.choice([V | Q, V | N], 200), N)
    example = Example(features, classes, None, np.zeros(200, bool))
    network = beats.fit(beats.BeatNetwork(), beats.Sequences([example]), steps=40)
    write_network(tmp_path, beats.CARD, beats.export(network), {})

    served, memory, rows = Network("beats", tmp_path), np.zeros((1, beats.MEMORY), "f4"), []
    for row in features.astype("f4"):
        probabilities, memory = served.run(row[np.newaxis], memory)
        rows.append(probabilities[0])
    logits, _ = network.logits(torch.tensor(features).float()[None], torch.zeros(1, beats.MEMORY))
    assert np.array(rows) == pytest.approx(logits[0].softmax(-1).detach().numpy(), abs=1e-4)
    assert (np.argmax(rows, axis=1) == 2 * is_ventricular).all()
