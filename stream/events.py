"""What devices deliver and an analyzer consumes.

All times are stream time: seconds since the patient's monitoring, or the recording, began.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .errors import PrecordiaError

Samples = NDArray[np.float32]

ACC = ("acc_x", "acc_y", "acc_z")
GYRO = ("gyro_x", "gyro_y", "gyro_z")
MOTION = ACC + GYRO
UNITS = {
    "ecg": "mV",
    **dict.fromkeys(ACC, "m/s^2"),
    **dict.fromkeys(GYRO, "deg/s"),
    "pcg": "",
    "rr": "s",
}


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """A block of evenly spaced samples from one or more channels of a sensor.

    A frame continues the previous one of the same channels when it starts within half a sample of
    that one's `end_s`. Any other start is a gap, and so is a NaN. `len(frame)` is the number of
    samples in each channel.

    The `rr` channel is an exception. It has a frame of its own with `rate_hz` 0, whose samples are
    consecutive RR intervals, and whose `start_s` is the beat that begins the first interval.

    Args:
        channels: The name of each row of `samples`: `ecg` in mV; `acc_x`, `acc_y` and `acc_z` in
            m/s²; `gyro_x`, `gyro_y` and `gyro_z` in deg/s; `pcg` (heart sound) in any unit; or
            `rr` in seconds.
        rate_hz: The sample rate. It may vary slightly between frames, to follow a drifting clock.
        start_s: The time of the first sample, in seconds since the stream began.
        samples: An array shaped (channel, sample), or (sample,) for one channel. It is converted
            to float32.
        clock: A name for the oscillator that timed the samples. Time intervals are measured only
            between channels whose frames have the same clock.

    Raises:
        PrecordiaError: The samples do not have one row for each channel, or the rate is invalid.

    Example:
        >>> frame = Frame(("ecg",), rate_hz=250, start_s=10.0, samples=np.zeros(500))
        >>> len(frame), frame.end_s, frame.part(250, 500).start_s
        (500, 12.0, 11.0)
    """

    channels: tuple[str, ...]
    rate_hz: float
    start_s: float
    samples: Samples
    clock: str = ""

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples, dtype=np.float32)
        if samples.ndim == 1:
            samples = samples[np.newaxis]
        if samples.ndim != 2 or len(samples) != len(self.channels):
            raise PrecordiaError(
                f"samples of shape {samples.shape} do not give one row to each of {self.channels}"
            )
        if not (self.rate_hz == 0 if "rr" in self.channels else 0 < self.rate_hz < np.inf):
            raise PrecordiaError(f"{self.rate_hz} Hz is no sample rate for {self.channels}")
        object.__setattr__(self, "samples", samples)

    def __len__(self) -> int:
        return self.samples.shape[1]

    @property
    def end_s(self) -> float:
        """The time in seconds at which a frame that continues this one starts."""
        if self.rate_hz == 0:
            return self.start_s + float(np.nansum(self.samples, dtype=np.float64))
        return self.start_s + len(self) / self.rate_hz

    def part(self, first: int, end: int) -> "Frame":
        """Return a frame of the samples from index `first` up to `end`, without copying them."""
        if self.rate_hz == 0:
            skipped_s = float(np.nansum(self.samples[0, :first], dtype=np.float64))
        else:
            skipped_s = first / self.rate_hz
        start_s, samples = self.start_s + skipped_s, self.samples[:, first:end]
        return Frame(self.channels, self.rate_hz, start_s, samples, self.clock)


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    """The whole state of one device, sent whenever a part of it changes. None means unknown."""

    time_s: float
    device: str
    connected: bool
    detail: str = ""  # This tells a person why it is not connected, or what it is waiting for.
    battery_ratio: float | None = None
    skin_contact: bool | None = None

    def __post_init__(self) -> None:
        # Drivers often compute these with numpy, whose scalars cannot be written as JSON.
        battery, contact = self.battery_ratio, self.skin_contact
        plain = {
            "time_s": float(self.time_s),
            "connected": bool(self.connected),
            "battery_ratio": None
            if battery is None or not np.isfinite(battery)
            else float(battery),
            "skin_contact": None if contact is None else bool(contact),
        }
        for field, value in plain.items():
            object.__setattr__(self, field, value)


@dataclass(frozen=True, slots=True)
class Silence:
    """Advances stream time to `time_s` while no samples arrive, so that alarms can still fire."""

    time_s: float


Event = Frame | DeviceStatus | Silence
