"""A comparison as one self-contained SVG: the two mean beats, and each change."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from ...stream.events import Samples
from ...stream.intervals.meter import Ensemble
from .table import Row, Side, notes_on, with_interval

_WIDTH = 960
_LEFT, _RIGHT = 40, 920
_SHOWN_S = 0.6
_BEFORE_TOP, _AFTER_TOP, _BEAT_HEIGHT = 84, 262, 150
_ROWS_TOP, _ROW_HEIGHT = 516, 27
_BEFORE_X, _AFTER_X, _ZERO_X, _HALF_WIDTH = 240, 310, 540, 190
_LONGEST_CAPTION = 100

_STYLE = """
text { font: 14px system-ui, sans-serif; fill: #1c2733; font-variant-numeric: tabular-nums }
.title { font-size: 22px; font-weight: 650 } .strong { font-weight: 650 }
.small { font-size: 12px; fill: #5b6875 }
.middle { text-anchor: middle } .end { text-anchor: end }
.before { color: #1f6fb5 } .after { color: #c4500c } .clear { color: #1c2733 }
.unclear { color: #8793a0 } .tinted { fill: currentColor }
.grid { stroke: #e3e8ed } .zero { stroke: #8793a0 } .stripe { fill: #f5f7f9 }
.envelope { fill: currentColor; opacity: .16 }
.wave { fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linejoin: round }
.mark { stroke: currentColor; stroke-width: 1.5 } .ghost { stroke-dasharray: 3 4; opacity: .7 }
.whisker { stroke: currentColor; stroke-width: 2.5; stroke-linecap: round }
"""


def as_svg(before: Side, after: Side, rows: Sequence[Row]) -> str:
    notes = notes_on(rows)
    notes_top = _ROWS_TOP + _ROW_HEIGHT * len(rows) + 56
    height = notes_top + 18 * len(notes) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}"'
        f' width="{_WIDTH}" height="{height}" role="img">',
        f"<title>{escape(f'Before: {before.caption}. After: {after.caption}.')}</title>",
        f"<style>{_STYLE}</style>",
        f'<rect width="{_WIDTH}" height="{height}" fill="#fff"/>',
        _text(_LEFT, 44, "Cardiac time intervals, before and after", "title"),
        _text(_RIGHT, 44, "Research software, not a medical device", "small end"),
        *_time_axis(),
        *_beat(before, "before", _BEFORE_TOP),
        *_beat(after, "after", _AFTER_TOP),
        *_ghosts(before.survey.ensemble),
        *_changes(rows),
        *(_text(_LEFT, notes_top + 18 * n, note, "small") for n, note in enumerate(notes)),
        "</svg>\n",
    ]
    return "\n".join(parts)


def _time_axis() -> Iterator[str]:
    bottom = _AFTER_TOP + _BEAT_HEIGHT
    for time_ms in range(0, round(1000 * _SHOWN_S) + 1, 100):
        x = _time_x(time_ms / 1000)
        yield _line(x, _BEFORE_TOP + 12, x, bottom, "grid")
        yield _text(x, bottom + 18, str(time_ms), "small middle")
    caption = "ms after the R-peak. Line: mean chest vibration, 20–100 Hz. Shade: its envelope."
    yield _text(_WIDTH / 2, bottom + 38, caption, "small middle")


def _beat(side: Side, role: str, top: float) -> Iterator[str]:
    ensemble, caption = side.survey.ensemble, side.caption
    if len(caption) > _LONGEST_CAPTION:
        caption = f"…{caption[-_LONGEST_CAPTION:]}"
    middle = top + 26 + (reach := (_BEAT_HEIGHT - 26) / 2)
    envelope = ensemble.envelope * np.float32(np.pi / 2)  # from mean magnitude to amplitude
    scale = reach / float(max(envelope.max(), np.abs(ensemble.waveform).max()))
    upper, lower, wave = (
        _points(middle - scale * curve, ensemble.rate_hz)
        for curve in (envelope, -envelope, ensemble.waveform)
    )
    yield f'<g class="{role}">'
    yield _text(_LEFT, top, f"{role.capitalize()}: {caption}", "strong tinted")
    yield f'<polygon class="envelope" points="{" ".join(upper + lower[::-1])}"/>'
    yield f'<polyline class="wave" points="{" ".join(wave)}"/>'
    for event, time_s in (("opening", ensemble.opening_s), ("closing", ensemble.closing_s)):
        if time_s is not None:
            x = _time_x(time_s)
            yield _line(x, top + 10, x, top + _BEAT_HEIGHT - 4, "mark")
            time_ms = round(1000 * time_s, 1)  # as in `Intervals`, or the table may differ by one
            yield _text(x + 6, top + 21, f"{event} {time_ms:.0f} ms", "small tinted")
    yield "</g>"


def _ghosts(before: Ensemble) -> Iterator[str]:
    """The earlier marks, drawn again over the later beat."""
    for time_s in (before.opening_s, before.closing_s):
        if time_s is not None:
            x = _time_x(time_s)
            yield _line(x, _AFTER_TOP + 28, x, _AFTER_TOP + _BEAT_HEIGHT - 4, "before mark ghost")


def _changes(rows: Sequence[Row]) -> Iterator[str]:
    bottom = _ROWS_TOP + _ROW_HEIGHT * len(rows)
    widest = max((abs(end) for row in rows for end in row.change.percent or ()), default=0)
    limit = next((limit for limit in (5, 10, 20, 30, 40, 60, 80) if widest <= limit), 100)
    yield _text(_BEFORE_X, _ROWS_TOP - 10, "Before", "before strong tinted end")
    yield _text(_AFTER_X, _ROWS_TOP - 10, "After", "after strong tinted end")
    yield _text(_RIGHT - 8, _ROWS_TOP - 10, "Change in % [95% CI]", "strong end")
    for top in range(_ROWS_TOP, bottom, 2 * _ROW_HEIGHT):
        size = f'width="{_RIGHT - _LEFT}" height="{_ROW_HEIGHT}"'
        yield f'<rect class="stripe" x="{_LEFT}" y="{top}" {size}/>'
    for share in (-1, -0.5, 0, 0.5, 1):
        x = _ZERO_X + share * _HALF_WIDTH
        yield _line(x, _ROWS_TOP, x, bottom, "grid" if share else "zero")
        tick = f"{share * limit:+g}%".replace("-", "−") if share else "0"
        yield _text(x, bottom + 18, tick, "small middle")
    for index, row in enumerate(rows):
        yield from _change(row, _ROWS_TOP + _ROW_HEIGHT * (index + 0.5), limit)


def _change(row: Row, y: float, limit: float) -> Iterator[str]:
    before, after, _, percent = row.change
    yield _text(_LEFT + 8, y + 5, row.label)
    for x, side in ((_BEFORE_X, before), (_AFTER_X, after)):
        yield _text(x, y + 5, f"{side.value:.{row.digits}f}" if side else "n/a", "end")
    words = with_interval(percent, 1, sign="+").replace("-", "−")
    yield _text(_RIGHT - 8, y + 5, words, "end strong" if row.clear else "end")
    if percent:
        x, low_x, high_x = _ZERO_X + _HALF_WIDTH * np.clip(np.divide(percent, limit), -1, 1)
        tone = "clear" if row.clear else "unclear"
        yield _line(low_x, y, high_x, y, f"whisker {tone}")
        if abs(percent.value) <= limit:
            yield f'<circle class="tinted {tone}" cx="{x:.1f}" cy="{y}" r="4.5"/>'


def _time_x(time_s: float) -> float:
    return _LEFT + (_RIGHT - _LEFT) * min(1, time_s / _SHOWN_S)


def _points(heights: Samples, rate_hz: float) -> list[str]:
    shown = heights[: round(_SHOWN_S * rate_hz) + 1].tolist()
    return [f"{_time_x(index / rate_hz):.1f},{y:.1f}" for index, y in enumerate(shown)]


def _line(x1: float, y1: float, x2: float, y2: float, classes: str) -> str:
    return f'<line class="{classes}" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def _text(x: float, y: float, words: str, classes: str = "") -> str:
    return f'<text class="{classes}" x="{x:.1f}" y="{y:.1f}">{escape(words)}</text>'
