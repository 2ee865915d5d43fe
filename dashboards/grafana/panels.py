"""Grafana's JSON for each kind of panel that the dashboards use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
_LAST_VALUE = {"calcs": ["lastNotNull"], "values": False}
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}


@dataclass(frozen=True)
class Scale:
    """How values read: `colours` alternates colours with the values at which the next begins."""

    unit: str
    colours: Sequence[str | float]
    decimals: int | None = None
    limits: tuple[float, float] | None = None
    words: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # a value's text and colour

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
    """`queries` maps each legend to its PromQL. The methods give it a look."""

    title: str
    description: str
    scale: Scale
    queries: Mapping[str, str]

    def stat(self, links: Sequence[Json] = ()) -> Json:
        """With `links`, a tile for each series, which leads on."""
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
        look = {"custom": custom, "color": {"mode": "palette-classic"}}
        return self._json("timeseries", {"legend": _LEGEND, "tooltip": _TOOLTIP}, look)

    def timeline(self) -> Json:
        options = {
            "legend": _LEGEND | {"showLegend": False},
            "tooltip": _TOOLTIP | {"mode": "single"},
            "mergeValues": True,
            "showValue": "auto",
            "rowHeight": 0.8,
        }
        # With threshold colours Grafana would label the spans by range, not by their words.
        look = {"color": {"mode": "fixed", "fixedColor": "text"}, "custom": {"fillOpacity": 80}}
        return self._json("state-timeline", options, look)

    def table(self, columns: Mapping[str, str], when_empty: str) -> Json:
        """`columns` maps labels, and `Value`, to their headings."""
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

    def _json(self, kind: str, options: Json, look: Json, instant: bool = False) -> Json:
        """An instant query has no value once the metric is gone, where a range keeps the last."""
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
            "fieldConfig": {"defaults": self.scale.defaults() | look, "overrides": []},
            "options": options,
        }
