"""Picking through what the analyzer returns."""

from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse


class Results:
    def __init__(self, events, analyzer=None, **options):
        self.messages = list(analyse(events, analyzer or Analyzer(**options)))

    def of(self, subject, start_s=0, end_s=float("inf")):
        payloads = (message.payload for message in self.messages if message.subject == subject)
        return [payload for payload in payloads if start_s <= payload["offset_s"] < end_s]

    def alerts(self, kind):
        return [alert for alert in self.of("alerts") if alert["kind"] == kind]

    @property
    def raised(self):
        return [alert["kind"] for alert in self.of("alerts") if alert["state"] == "raised"]

    def episode(self, kind):
        """When the one alert of a kind was raised and cleared."""
        raised, cleared = self.alerts(kind)
        assert (raised["state"], cleared["state"]) == ("raised", "cleared")
        assert raised["id"] == cleared["id"]
        return raised["offset_s"], cleared["offset_s"]
