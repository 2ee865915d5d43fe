"""The files that `precordia analyze` writes for one recording."""

import json
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from ...recordings.recording import Recording
from ...stream.intervals.meter import Ensemble
from ...stream.messages import Message, Payload
from ...stream.tick import Tick
from .recording import RecordingReport
from .summary import ModelScore, Summary

# A beat's row waits this long to learn whether its motion was selected. That is far longer than
# the selection takes, and longer than any frame that a file reader gives.
_SELECTION_DELAY_S = 30


class ResultWriter:
    """Writes messages.jsonl, beats.csv, summary.json and report.html. See `result_folder`.

    In beats.csv, `selected` is 1 if the chest's motion from that R-peak to the next was kept.
    """

    def __init__(self, recording: Recording, folder: Path, messages: TextIO, beats: TextIO) -> None:
        self._folder, self._messages_file, self._beats_file = folder, messages, beats
        self._summary, self._report = Summary(), RecordingReport(recording)
        self._unwritten_beats: deque[tuple[float, float | None, str]] = deque()
        self._selected_s: deque[float] = deque()
        beats.write("time_s,rr_s,selected,label\n")

    def add_tick(self, tick: Tick, alerts: Sequence[Payload], usable_sensors: int) -> None:
        """Take one second of the analysis. The arguments are those of `RecordingReport`."""
        self._selected_s += (beat.cycle.start_s for beat in tick.beats if beat.selected)
        self._report.add_tick(tick, alerts, usable_sensors)

    def add_message(self, message: Message, ensemble: Ensemble | None) -> None:
        """Take the next message, with the latest ensemble beat."""
        topic, payload = json.dumps(message.topic), message.payload
        self._messages_file.write(f'{{"topic":{topic},"payload":{message.to_json()}}}\n')
        self._summary.push(message)
        self._report.add_message(message, ensemble)
        if message.subject == "beats":
            row = payload["offset_s"], payload.get("rr_s"), payload.get("label", "")
            self._unwritten_beats.append(row)
            self._write_beats(payload["offset_s"] - _SELECTION_DELAY_S)

    def finish(
        self, duration_s: float, af_burden: float | None, scores: Sequence[ModelScore]
    ) -> Payload:
        """Write what needs the whole recording, and return the summary."""
        self._write_beats(math.inf)
        summary = self._summary.totals(duration_s, af_burden, scores)
        (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        html = self._report.html(summary, scores)
        (self._folder / "report.html").write_text(html, "utf-8", errors="replace")
        return summary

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
