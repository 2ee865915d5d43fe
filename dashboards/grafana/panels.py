"""Builders of Grafana's JSON: value scales, panels and whole dashboards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
_LAST_VALUE = {"calcs": ["lastNotNull"], "values": False}
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}
_COLUMNS = 24
_SOURCE_VARIABLE = {
    "name": "datasource",
    "label": "Source",
    "type": "datasource",
    "query": "prometheus",
}
_DASHBOARD_LINKS = {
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


@dataclass(frozen=True)
class Scale:
    """How a panel shows its values.

    `colours` alternates colours with the thresholds between them, such as `("green", 1, "red")`.
    `words` gives a text and a colour to show in place of a value.
    """

    unit: str
    colours: Sequence[str | float]
    decimals: int | None = None
    limits: tuple[float, float] | None = None
    words: Mapping[int, tuple[str, str]] = field(default_factory=dict)

    def defaults(self) -> Json:
        starts = [None, *self.colours[1::2]]
        steps = [{"color": c, "value": v} for c, v in zip(self.colours[::2], starts, strict=True)]
        words = {str(value): {"text": t, "color": c} for value, (t, c) in self.words.items()}
        return (
            {
                "unit": self.unit,
                "color": {"mode": "thresholds"},
                "thresholds": {"mode": "absolute", "steps": steps},
                "mappings": [{"type": "value", "options": words}] if words else [],
            }
            | ({} if self.decimals is None else {"decimals": self.decimals})
            | (dict(zip(("min", "max"), self.limits, strict=True)) if self.limits else {})
        )


@dataclass(frozen=True)
class Panel:
    """A panel's content. `queries` maps legends to PromQL, and each method returns one style."""

    title: str
    description: str
    scale: Scale
    queries: Mapping[str, str]

    def stat(self, links: Sequence[Json] = ()) -> Json:
        """The current value. With `links`, each series gets its own named tile to click."""
        options = {
            "reduceOptions": _LAST_VALUE,
            "orientation": "auto",
            "colorMode": "value",
            "graphMode": "none",
            "justifyMode": "center",
            "textMode": "value_and_name" if links else "value",
            "wideLayout": False,
            "showPercentChange": False,
            "percentChangeColorMode": "standard",
        }
        return self._json("stat", options, {"noValue": "–", "links": list(links)}, instant=True)

    def bars(self) -> Json:
        options = {
            "reduceOptions": _LAST_VALUE,
            "orientation": "horizontal",
            "displayMode": "basic",
            "namePlacement": "left",
            "valueMode": "color",
            "showUnfilled": True,
            "sizing": "manual",
            "minVizHeight": 18,
            "maxVizHeight": 28,
            "minVizWidth": 8,
            "legend": _LEGEND | {"showLegend": False},
        }

        return self._json("bargauge", options, {}, instant=True)

    def lines(self) -> Json:
        custom = {
            "drawStyle": "line",
            "lineWidth": 2,
            "spanNulls": False,
            "showPoints": "auto",
            "thresholdsStyle": {"mode": "dashed"},
        }
        style = {"custom": custom, "color": {"mode": "palette-classic"}}
        return self._json("timeseries", {"legend": _LEGEND, "tooltip": _TOOLTIP}, style)

    def timeline(self) -> Json:
        options = {
            "legend": _LEGEND | {"showLegend": False},
            "tooltip": _TOOLTIP | {"mode": "single"},
            "mergeValues": True,
            "showValue": "auto",
            "rowHeight": 0.8,
        }
        # With threshold colours Grafana would label the spans by range, not by their words.
        style = {"color": {"mode": "fixed", "fixedColor": "text"}, "custom": {"fillOpacity": 80}}
        return self._json("state-timeline", options, style)

    def table(self, columns: Mapping[str, str], when_empty: str) -> Json:
        """A table. `columns` maps each Prometheus label, and `Value`, to its heading."""
        panel = self._json(
            "table", {"showHeader": True, "frameIndex": 0}, {"noValue": when_empty}, instant=True
        )
        panel["targets"][0]["format"] = "table"
        order = {name: index for index, name in enumerate(columns)}
        panel["transformations"] = [
            {"id": "filterFieldsByName", "options": {"include": {"names": list(columns)}}},
            {"id": "organize", "options": {"indexByName": order, "renameByName": dict(columns)}},
        ]
        return panel

    def _json(self, kind: str, options: Json, style: Json, instant: bool = False) -> Json:
        """Current values use `instant` queries, since a range query would keep a stale value."""
        targets = [
            {
                "refId": letter,
                "datasource": DATASOURCE,
                "expr": query,
                "legendFormat": legend,
                "instant": instant,
                "range": not instant,
            }
            for letter, (legend, query) in zip(ascii_uppercase, self.queries.items(), strict=False)
        ]
        return {
            "type": kind,
            "title": self.title,
            "description": self.description,
            "datasource": DATASOURCE,
            "targets": targets,
            "fieldConfig": {"defaults": self.scale.defaults() | style, "overrides": []},
            "options": options,
        }


def dashboard(
    name: str,
    description: str,
    rows: Sequence[tuple[int, Sequence[Json]]],
    variables: Sequence[Json] = (),
    annotations: Sequence[Json] = (),
) -> Json:
    """A dashboard's JSON. Each row is a height and the panels that share its width equally."""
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
        "links": [_DASHBOARD_LINKS],
        "templating": {"list": [_SOURCE_VARIABLE, *variables]},
        "annotations": {"list": list(annotations)},
        "panels": panels,
    }
