"""The files that `precordia analyze` writes for one recording."""

import json
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from ...recordings.recording import Recording
from ...stream.intervals.meter import Ensemble
from ...stream.messages import Message
from ...stream.tick import Tick
from ..trends import Trends
from .content import Report
from .page import write_report
from .strips import SampleRecorder
from .summary import Summary

# A beat's row waits this long to learn whether its motion was selected. That is far longer than
# the selection takes, and longer than any frame that a file reader gives.
_SELECTION_DELAY_S = 30
_SENSORS = {"ecg": "ecg", "acc": "motion", "gyro": "motion", "pcg": "sound", "rr": "strap"}


class ResultWriter:
    """Writes messages.jsonl, beats.csv, summary.json and report.html. See `result_folder`.

    In beats.csv, `selected` is 1 if the chest's motion from that R-peak to the next was kept.
    """

    def __init__(self, recording: Recording, folder: Path, messages: TextIO, beats: TextIO) -> None:
        self._folder, self._messages_file, self._beats_file = folder, messages, beats
        self._recording = recording
        self._origin = recording.started_at.timestamp() if recording.started_at else 0.0
        self._summary, self._trends = Summary(), Trends()
        self._sampler = SampleRecorder(self._origin)
        self._ensemble: tuple[Ensemble, int] | None = None
        # The best ensemble is one with an ejection time and, among those, with the most beats.
        self._ensemble_rank = (False, 0)
        self._unwritten_beats: deque[tuple[float, float | None, str]] = deque()
        self._selected_s: deque[float] = deque()
        beats.write("time_s,rr_s,selected,label\n")

    def add_tick(self, tick: Tick, usable_sensors: int) -> None:
        """Take one second of the analysis. The arguments are those of `SampleRecorder`."""
        self._selected_s += (beat.cycle.start_s for beat in tick.beats if beat.selected)
        self._sampler.add_tick(tick, usable_sensors)

    def add_message(self, message: Message, ensemble: Ensemble | None) -> None:
        """Take the next message, with the latest ensemble beat."""
        topic, payload = json.dumps(message.topic), message.payload
        self._messages_file.write(f'{{"topic":{topic},"payload":{message.to_json()}}}\n')
        self._summary.push(message)
        self._trends.add(message.subject, payload)
        if message.subject == "intervals":
            rank = "lvet_ms" in payload, payload["beats"]
            if ensemble and rank > self._ensemble_rank:
                self._ensemble, self._ensemble_rank = (ensemble, payload["beats"]), rank
        elif message.subject == "beats":
            self._sampler.add_beat(payload["offset_s"], payload.get("label"))
            row = payload["offset_s"], payload.get("rr_s"), payload.get("label", "")
            self._unwritten_beats.append(row)
            self._write_beats(payload["offset_s"] - _SELECTION_DELAY_S)

    def finish(self, report: Report) -> Report:
        """Write the report from the recording's history, with what only its messages tell.

        Returns the report as it was written.
        """
        self._write_beats(math.inf)
        recording = self._recording
        # The history has one value a minute, which would hide all that happens in a short file.
        fine = [c._replace(times_s=c.times_s + self._origin) for c in self._trends.curves()]
        curves = {curve.name: curve for curve in (*report.curves, *fine)}
        report = replace(
            report,
            summary=report.summary | self._summary.totals(),
            sensors=list({_SENSORS[name.partition("_")[0]]: None for name in recording.channels}),
            curves=list(curves.values()),
            sample=self._sampler.sample,
            ensemble=self._ensemble,
            warnings=recording.warnings,
        )
        write_report(report, self._folder)
        return report

    def _write_beats(self, until_s: float) -> None:
        while self._unwritten_beats and self._unwritten_beats[0][0] < until_s:
            time_s, rr_s, label = self._unwritten_beats.popleft()
            selected = False
            while self._selected_s and self._selected_s[0] < time_s + 0.001:
                selected = self._selected_s.popleft() > time_s - 0.001
            interval = "" if rr_s is None else f"{rr_s:.4f}"
            self._beats_file.write(f"{time_s:.4f},{interval},{selected:d},{label}\n")


@contextmanager
def result_folder(recording: Recording, folder: Path) -> Iterator[ResultWriter]:
    """A writer whose files move into `folder` at the end, so a failure spares older results."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
        with (
            Path(scratch, "messages.jsonl").open("w", encoding="utf-8") as messages,
            Path(scratch, "beats.csv").open("w", encoding="utf-8") as beats,
        ):
            yield ResultWriter(recording, Path(scratch), messages, beats)
        folder.mkdir(exist_ok=True)
        for path in Path(scratch).iterdir():
            path.replace(folder / path.name)
