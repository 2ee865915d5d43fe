"""A manifest's recordings, played through the analyzer that serves the models."""

from collections.abc import Callable, Mapping, Sequence

from ..monitor.analysis.offline import observe
from ..recordings import Recording, open_recording
from ..stream.errors import PrecordiaError
from ..stream.events import Frame
from ..stream.tick import Tick
from .cache import code_digest, digest
from .cohort import Entry


class RecordingFiles:
    def __init__(
        self, rate_hz: float | None = None, mapping: Mapping[str, str] | None = None
    ) -> None:
        self._rate_hz, self._mapping = rate_hz, mapping

    def fingerprint(self, entry: Entry, channels: Sequence[str]) -> str:
        """A digest of the decoded samples and of the analyzer's code.

        Reading the file through also finds damage before any training starts.
        """
        recording = self._open(entry)
        if absent := [channel for channel in channels if channel not in recording.channels]:
            raise PrecordiaError(
                f"{entry.path}: no {', '.join(absent)} channel; "
                f"it has {', '.join(recording.channels)}"
            )
        parts = [
            digest(event.channels, event.rate_hz, event.start_s, event.clock, event.samples)
            if isinstance(event, Frame)
            else event
            for event in recording.events(entry.start_s, entry.end_s)
        ]
        if not parts:
            raise PrecordiaError(f"{entry.path}: no signal between start_s and end_s")
        return digest(code_digest("monitor/analysis"), *parts)

    def play(self, entry: Entry, on_tick: Callable[[Tick], None]) -> None:
        observe(self._open(entry).events(entry.start_s, entry.end_s), on_tick)

    def _open(self, entry: Entry) -> Recording:
        return open_recording(entry.path, self._rate_hz, self._mapping)
