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
    """A block of evenly spaced samples, shaped (channel, sample), in the channels' `UNITS`.

    A frame continues the previous one of the same channels when it starts within half a
    sample of that one's `end_s`; anything else is a gap, and so is a NaN. `rate_hz` may wander
    between frames to follow a drifting device. Frames that share a `clock` were timed by the
    same oscillator.

    The `rr` channel stands alone and has `rate_hz` 0: its samples are consecutive intervals,
    and `start_s` is the beat that opens the first.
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
        """Where a frame that continues this one starts."""
        if self.rate_hz == 0:
            return self.start_s + float(np.nansum(self.samples, dtype=np.float64))
        return self.start_s + len(self) / self.rate_hz

    def part(self, first: int, end: int) -> "Frame":
        """The samples from `first` up to `end`, without a copy."""
        if self.rate_hz == 0:
            skipped_s = float(np.nansum(self.samples[0, :first], dtype=np.float64))
        else:
            skipped_s = first / self.rate_hz
        start_s, samples = self.start_s + skipped_s, self.samples[:, first:end]
        return Frame(self.channels, self.rate_hz, start_s, samples, self.clock)


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    """The whole state of one device, sent whenever a part of it changes. None is unknown."""

    time_s: float
    device: str
    connected: bool
    detail: str = ""  # for a person: why it is not connected, or what it is waiting for
    battery_ratio: float | None = None
    skin_contact: bool | None = None


@dataclass(frozen=True, slots=True)
class Silence:
    """Time has reached `time_s`, though no samples came to say so."""

    time_s: float


Event = Frame | DeviceStatus | Silence
