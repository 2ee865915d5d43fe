"""The figures of summary.json that a recording's messages give better than its history does."""

from collections import Counter
from statistics import median

from ...stream.messages import Message, Payload
from ...stream.stage import Stage

_INTERVALS = (
    *("pep_ms", "pep_from_q_ms", "lvet_ms", "tst_ms", "tdt_ms"),
    *("pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
)


class Summary(Stage[Message, None]):
    """Counts every beat and finds medians. It counts values, not lists them, to bound memory."""

    def __init__(self) -> None:
        self._beats = 0
        self._intervals_ms = {name: Counter[float]() for name in _INTERVALS}

    def push(self, message: Message) -> None:
        subject, payload = message.subject, message.payload
        if subject == "beats":
            self._beats += 1
        elif subject in ("intervals", "conduction"):
            for name in payload.keys() & _INTERVALS:
                self._intervals_ms[name][payload[name]] += 1

    def totals(self) -> Payload:
        """A value that could not be measured is None."""
        return {"beats": self._beats} | {
            name: round(median(counts.elements()), 1) if counts else None
            for name, counts in self._intervals_ms.items()
        }
