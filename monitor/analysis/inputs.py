"""The analyzer's input: samples in ring buffers, heartbeats in a queue, and devices' states."""

import math
import warnings
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from ...models.rhythm.ecg import EcgClassifier
from ...models.rhythm.ventricular import WaveformVerdict
from ...stream.ecg.profile import QrsProfile
from ...stream.ecg.verification import QrsVerifier
from ...stream.errors import PrecordiaError
from ...stream.events import UNITS, DeviceStatus, Frame
from ...stream.lockstep import Steps
from ...stream.signals import HISTORY_S, LEAD_S, Signals
from ...stream.tick import Heartbeat

# After this long without ECG its last beats are decided, and a strap's beats are used instead.
_ECG_OVER_S = 5.0
_STRAP_RR_S = (0.2, 4.0)  # no heart makes an interval outside these
_STRAP_JOIN_S = 0.002


def device_of(clock: str) -> str:
    """The device in a clock's name, which is either `device` or `device/clock`."""
    return clock.partition("/")[0]


def usable_frame(frame: Frame, signals: Signals) -> Frame:
    """Return a caller's frame with its channels in lower case, or raise if it would go unused."""
    if not math.isfinite(frame.start_s):
        raise PrecordiaError(f"a frame cannot start at {frame.start_s} s")
    if not all(channel in UNITS for channel in frame.channels):
        frame = replace(frame, channels=tuple(name.strip().lower() for name in frame.channels))
        if unknown := [channel for channel in frame.channels if channel not in UNITS]:
            cause = f"the channel {unknown[0]!r} is none of {', '.join(UNITS)}"
            if len(unknown) == len(frame.channels):
                raise PrecordiaError(cause)
            warnings.warn(f"{cause}, and is not analysed", stacklevel=3)
    late_s = signals.now_s - frame.start_s
    # A sensor's own short frames can be late after a stall, and that is no mistake of the caller.
    if frame.rate_hz and late_s > 1:
        is_new = signals.source(frame.channels[0]) is None
        if frame.end_s - frame.start_s > LEAD_S or (is_new and late_s > HISTORY_S):
            raise PrecordiaError(
                f"this {frame.channels[0]} frame starts at {frame.start_s:g} s, but the analysis "
                f"has reached {signals.now_s:g} s; push all channels in turns of about a second, "
                "or give whole arrays to precordia.analyze"
            )
    return frame


class Inputs:
    """Stores events as they come, and holds their beats until the analyzer's clock reaches them."""

    def __init__(
        self, now_s: float, qrs_profile: QrsProfile | None, devices: Iterable[DeviceStatus]
    ) -> None:
        self.signals = Signals(now_s)
        self.latest_s = now_s
        self.qrs_profile = qrs_profile  # as of the last beat that was taken
        self.strap_end_s: float | None = None
        self.devices = {status.device: status for status in devices}
        self._dropped: dict[str, DeviceStatus] = {}
        self._verifier = QrsVerifier(qrs_profile)
        self._ecg: EcgClassifier | None = None
        self._waiting: deque[tuple[float, Heartbeat, QrsProfile | None]] = deque()
        self._verdicts: deque[tuple[float, WaveformVerdict]] = deque()

    def write(self, part: Frame, second: float) -> Steps[list[Heartbeat]]:
        """Store samples that end by `second`, and return the beats that they decide."""
        self.latest_s = max(self.latest_s, part.end_s)
        if part.rate_hz == 0:
            return self._queued(self._write_interval(part), second)
        track, beats = self.signals.write(part), []
        if self.signals.source("ecg") is not track:
            return beats
        if self._ecg is not None and not self._ecg.finder.can_continue(track):
            beats, self._ecg = self._ecg.flush(), None
        if self._ecg is None:
            first = max(0, track.ring.written - len(part))
            self._ecg = EcgClassifier(track, first, self._verifier)
        beats += yield from self._ecg.steps(track.ring.written)
        for verdict in self._ecg.take_verdicts():
            self._verdicts.append((second, verdict))
        return self._queued(beats, second)

    def set_status(self, status: DeviceStatus) -> None:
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
        if self._ecg is None or not (force or self._ecg.finder.track.end_s < now_s - _ECG_OVER_S):
            return []
        beats, self._ecg = self._ecg.flush(), None
        return self._queued(beats, now_s)

    def take_beats(self, now_s: float) -> list[Heartbeat]:
        """The beats that the samples before `now_s` decided."""
        beats = []
        while self._waiting and self._waiting[0][0] <= now_s:
            _, beat, self.qrs_profile = self._waiting.popleft()
            beats.append(beat)
        return beats

    def take_verdicts(self, now_s: float) -> list[WaveformVerdict]:
        """The verdicts on the ECG's waveform that the samples before `now_s` decided."""
        verdicts = []
        while self._verdicts and self._verdicts[0][0] <= now_s:
            verdicts.append(self._verdicts.popleft()[1])
        return verdicts

    def _queued(self, beats: list[Heartbeat], second: float) -> list[Heartbeat]:
        for beat in beats:
            self._waiting.append((second, beat, self._verifier.profile))
        return beats

    def _write_interval(self, part: Frame) -> list[Heartbeat]:
        previous_end_s, self.strap_end_s = self.strap_end_s, part.end_s
        rr_s = float(part.samples[0, 0])
        if self._ecg is not None or not _STRAP_RR_S[0] <= rr_s <= _STRAP_RR_S[1]:
            return []
        beat = Heartbeat(part.end_s, rr_s, "strap")
        if previous_end_s is not None and math.isclose(
            part.start_s, previous_end_s, abs_tol=_STRAP_JOIN_S
        ):
            return [beat]
        return [Heartbeat(part.start_s, None, "strap"), beat]
