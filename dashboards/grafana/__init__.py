"""The source of the Grafana dashboards. `python -m precordia.dashboards.grafana` writes them."""

import json
from pathlib import Path

from . import health, patient, ward

FOLDER = Path(__file__).parents[1] / "stack" / "grafana" / "dashboards"


def dashboard_files() -> dict[Path, str]:
    boards = {"ward": ward.DASHBOARD, "patient": patient.DASHBOARD, "health": health.DASHBOARD}
    return {
        FOLDER / f"{name}.json": json.dumps(board, indent=2) + "\n"
        for name, board in boards.items()
    }
