"""Imports run one way, and the package list is complete."""

import ast
import tomllib
from graphlib import TopologicalSorter

import pytest

from precordia.tests.support.needs import ROOT

LOWER = {"stream", "recordings", "devices", "models", "dashboards"}
MAY_IMPORT = {
    "stream": set(),
    "recordings": {"stream"},
    "devices": {"stream", "recordings"},
    "models": {"stream", "recordings"},
    "dashboards": LOWER | {"monitor"},
    "monitor": LOWER,
    "training": LOWER | {"monitor"},
    "cli": LOWER | {"monitor", "training"},
}
IO_AND_CLOCKS = {"asyncio", "datetime", "io", "logging", "os", "pathlib", "socket", "sys", "time"}


def sources(folder):
    return sorted((ROOT / folder).rglob("*.py"))


def name_of(path):
    return ".".join(("precordia", *path.relative_to(ROOT).with_suffix("").parts))


def imports(path):
    """The dotted names that a file imports, with relative ones resolved."""
    package = name_of(path).split(".")[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = ".".join(base + ([node.module] if node.module else []))
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    for path in sources(folder):
        ours = {name.split(".")[1] for name in imports(path) if name.startswith("precordia.")}
        assert ours - {folder, "__version__"} <= MAY_IMPORT[folder], path


def test_stream_has_no_io_and_no_clock():
    for path in sources("stream"):
        assert not {name.split(".")[0] for name in imports(path)} & IO_AND_CLOCKS, path


def test_no_modules_import_each_other_in_a_circle():
    paths = {name_of(path): path for folder in MAY_IMPORT for path in sources(folder)}
    graph = {
        module: {n for name in imports(path) for n in (name, name.rpartition(".")[0]) if n in paths}
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {name_of(path).rpartition(".")[0] for folder in MAY_IMPORT for path in sources(folder)}
    assert set(listed) == found | {"precordia"}
