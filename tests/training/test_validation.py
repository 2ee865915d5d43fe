import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from precordia.models.recipes.motion.beat_bands import BeatBands
from precordia.stream.errors import PrecordiaError
from precordia.tests.support.cohorts import cohort_of, shared_context, valve_rows
from precordia.tests.support.needs import ROOT
from precordia.training import cache, features
from precordia.training.cache import Cache
from precordia.training.cohort import Cohort
from precordia.training.features import RecordingFiles, TrainingContext, extract_windows
from precordia.training.fitting import fit_recipe
from precordia.training.runs import cross_validate, train_model
from precordia.training.validation import CrossValidation, Split, TrainingPlan, subject_folds

QUICK = TrainingPlan(folds=4, threshold_folds=0)


@pytest.fixture
def fits(monkeypatch):
    """The examples of each fit."""
    seen = []

    def fit(recipe, examples, seed):
        seen.append(examples)
        return fit_recipe(recipe, examples, seed)

    monkeypatch.setattr("precordia.training.validation.fit_recipe", fit)
    return seen


def out_of_fold(cohort, plan, recipe=None, kept=None):
    context = replace(shared_context(), cache=Cache(kept)) if kept else shared_context()
    return CrossValidation(recipe or BeatBands(), cohort, plan, context).out_of_fold()


def subject_auc(cohort, plan=QUICK):
    scores, _ = cross_validate(BeatBands(), cohort, plan, shared_context())
    return scores["cross_validation"]["subjects"]["auc"]


def two_mixed_sites(rows):
    return [row | {"site": "ab"[index % 2]} for index, row in enumerate(rows)]


def test_shuffled_labels_fall_to_chance_unless_the_split_leaks(tmp_path):
    cohort = cohort_of(valve_rows(12), tmp_path)
    shuffled = [cohort.shuffled(seed) for seed in range(12)]
    assert 0.38 < np.mean([subject_auc(each) for each in shuffled]) < 0.6
    assert subject_auc(cohort) > 0.6
    assert subject_auc(shuffled[0], replace(QUICK, split=Split.SEGMENTS)) > 0.8


def test_a_subject_has_no_part_in_the_model_or_threshold_that_scores_their_fold(tmp_path):
    rows, plan = valve_rows(6), TrainingPlan(folds=3)
    cohort = cohort_of(rows, tmp_path)
    folds = subject_folds(cohort, np.arange(len(rows)), plan.folds, plan.seed)
    changed, *mates = np.flatnonzero(folds == 0)
    rows[changed] |= {"path": valve_rows(7)[6]["path"]}
    before, after = out_of_fold(cohort, plan), out_of_fold(cohort_of(rows, tmp_path), plan)

    def outcome(cases, entries):
        chosen = cases.take(np.isin(cases.entries, entries))
        return np.stack([chosen.scores, chosen.thresholds])

    # A window's place in its batch moves the last bit.
    np.testing.assert_allclose(outcome(before, mates), outcome(after, mates), atol=1e-6)
    others = np.flatnonzero(folds == 1)
    assert np.abs(outcome(before, others) - outcome(after, others))[0].max() > 1e-3


@pytest.mark.parametrize(
    ("split", "sizes"),
    [(Split.SUBJECTS, [9] * 4), (Split.LEAVE_ONE_OUT, [11] * 12), (Split.SITES, [6] * 2)],
)
def test_each_split_leaves_out_what_it_says(split, sizes, fits, tmp_path):
    cases = out_of_fold(
        cohort_of(two_mixed_sites(valve_rows(6)), tmp_path), replace(QUICK, split=split)
    )
    assert [len(set(examples.subjects)) for examples in fits] == sizes
    assert {len(set(examples.sites)) for examples in fits} == {1 if split is Split.SITES else 2}
    assert len(set(cases.entries)) == 12


def test_an_interrupted_run_resumes_and_a_changed_one_does_not(fits, tmp_path):
    cohort = cohort_of(valve_rows(6), tmp_path)
    first = out_of_fold(cohort, QUICK, kept=tmp_path)
    lost, damaged, *_ = tmp_path.glob("folds*/*")
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert out_of_fold(cohort, QUICK, kept=tmp_path).scores.tolist() == first.scores.tolist()
    assert len(fits) == 4 + 2
    out_of_fold(cohort, QUICK, BeatBands(penalty=1), kept=tmp_path)
    assert len(fits) == 4 + 2 + 4


def test_cached_features_follow_the_samples_the_parameters_and_the_code(tmp_path, monkeypatch):
    (entry, _) = cohort_of(valve_rows(1), tmp_path).entries
    for suffix in (".hea", ".dat"):
        shutil.copy(entry.path.with_suffix(suffix), tmp_path)
    header = tmp_path / entry.path.name
    cohort = Cohort([replace(entry, path=header)], "label", ["0", "1"])

    def stored_after(recipe):
        extract_windows(recipe, cohort, TrainingContext(RecordingFiles(), Cache(tmp_path)), 5, 0)
        return len(list(tmp_path.glob("features*/*")))

    assert [stored_after(r) for r in (BeatBands(), BeatBands(penalty=1))] == [1, 1]
    assert stored_after(BeatBands(orientation_free=False)) == 2
    header.chmod(0o600)
    header.write_text(header.read_text().replace("64.0(0)", "32.0(0)"))
    assert stored_after(BeatBands()) == 3
    monkeypatch.setattr(features, "code_digest", lambda *folders: cache.code_digest("devices"))
    assert stored_after(BeatBands()) == 4


