"""`precordia init`."""

from pathlib import Path
from typing import Annotated

import typer

_NEXT_STEPS = """
Start one of these in {folder}:

  precordia run              the monitor alone, with its live page at http://127.0.0.1:8765;
                             its patients are in config.toml
  docker compose up --build  with Mosquitto, Prometheus and Grafana at http://127.0.0.1:3000;
                             its patients are in stack/monitor.toml, its logins in compose.yaml"""


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write; it is made if need be.")] = Path(),
) -> None:
    """Write a config and the dashboard stack. Files that exist are kept."""
    from ..dashboards.scaffold import write_scaffold

    for path, written in write_scaffold(folder).items():
        print(f"{'wrote' if written else 'kept '} {folder / path}")
    print(_NEXT_STEPS.format(folder="this folder" if folder == Path() else folder))
