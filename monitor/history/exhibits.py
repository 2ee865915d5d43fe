"""Choosing which moments a report shows as strips, and cutting those from the stored signal."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, zip_longest

import numpy as np

from ...dashboards.lanes import LANES
from ...dashboards.report.clock import DAY_S
from ...dashboards.report.content import LINE_S, Exhibit, Strip
from ...dashboards.wording import alert_title
from ...stream.messages import Payload
from ..alarms.rules import PRIORITIES, RULES
from .reader import History
from .records import RUN_KINDS, HistoryEvent, Span, Stay
from .summaries import duration_s

_MOST_EVENTS, _MOST_OF_ONE_KIND, _MOST_MARKS = 14, 4, 10
_MOST_MINUTES_TRIED = 10
_SLOW_BPM = 50  # One line holds too few beats of a slower rate.
_LONGEST_ON_ONE_LINE_S = LINE_S - 3  # This leaves room for a beat on either side of the event.
_BEFORE_ONSET_S = 4
# An event that lasts longer than this ends too near the edge of its two lines, or beyond it.
_LONGEST_ON_TWO_LINES_S = 2 * LINE_S - _BEFORE_ONSET_S - 1
_KINDS_BY_SEVERITY = ("ventricular_fibrillation", *RULES, *RUN_KINDS.values())
_RATE_TITLES = {"lowest_bpm": "Lowest heart rate", "highest_bpm": "Highest heart rate"}


class ExhibitChooser:
    """Makes the strips of a report on one span of a stay."""

    def __init__(self, history: History, stay: Stay, span: Span) -> None:
        self._history, self._stay = history, stay
        self._signals = history.signals(stay)
        self._start, self._end = span

    def exhibits(self, events: Sequence[HistoryEvent], extremes: Payload) -> list[Exhibit]:
        """The worst cardiac events, the extreme rates, the last marks, then technical alerts.

        `events` are oldest first, and `extremes` are those of the span's `summary`.
        """
        counts = Counter(event.kind for event in events)
        longest_ids = {extreme["event"] for extreme in extremes.values()}

        def exhibit(event: HistoryEvent) -> Exhibit:
            title = alert_title(event.kind, event.category)
            if event.id in longest_ids and counts[event.kind] > 1:
                title += " (the longest)"
            if event.source and event.kind != "mark":
                title += f": {event.source}"
            return Exhibit(title, event.began_at, self._event_strips(event), event._asdict())

        chosen = _chosen_events(events, longest_ids, self._end)
        marks = [event for event in events if event.kind == "mark"]
        return [
            *(exhibit(event) for event in chosen if event.category != "technical"),
            *self._rate_exhibits(extremes),
            *map(exhibit, marks[-_MOST_MARKS:]),
            *(exhibit(event) for event in chosen if event.category == "technical"),
        ]

    def clean_sample(self) -> list[Strip]:
        """Every lane in the middle of the latest of the cleanest minutes that is still stored."""
        start = max(self._start, self._end - DAY_S)
        minutes = self._history.periods(self._stay, start, self._end, 60)

        def cleanliness(at: int) -> tuple[int, int, int]:
            counts = minutes[at].counts
            return counts.get("analysable_s", 0), counts.get("rhythm:regular", 0), at

        for at in sorted(minutes, key=cleanliness, reverse=True)[:_MOST_MINUTES_TRIED]:
            if self._signals.has_signal(middle := at + 30):
                return self._every_lane(middle - LINE_S / 2, lines=1)
        return []

    def _rate_exhibits(self, extremes: Payload) -> Iterator[Exhibit]:
        for name, title in _RATE_TITLES.items():
            if extreme := extremes.get(name):
                bpm, at = extreme["value"], extreme["at"]
                lines = 2 if bpm < _SLOW_BPM else 1
                # A rate is the mean of the seconds before it, so the strip ends just after it.
                strips = self._first_lane(at + 1 - lines * LINE_S, lines)
                yield Exhibit(f"{title}: {bpm:.0f} bpm", at, strips)

    def _event_strips(self, event: HistoryEvent) -> list[Strip]:
        """A short event in the middle of one line, or the onset and the end of a longer one."""
        began_at, ended_at = event.began_at, event.ended_at
        if event.kind == "mark":  # What is felt comes before the button is pressed.
            return self._first_lane(began_at - 1.5 * LINE_S, lines=2)
        length_s = duration_s(event, began_at, self._end)
        if length_s < _LONGEST_ON_ONE_LINE_S and event.kind != "bradycardia":
            return self._first_lane(began_at - (LINE_S - length_s) / 2, lines=1)
        strips = self._first_lane(began_at - _BEFORE_ONSET_S, lines=2)
        if ended_at is not None and ended_at > began_at + _LONGEST_ON_TWO_LINES_S:
            strips += self._first_lane(ended_at - LINE_S / 2, lines=1)
        return strips

    def _first_lane(self, start: float, lines: int) -> list[Strip]:
        return self._every_lane(max(start, self._stay.began_at), lines)[:1]

    def _every_lane(self, start: float, lines: int) -> list[Strip]:
        """A strip of each stored lane. A strap's beats make one of an ECG without samples."""
        end = start + lines * LINE_S
        traces, beats = self._signals.strip(start, end, filtered=True)
        strips = []
        for lane in LANES:
            channel = next((name for name in lane.channels if name in traces), None)
            own_beats = beats if lane.name == "ecg" else []
            if channel is not None or own_beats:
                samples = traces[channel].samples if channel else np.full(4, np.nan, np.float32)
                strips.append(Strip(lane, start, end, samples, own_beats))
        return strips


def _chosen_events(
    events: Sequence[HistoryEvent], longest_ids: Collection[str], end: float
) -> list[HistoryEvent]:
    """The longest and the most severe events, most severe first."""
    longest = (event for event in events if event.id in longest_ids)
    chosen: list[HistoryEvent] = []
    for event in sorted(dict.fromkeys([*longest, *_most_severe(events, end)]), key=_severity_rank):
        # One episode can raise several alerts, whose strips would all be the same.
        is_apart = all(abs(event.began_at - other.began_at) > LINE_S for other in chosen)
        if is_apart or event.id in longest_ids:
            chosen.append(event)
    return chosen


def _most_severe(events: Sequence[HistoryEvent], end: float) -> list[HistoryEvent]:
    """The worst few of each kind, so that a frequent kind cannot crowd out a rare one."""

    def rank_within_kind(event: HistoryEvent) -> tuple[bool, int, float]:
        """Confirmed events come first, then higher priorities, then longer events."""
        is_counted = event.kind == "pause" or event.kind in RUN_KINDS.values()
        length = event.value if is_counted else duration_s(event, event.began_at, end)
        return event.verdict is None, PRIORITIES.index(event.priority), -(length or 0)

    by_kind = defaultdict[str, list[HistoryEvent]](list)
    for event in sorted(events, key=rank_within_kind):
        most = 1 if event.category == "technical" else _MOST_OF_ONE_KIND
        if event.kind != "mark" and len(by_kind[event.kind]) < most:
            by_kind[event.kind].append(event)
    kinds = sorted(by_kind.values(), key=lambda each: _severity_rank(each[0]))
    in_turns = filter(None, chain.from_iterable(zip_longest(*kinds)))
    return list(in_turns)[: max(_MOST_EVENTS, len(kinds))]


def _severity_rank(event: HistoryEvent) -> tuple[bool, int, int]:
    order = _KINDS_BY_SEVERITY
    kind = order.index(event.kind) if event.kind in order else len(order)
    return event.category == "technical", PRIORITIES.index(event.priority), kind
