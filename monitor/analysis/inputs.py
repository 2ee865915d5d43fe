"""Where events land: samples into the buffers, beats into a queue, device states into a table."""

import math
from collections import deque

from ...stream.events import DeviceStatus, Frame
from ...stream.signals import Signals
from .heartbeats import EcgBeats, Heartbeat, strap_beat

# An ECG this long silent is over: its last beat is given out, and a strap's beats are used instead.
_ECG_OVER_S = 5.0
_STRAP_JOIN_S = 0.002


class Inputs:
    """Takes events as they come, and holds their beats until the analyzer's clock reaches them."""

    def __init__(self) -> None:
        self.signals = Signals()
        self.latest_s = 0.0
        self.strap_end_s: float | None = None
        self.devices: dict[str, DeviceStatus] = {}
        self._dropped: dict[str, DeviceStatus] = {}
        self._ecg: EcgBeats | None = None
        self._waiting: deque[tuple[float, Heartbeat]] = deque()

    def write(self, part: Frame, second: float) -> list[Heartbeat]:
        """Take samples that end by `second`, and return the beats that they decide."""
        beats = self._write_interval(part) if part.rate_hz == 0 else self._write_samples(part)
        self.latest_s = max(self.latest_s, part.end_s)
        return self._queued(beats, second)

    def note(self, status: DeviceStatus) -> None:
        before = self.devices.get(status.device)
        if before is not None and before.connected and not status.connected:
            self._dropped[status.device] = status
        self.devices[status.device] = status

    def take_dropped(self) -> list[DeviceStatus]:
        """The links lost since the last call, however soon they came back."""
        dropped, self._dropped = self._dropped, {}
        return list(dropped.values())

    def end_ecg(self, now_s: float, *, force: bool = False) -> list[Heartbeat]:
        """The last beats of an ECG that has stopped."""
        if self._ecg is None or not (force or self._ecg.track.end_s < now_s - _ECG_OVER_S):
            return []
        beats, self._ecg = self._ecg.flush(), None
        return self._queued(beats, now_s)

    def take_beats(self, now_s: float) -> list[Heartbeat]:
        """The beats that the samples before `now_s` decided."""
        beats = []
        while self._waiting and self._waiting[0][0] <= now_s:
            beats.append(self._waiting.popleft()[1])
        return beats

    def _queued(self, beats: list[Heartbeat], second: float) -> list[Heartbeat]:
        for beat in beats:
            self._waiting.append((second, beat))
        return beats

    def _write_samples(self, part: Frame) -> list[Heartbeat]:
        track = self.signals.write(part)
        if self.signals.source("ecg") is not track:
            return []
        beats = []
        if self._ecg is not None and not self._ecg.follows(track):
            beats, self._ecg = self._ecg.flush(), None
        if self._ecg is None:
            self._ecg = EcgBeats(track, max(0, track.ring.written - len(part)))
        return beats + self._ecg.catch_up()

    def _write_interval(self, part: Frame) -> list[Heartbeat]:
        previous_end_s, self.strap_end_s = self.strap_end_s, part.end_s
        beat = strap_beat(part)
        if beat is None or self._ecg is not None:
            return []
        if previous_end_s is not None and math.isclose(
            part.start_s, previous_end_s, abs_tol=_STRAP_JOIN_S
        ):
            return [beat]
        return [Heartbeat(part.start_s, None, "strap"), beat]
