"""Samples on a device's own time."""

from typing import NamedTuple

from ...stream.events import Samples


class Packet(NamedTuple):
    """Consecutive samples, shaped (channel, sample), with the device's time for one of them."""

    channels: tuple[str, ...]
    nominal_hz: float
    samples: Samples
    stamp_s: float
    stamps_last: bool = True  # otherwise the stamp is the first sample's
    # The share of the time between two stamps by which a stamp may be off without meaning a gap.
    slack: float = 0.5
    after_gap: bool = False  # the decoder itself saw that samples are missing
