"""An installed copy, far from the checkout, does the same job."""

import json
import os
import subprocess
import sys

from precordia.cli.analyze import analyze
from precordia.tests.support.needs import ROOT, missing, program, shared


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_a_wheel_built_from_a_git_url_holds_everything_and_runs(tmp_path):
    if not (ROOT / ".git").exists():
        missing("not a git checkout")
    git, pip, site = program("git"), (sys.executable, "-m", "pip"), tmp_path / "site"
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, f"git+{ROOT.as_uri()}")
    run(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("precordia-*.whl"))

    folders = "cli", "dashboards", "devices", "models", "monitor", "recordings", "stream"
    folders += "notebook", "training", "config.toml", "py.typed"
    committed = run(git, "ls-tree", "-r", "--name-only", "HEAD", *folders, cwd=ROOT).splitlines()
    assert [name for name in committed if not (site / "precordia" / name).exists()] == []

    recording = shared("data/vhd/up03.hea")
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    imported = run(sys.executable, "-c", "import precordia; print(precordia.__file__)", **elsewhere)
    assert imported.startswith(str(site))
    run(sys.executable, "-m", "precordia", "analyze", recording, "--out", "installed", **elsewhere)
    analyze([recording], tmp_path / "checkout")
    installed, checkout = (
        json.loads((tmp_path / folder / "up03/summary.json").read_text())
        for folder in ("installed", "checkout")
    )
    assert installed["screening"]
    assert installed == checkout
