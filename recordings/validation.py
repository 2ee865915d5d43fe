"""What an event must satisfy when it comes from a segment or from a gateway.

A checksum shows that the bytes are those that were written, but not that their writer was sound.
"""

import numpy as np

from ..stream.events import UNITS, DeviceStatus, Event, Frame, Samples

_LATEST_S = 1e9
_RATES_HZ = (1, 384_000)
_LONGEST_INTERVAL_S = 100
_LARGEST_SAMPLE = 1e12


def fault_of(event: Event) -> str | None:
    """Why no device can have given this event, if that is so."""
    if not is_time(event.start_s if isinstance(event, Frame) else event.time_s):
        return "its time is impossible"
    if isinstance(event, Frame):
        return _fault_of_frame(event)
    if isinstance(event, DeviceStatus) and not _is_status(event):
        return "its device's state is impossible"
    return None


def is_time(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < _LATEST_S


def with_gaps(samples: Samples) -> Samples:
    """A copy in which what no sensor could have measured is a gap."""
    return np.where(np.abs(samples) <= _LARGEST_SAMPLE, samples, np.nan)


def _fault_of_frame(frame: Frame) -> str | None:
    channels, samples = frame.channels, frame.samples
    if not 0 < len(channels) == len(UNITS.keys() & channels):
        return "its channels are unknown"
    if channels == ("rr",):
        are_intervals = ((samples >= 0) & (samples < _LONGEST_INTERVAL_S)).all()
        return None if are_intervals else "its intervals are impossible"
    return None if _RATES_HZ[0] <= frame.rate_hz <= _RATES_HZ[1] else "its rate is impossible"


def _is_status(status: DeviceStatus) -> bool:
    """JSON can put anything in any field."""
    charge = 0 if status.battery_ratio is None else status.battery_ratio
    return (
        isinstance(status.device, str)
        and isinstance(status.detail, str)
        and isinstance(status.connected, bool)
        and isinstance(status.skin_contact, bool | None)
        and isinstance(charge, int | float)
        and 0 <= charge <= 1
    )
