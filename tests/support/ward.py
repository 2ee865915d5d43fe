"""A ward of replayed patients, and a subscriber that records when each message arrives."""

import json
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from precordia.tests.support.services import Subscriber


class Arrival(NamedTuple):
    offset_s: float
    received_s: float  # This is comparable with `offset_s` when the replay runs in real time.


class TimingSubscriber(Subscriber):
    """Keeps beats in `beats`, by patient, and alerts and scores in `received`."""

    def __init__(self, port: int, **options: Any) -> None:
        super().__init__(port, **options)
        self.beats: dict[str, list[tuple[float, bytes]]] = defaultdict(list)

    def record(self, message: Any) -> None:
        _, patient, subject, *_ = message.topic.split("/")
        if subject == "beats":
            self.beats[patient].append((time.time(), message.payload))
        elif subject not in ("vitals", "intervals"):
            super().record(message)

    def arrivals(self, patient: str) -> list[Arrival]:
        arrivals = []
        for received, payload in self.beats[patient]:
            beat = json.loads(payload)
            started = datetime.fromisoformat(beat["time"]).timestamp() - beat["offset_s"]
            arrivals.append(Arrival(beat["offset_s"], received - started))
        return arrivals


def replaying(
    paths: Sequence[Path], speed: float = 1, models: Sequence[str] = ("aortic_stenosis",)
) -> str:
    """Config tables for patients `bed-0`, `bed-1`…"""
    patients = [
        f'[[patients]]\nid = "bed-{bed}"\n[[patients.devices]]\ndriver = "replay"\n'
        f"path = {json.dumps(str(path))}\nloop = true\nspeed = {speed}\n"
        for bed, path in enumerate(paths)
    ]
    return f"[analysis]\nmodels = {json.dumps(models)}\n" + "".join(patients)