def test_windows_are_capped_and_altered_ones_are_fitted_but_never_scored(fits, tmp_path):
    plan = replace(QUICK, folds=2, windows_per_subject=3)
    cases = out_of_fold(cohort_of(valve_rows(2), tmp_path), plan, BeatBands(altered_copies=2))
    assert np.bincount(cases.entries).tolist() == [3] * 4
    assert [len(np.unique(examples.features, axis=0)) for examples in fits] == [2 * 3 * 3] * 2


def test_a_row_with_only_a_subject_label_is_scored_but_not_fitted(fits, tmp_path):
    rows = [row | {"person": row["aortic_stenosis"]} for row in valve_rows(6)]
    rows[-1]["aortic_stenosis"] = ""
    cohort = cohort_of(rows, tmp_path, subject_label=["person"])
    assert 11 in out_of_fold(cohort, QUICK).entries
    assert all(cohort.subjects[11] not in examples.subjects for examples in fits)


def test_confounders_are_scored_and_warned_of(tmp_path):
    cohort = cohort_of(valve_rows(6), tmp_path)
    scores, warnings = cross_validate(BeatBands(), cohort, QUICK, shared_context())
    assert scores["cross_validation"]["baselines"] == {"site_only_auc": 1, "age_only_auc": 1}
    assert sum("alone does as well as the model" in warning for warning in warnings) == 2


@pytest.mark.parametrize(("flipped", "evidence"), [(False, "cross_site"), (True, "exploratory")])
def test_only_a_held_out_site_earns_evidence(flipped, evidence, fits, tmp_path):
    """Labels that follow a first model's scores stand in for a finding that carries over."""
    rows = [row | {"site": "new" if i % 12 >= 4 else "old"} for i, row in enumerate(valve_rows(12))]
    plan, context = replace(QUICK, hold_out="new"), shared_context()
    cohort = cohort_of(rows, tmp_path)
    validation = CrossValidation(BeatBands(), cohort, plan, context)
    windows = validation.windows
    scores = validation.fit(validation.training_rows).predict(windows.features)[:, 1]
    new = np.flatnonzero(cohort.sites == cohort.site_index("new"))
    for rank, entry in enumerate(sorted(new, key=lambda e: scores[windows.entries == e].mean())):
        rows[entry]["aortic_stenosis"] = int((rank >= len(new) / 2) != flipped)
    card, _ = train_model("beat-bands", {}, cohort_of(rows, tmp_path), plan, context)
    assert card.evidence == evidence
    assert card.scores["held_out"]["subjects"]["count"] == 16
    assert all(cohort.site_index("new") not in examples.sites for examples in fits)


def test_a_site_that_holds_a_whole_class_cannot_be_left_out(tmp_path):
    with pytest.raises(PrecordiaError, match="class '0' has 0 subjects once site cp is left out"):
        TrainingPlan(split=Split.SITES).check(cohort_of(valve_rows(3), tmp_path))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the settings of GNU OpenMP")
def test_fitting_threads_do_not_spin_while_they_wait(monkeypatch):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    monkeypatch.setenv("OMP_DISPLAY_ENV", "verbose")
    command = [sys.executable, "-c", "import precordia.training.runs, torch"]
    settings = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert set(re.findall(r"GOMP_SPINCOUNT = '(\d+)'", settings)) == {"0"}


def test_the_cache_keys_cover_the_code_that_runs(tmp_path):
    """Record which of the package's files are executed while windows are made and fitted."""
    cohort, ran = cohort_of(valve_rows(2), tmp_path), set()

    def uncovered(work, folders):
        ran.clear()
        sys.setprofile(lambda frame, *_: ran.add(frame.f_code.co_filename))
        try:
            work()
        finally:
            sys.setprofile(None)
        ours = {Path(name).relative_to(ROOT) for name in ran if name.startswith(f"{ROOT}/")}
        own = {path for path in ours if not path.parts[0].startswith(".")}
        assert len(own) > 2
        return {p.as_posix() for p in own if not any(map(p.is_relative_to, (*folders, "tests")))}

    def extract():
        return extract_windows(BeatBands(intervals=True), cohort, TrainingContext(), 5, 0)

    validation = CrossValidation(BeatBands(), cohort, QUICK, TrainingContext())
    extract(), validation.out_of_fold()  # The first calls also run imports.
    assert not uncovered(validation.out_of_fold, cache.FITTING_CODE)
    # The readers' output is part of the key. Messages and their wording are made but not used.
    harmless = ("recordings", "plugins.py", "monitor/messages.py", "dashboards")
    assert not uncovered(extract, (*cache.FEATURE_CODE, *harmless))
    assert all((ROOT / folder).is_dir() for folder in cache.FEATURE_CODE + cache.FITTING_CODE)
