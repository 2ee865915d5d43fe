"""Offers each patient's beats and alerts as marker streams of Lab Streaming Layer."""

import time
from datetime import datetime
from typing import Any

from ..devices.lsl import load_pylsl
from ..stream.messages import Message

_SUBJECTS = ("beats", "alerts")


class LslOutlets:
    """Keeps two outlets open for each patient. A marker is stamped with the time of its event."""

    def __init__(self, monitor_name: str) -> None:
        self._pylsl = load_pylsl()
        self._monitor_name = monitor_name
        self._outlets: dict[tuple[str, str], Any] = {}

    def admitted(self, patient: str) -> None:
        pylsl = self._pylsl
        for subject in _SUBJECTS:
            name = f"Precordia {patient} {subject}"
            source_id = f"precordia/{self._monitor_name}/{patient}/{subject}"
            info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", source_id)
            self._outlets[patient, subject] = pylsl.StreamOutlet(info)

    def discharged(self, patient: str) -> None:
        for subject in _SUBJECTS:
            self._outlets.pop((patient, subject), None)

    def publish(self, message: Message) -> None:
        payload = message.payload
        if (outlet := self._outlets.get((payload["patient"], message.subject))) is None:
            return
        is_beat = message.subject == "beats"
        marker = payload.get("label", "beat") if is_beat else "{kind} {state}".format_map(payload)
        age_s = time.time() - datetime.fromisoformat(payload["time"]).timestamp()
        outlet.push_sample([marker], self._pylsl.local_clock() - age_s)

    def close(self) -> None:
        self._outlets.clear()
