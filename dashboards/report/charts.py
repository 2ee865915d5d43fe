"""The trends and the alerts' timeline, as rows over one time axis."""

import numpy as np

from ..lanes import unbroken_runs
from ..trends import Curve
from ..wording import alert_title
from .contents import Episode, Report, elapsed
from .markup import WIDTH_MM, Markup, drawing, line_through, tag

_LEFT_MM, _RIGHT_MM = 43, WIDTH_MM - 4
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600)
_MOST_TICKS = 8


class Charts:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._length_s = length_s = max(1.0, report.summary["duration_s"])
        steps_s = (*_TICK_STEPS_S, 43200 * (1 + length_s // (43200 * _MOST_TICKS)))
        step_s = next(step for step in steps_s if length_s <= _MOST_TICKS * step)
        self._ticks_s = np.arange(0, length_s + 1e-6, step_s)

    def rows(self) -> list[Markup]:
        """Nothing if there is nothing to draw."""
        kinds = {episode.kind: episode for episode in self._report.episodes}
        rows = [
            *map(self._curve_row, self._report.trends.curves()),
            *map(self._alert_row, kinds.values()),
        ]
        return [*rows, self._axis()] if rows else []

    def _x(self, times_s: np.ndarray) -> np.ndarray:
        return _LEFT_MM + (_RIGHT_MM - _LEFT_MM) * np.minimum(1, times_s / self._length_s)

    def _rules(self, top: float, bottom: float, *levels: float) -> Markup:
        upright = "".join(f"M{x:.2f} {top}V{bottom}" for x in self._x(self._ticks_s))
        level = "".join(f"M{_LEFT_MM} {y}H{_RIGHT_MM}" for y in levels)
        return tag("path.rule", d=upright + level)

    def _curve_row(self, curve: Curve) -> Markup:
        title, unit = curve.quantity.title, curve.quantity.unit
        height = 28 if curve.name == "heart_rate_bpm" else 13 if unit else 10
        top, bottom, (low, high) = 2, height - 2, curve.axis()
        x = self._x(curve.times_s)
        mean, lowest, highest = (
            bottom - (bottom - top) * (values - low) / (high - low)
            for values in (curve.mean, curve.lowest, curve.highest)
        )
        band = "".join(
            line_through(np.r_[x[run], x[run][::-1]], np.r_[lowest[run], highest[run][::-1]])
            for run in unbroken_runs(mean)
        )
        marked = np.linspace(0, 1, 3 if height > 20 else 2)
        levels = {bottom - (bottom - top) * share: low + (high - low) * share for share in marked}
        return drawing(
            title,
            height,
            self._rules(top, bottom, *levels),
            tag("text.name", title, x=0, y=top + 2),
            tag("text.after", unit, x=0, y=top + 5.5),
            (tag("text.before", f"{v:g}", x=_LEFT_MM - 1.2, y=y + 0.8) for y, v in levels.items()),
            tag("path.spread", d=band),
            tag("path.trend", d=line_through(x, mean)),
        )

    def _alert_row(self, episode: Episode) -> Markup:
        title = alert_title(episode.kind, episode.category)
        bars = (self._bars(episode.kind, priority) for priority in ("low", "medium", "high"))
        name = tag("text.name", title, x=0, y=3.4)
        return drawing(f"When {title} stood", 5, self._rules(0, 5), name, bars)

    def _bars(self, kind: str, priority: str) -> Markup:
        trends = self._report.trends
        starts_s = np.array(trends.times_s(f"alerts/{kind}/{priority}"))
        spans = zip(self._x(starts_s), self._x(starts_s + trends.step_s), strict=True)
        bars = (
            f"M{left:.2f} 1H{max(right, left + 0.4):.2f}v3H{left:.2f}z" for left, right in spans
        )
        return tag(f"path.standing.{priority}", d="".join(bars))

    def _axis(self) -> Markup:
        ticks = zip(self._x(self._ticks_s), self._ticks_s, strict=True)
        labels = (tag("text", elapsed(time_s), x=x, y=3.2) for x, time_s in ticks)
        return drawing("Time axis", 4, tag("text.after", "Time from the start", x=0, y=3.2), labels)
