"""Real recordings and programs that tests need: skipped when absent, but required in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A path in the folder of reference data, such as `data/vhd/up03.hea`."""
    path = Path(os.environ.get("PRECORDIA_SHARED", ROOT.parent / "shared")).resolve() / relative
    if not path.exists():
        missing(f"{relative} not found; set PRECORDIA_SHARED to the reference data")
    return path


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        missing(f"{name} is not installed")
    return path
