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
        self.beats: dict[str, list[Arrival]] = defaultdict(list)

    def record(self, message: Any) -> None:
        if message.topic.endswith("/beats"):
            now, beat = time.time(), json.loads(message.payload)
            started = datetime.fromisoformat(beat["time"]).timestamp() - beat["offset_s"]
            self.beats[beat["patient"]].append(Arrival(beat["offset_s"], now - started))
        elif not message.topic.endswith(("/vitals", "/intervals")):
            super().record(message)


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
