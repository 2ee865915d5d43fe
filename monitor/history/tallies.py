"""Running counts of what a patient's history has gained, for the metrics and for MQTT."""

from collections import Counter
from collections.abc import Iterable

from .records import Coverage, Minute, Record, Totals

REASONS = ("standby", "lead_off", "link_down")
COUNTS = (
    *("monitored_s", "analysable_s", "af_s", "ventricular_beats", "supraventricular_beats"),
    *("couplets", "ventricular_runs", "supraventricular_runs", "pauses", "marks"),
    *(f"{reason}_s" for reason in REASONS),
)


class Tallies:
    """One patient's counts. They start at zero with the monitor, and grow with each minute."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._gaps: dict[str, Coverage] = {}  # the latest record of each reason

    def values(self) -> dict[str, int]:
        return {name: round(self._counts[name]) for name in COUNTS}

    def add_mark(self) -> None:
        self._counts["marks"] += 1

    def add(self, records: Iterable[Record]) -> bool:
        """Count some records, and return whether any count may have changed."""
        has_changed = False
        for record in records:
            if isinstance(record, Minute):
                self._counts.update(Totals.unpack(record.totals).counts)
                has_changed = True
            elif isinstance(record, Coverage) and record.state in REASONS:
                # A span is recorded again whenever it has grown.
                before = self._gaps.get(record.state)
                goes_on = before is not None and before.began_at == record.began_at
                counted_until = before.ended_at if before and goes_on else record.began_at
                self._counts[f"{record.state}_s"] += round(max(0, record.ended_at - counted_until))
                self._gaps[record.state], has_changed = record, True
        return has_changed
