"""Panels in rows, as a dashboard."""

from collections.abc import Sequence

from .panels import Json

_COLUMNS = 24
_SOURCE_VARIABLE = {
    "name": "datasource",
    "label": "Source",
    "type": "datasource",
    "query": "prometheus",
}
_SIBLINGS = {
    "title": "Precordia",
    "type": "dashboards",
    "tags": ["precordia"],
    "asDropdown": False,
    "icon": "dashboard",
    "includeVars": False,
    "keepTime": True,
    "targetBlank": False,
    "tooltip": "",
}

Row = tuple[int, Sequence[Json]]  # its height, and the panels that share its width


def dashboard(
    name: str,
    description: str,
    rows: Sequence[Row],
    variables: Sequence[Json] = (),
    annotations: Sequence[Json] = (),
) -> Json:
    panels, top = [], 0
    for height, row in rows:
        width = _COLUMNS // len(row)
        for column, panel in enumerate(row):
            place = {"x": column * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place} | panel)
        top += height
    return {
        "uid": f"precordia-{name.lower()}",
        "title": f"Precordia: {name}",
        "description": f"{description} Research software, not a medical device.",
        "tags": ["precordia"],
        "schemaVersion": 41,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "5s",
        "time": {"from": "now-1h", "to": "now"},
        "timezone": "browser",
        "links": [_SIBLINGS],
        "templating": {"list": [_SOURCE_VARIABLE, *variables]},
        "annotations": {"list": list(annotations)},
        "panels": panels,
    }
