"""Lays a package out in a folder as an installer would, with its entry points."""

from itertools import count
from textwrap import dedent

_numbers = count()


def write_plugin(site, group, name, source, package="her-lab"):
    """Write a module that defines `Plugin`, and list that under `name`. Returns `site`."""
    module = f"plugin_{next(_numbers)}"
    metadata = site / f"{module}-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[{group}]\n{name} = {module}:Plugin\n")
    (site / f"{module}.py").write_text(dedent(source))
    return site
