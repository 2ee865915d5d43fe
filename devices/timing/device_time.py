"""All the streams of one device, on one clock."""

import logging

from ...stream.events import Frame
from .framer import Framer
from .host_clock import ASTRAY_S, PATIENCE_S, HostClock
from .packet import Packet

log = logging.getLogger(__name__)

Channels = tuple[str, ...]


class DeviceTime:
    """Turns packets into frames in stream time.

    Streams whose frames name the same clock went through the same map, so they are aligned
    whatever the arrival times were. When the device's clock jumps or resets, the map restarts
    for all of them.
    """

    def __init__(self, name: str) -> None:
        self._clock = HostClock(name)
        self._framers: dict[Channels, Framer] = {}
        self._covered_s: dict[Channels, float] = {}
        # Streams yet to agree with the present map, and since when they have failed to.
        self._doubted: dict[Channels, float | None] = {}
        self._lost_before = 0

    @property
    def lost_samples(self) -> int:
        """Samples missing from the frames of a connection; the time between two is not counted."""
        return self._lost_before + sum(framer.lost_samples for framer in self._framers.values())

    def push(self, packet: Packet, arrival_s: float) -> list[Frame]:
        framer = self._framers.get(packet.channels)
        if framer is None:
            framer, skip_s = self._open(packet), None
        else:
            skip_s = framer.sample_clock.advance(packet)
        frames = [] if skip_s is None else framer.break_off()
        device_s = framer.sample_clock.end_s
        if not framer.clock.running:
            framer.clock.restart(device_s, arrival_s)
        late_s = arrival_s - framer.clock.stream_s(device_s)
        # Lost packets move the stamps and the arrivals alike. A jump moves the stamps alone.
        jumped = skip_s is not None and abs(late_s) > ASTRAY_S and skip_s * late_s < 0
        if not jumped and packet.channels in self._doubted and abs(late_s) > ASTRAY_S:
            self._doubt(packet.channels, arrival_s)
            return frames
        if jumped or framer.clock.has_strayed(late_s, arrival_s):
            frames += self._break_off(framer.clock)
            framer.clock.restart(device_s, arrival_s)
        self._doubted.pop(packet.channels, None)
        framer.clock.observe(device_s, arrival_s)
        return frames + framer.add(packet.samples)

    def disconnect(self) -> list[Frame]:
        """Give out what is waiting. The next connection's stamps may have any origin."""
        frames = [frame for framer in self._framers.values() for frame in framer.break_off()]
        self._covered_s |= {channels: framer.end_s for channels, framer in self._framers.items()}
        self._lost_before = self.lost_samples
        self._framers.clear()
        self._clock.running = False
        return frames

    def _open(self, packet: Packet) -> Framer:
        framer = Framer(packet, self._clock, self._covered_s.get(packet.channels, 0.0))
        self._framers[packet.channels] = framer
        self._doubted[packet.channels] = None
        return framer

    def _break_off(self, clock: HostClock) -> list[Frame]:
        frames = []
        for channels, framer in self._framers.items():
            if framer.clock is clock:
                frames += framer.break_off()
                self._doubted[channels] = None
        return frames

    def _doubt(self, channels: Channels, arrival_s: float) -> None:
        """Stragglers from before a jump soon end. A stream that never agrees has its own clock."""
        since_s = self._doubted[channels]
        if since_s is None:
            self._doubted[channels] = arrival_s
        elif arrival_s - since_s > PATIENCE_S + 1:
            self._framers[channels].clock = HostClock(f"{self._clock.name}/{channels[0]}")
            log.warning(
                "%s stamps %s by a clock of its own, so no time intervals can be measured",
                self._clock.name,
                channels[0],
            )
