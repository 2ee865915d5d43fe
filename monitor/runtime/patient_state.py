"""What is known of a patient now, for the page, the metrics and the terminal."""

import time
from collections import Counter, deque
from collections.abc import Iterable

from ...dashboards.trends import Trends
from ...stream.messages import Message, Payload

# A value counts as current for this long if nothing renews it.
_CURRENT_S = {"vitals": 5.0, "intervals": 30.0, "conduction": 30.0, "screening": 60.0}
_RECENT_BEATS = 64


class PatientState:
    """The latest of a patient's messages. A value that is no longer measured disappears."""

    def __init__(self, standing: Iterable[Payload] = ()) -> None:
        self.beats = 0
        self.labelled_beats = Counter[str]()
        # Each is a time and a label. A strap's beats have no label.
        self.recent_beats: deque[tuple[float, str]] = deque(maxlen=_RECENT_BEATS)
        self.alerts = {alert["id"]: alert for alert in standing}  # those that are not cleared
        self.raised = Counter[str]()
        # These cover the last half hour and the last day.
        self.trends = {"recent": Trends(5, coarsest_s=5), "day": Trends(15, coarsest_s=240)}
        self._latest: dict[tuple[str, str], tuple[float, Payload]] = {}

    def add(self, message: Message) -> None:
        subject, payload = message.subject, message.payload
        if subject == "beats":
            label = payload.get("label", "")
            self.beats += label != "Q"
            if label:
                self.labelled_beats[label] += 1
            self.recent_beats.append((payload["offset_s"], label))
        elif subject != "alerts":
            self._latest[subject, payload.get("model", "")] = time.monotonic(), payload
            for trends in self.trends.values():
                trends.add(subject, payload)
        elif payload["state"] == "cleared":
            self.alerts.pop(payload["id"], None)
        else:
            self.alerts[payload["id"]] = payload
            self.raised[payload["kind"]] += payload["state"] == "raised"

    def alert(self, kind: str, source: str | None = None) -> Payload | None:
        """The oldest standing alert of a kind, from any source unless one is given."""
        of_kind = (alert for alert in self.alerts.values() if alert["kind"] == kind)
        return next((alert for alert in of_kind if source in (None, alert.get("source"))), None)

    @property
    def vitals(self) -> Payload:
        return self._current("vitals").get("", {})

    @property
    def intervals(self) -> Payload:
        return self._current("intervals").get("", {})

    @property
    def conduction(self) -> Payload:
        return self._current("conduction").get("", {})

    @property
    def screening(self) -> dict[str, Payload]:
        """The current result of each model, by its name."""
        return self._current("screening")

    def _current(self, wanted: str) -> dict[str, Payload]:
        since = time.monotonic() - _CURRENT_S[wanted]
        return {
            model: payload
            for (subject, model), (received, payload) in self._latest.items()
            if subject == wanted and received > since
        }
