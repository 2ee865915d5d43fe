"""When each sample of one stream was taken, on the device's clock."""

from .limits import near
from .packet import Packet

_MEMORY_S = 4.0
_ROUNDING_S = 0.0015  # of stamps in whole milliseconds
_RATE_RANGE = 0.1  # how far from nominal a sensor's true rate can be


class SampleClock:
    """A line through a stream's recent stamps: it learns the true rate and smooths rounding."""

    def __init__(self, first: Packet) -> None:
        self.period_s = self._nominal_s = 1 / first.nominal_hz
        self._seen = 0  # samples between the stamps that the period rests on
        self._stamp_s = first.stamp_s
        self._since_stamp = _from_stamp_to_end(first)

    @property
    def measured(self) -> bool:
        """Whether the period is more than the nominal one."""
        return self._seen > 0

    @property
    def end_s(self) -> float:
        """When the next sample is due."""
        return self._stamp_s + self._since_stamp * self.period_s

    def advance(self, packet: Packet) -> float | None:
        """Take the next packet. Returns None if it follows on, or else by how much it skips."""
        to_end = _from_stamp_to_end(packet)
        span = self._since_stamp + packet.samples.shape[1] - to_end
        self._since_stamp = to_end
        expected_s = self._stamp_s + span * self.period_s
        error_s = packet.stamp_s - expected_s
        if packet.after_gap or abs(error_s) > packet.slack * span * self.period_s + _ROUNDING_S:
            self._stamp_s = packet.stamp_s
            return error_s
        # An alpha-beta filter, with the gains that make it a least-squares line over `steps`.
        self._seen += span
        steps = max(1.0, min(self._seen, _MEMORY_S / self._nominal_s) / span)
        weight = error_s / ((steps + 1) * (steps + 2))
        self._stamp_s = expected_s + (4 * steps + 2) * weight
        period_s = self.period_s + 6 * weight / span
        self.period_s = near(self._nominal_s, period_s, _RATE_RANGE * self._nominal_s)
        return None


def _from_stamp_to_end(packet: Packet) -> int:
    return 1 if packet.stamps_last else packet.samples.shape[1]
