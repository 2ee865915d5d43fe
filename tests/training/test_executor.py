import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from precordia.models.recipes.motion.beat_bands import BeatBands
from precordia.stream import PrecordiaError
from precordia.tests.support.cluster import RayNode, is_isolated, isolated, require_namespaces
from precordia.tests.support.cohorts import cohort_of, valve_rows
from precordia.tests.support.needs import ROOT
from precordia.training import executor
from precordia.training.cache import Cache
from precordia.training.features import TrainingContext
from precordia.training.runs import cross_validate
from precordia.training.validation import TrainingPlan


def test_a_cluster_gives_the_local_scores_and_names_its_faults(request, tmp_path, monkeypatch):
    cohort, plan = cohort_of(valve_rows(4), tmp_path), TrainingPlan(folds=2, threshold_folds=2)
    if not is_isolated():
        require_namespaces()
        again = [sys.executable, "-m", "pytest", request.node.nodeid, "--basetemp", tmp_path / "in"]
        run = subprocess.run(isolated(again), cwd=ROOT, capture_output=True, text=True, timeout=600)
        assert run.returncode == 0, run.stdout + run.stderr
        return

    context = TrainingContext()
    local = cross_validate(BeatBands(), cohort, plan, context)
    monkeypatch.setattr(BeatBands, "learner", lambda _: pytest.fail("the caller fitted a fold"))
    with (
        TemporaryDirectory() as short_path,  # for Ray's sockets
        RayNode(Path(short_path)) as head,
        executor.fold_executor(head.address) as map_folds,
    ):
        remote = replace(context, cache=Cache(tmp_path), map_folds=map_folds)
        assert cross_validate(BeatBands(), cohort, plan, remote) == local
        assert len(list(tmp_path.glob("folds*/*"))) == 2 * (1 + 2)
        with pytest.raises(PrecordiaError, match=r"^a fold failed on the cluster: .*'one'$"):
            list(map_folds(int, ["one"]))
        monkeypatch.setattr(executor, "code_digest", lambda *_: "another version")
        with pytest.raises(PrecordiaError, match="a node has other versions"):
            list(map_folds(int, ["1"]))
