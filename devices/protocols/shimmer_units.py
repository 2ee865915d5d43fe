"""A Shimmer3's counts in mV, m/s² and deg/s."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import ACC, GYRO, Samples
from .binary import unpack
from .shimmer import Inquiry, battery_volts
from .shimmer_packets import CHIP_STATUS_IDS, Layout, Packets

Array = NDArray[np.float64]

_LOW_NOISE_IDS, _WIDE_RANGE_IDS, _GYRO_IDS = (0, 1, 2), (4, 5, 6), (0x0A, 0x0B, 0x0C)
_BATTERY_ID = 3
# The four ExG inputs in order: LL-RA and LA-RA on chip 0, respiration and Vx-RL on chip 1.
_EXG_IDS = (0x1E, 0x1F, 0x21, 0x22)
_LEADS = {"i": {1: 1}, "ii": {0: 1}, "iii": {0: 1, 1: -1}, "vx": {3: 1}}
_FRESH, _ELECTRODE_OFF = 0x80, 0x1F
_BLOCK_BYTES = 21
_DEFAULT_ALIGNMENT = (0, -100, 0, -100, 0, 0, 0, 0, -100)
_GYRO_DEFAULTS = (131.0, 65.5, 32.8, 16.4)


class Calibration(NamedTuple):
    offset: Array  # (3, 1), in counts
    matrix: Array

    def __call__(self, counts: NDArray[np.int64]) -> Array:
        return self.matrix @ (counts - self.offset)


def calibration(
    block: bytes, per_unit: float = 1.0, default: tuple[float, float] | None = None
) -> Calibration:
    """From a stored block, or from the `default` offset and sensitivity where that is blank."""
    values = np.array(unpack(">6h9b", block), dtype=np.float64)
    if default is not None and set(block) in ({0x00}, {0xFF}):
        values = np.array([*[default[0]] * 3, *[default[1] * per_unit] * 3, *_DEFAULT_ALIGNMENT])
    gain = np.diag(values[3:6] / per_unit) @ values[6:].reshape(3, 3) / 100
    if np.linalg.matrix_rank(gain) < 3:
        raise PrecordiaError("the Shimmer's stored calibration is unusable: calibrate it again")
    return Calibration(values[:3, np.newaxis], np.linalg.inv(gain).astype(np.float64))


def millivolts_per_count(gain: int) -> float:
    return 2420 / (gain * (2**23 - 1))


class Converter:
    """Takes the wanted channels from packets, as far as the unit sends them."""

    def __init__(
        self,
        inquiry: Inquiry,
        calibrations: bytes,
        gains: Sequence[int],
        lead: str,
        wanted: Collection[str],
    ) -> None:
        self.layout = Layout(inquiry.channel_ids)
        self.channels: tuple[str, ...] = ()
        self._lead: dict[int, float] = {}
        self._chip_status_id = CHIP_STATUS_IDS[lead == "vx"]
        self._triads: list[tuple[tuple[int, ...], Calibration]] = []
        inputs = _LEADS[lead].items()
        if "ecg" in wanted and all(self._has([_EXG_IDS[n]]) and gains[n] for n, _ in inputs):
            self.channels += ("ecg",)
            self._lead = {_EXG_IDS[n]: sign * millivolts_per_count(gains[n]) for n, sign in inputs}
        low_noise, gyro, _, wide_range = unpack(f"{_BLOCK_BYTES}s" * 4, calibrations)
        if "acc" in wanted and self._has(_LOW_NOISE_IDS):
            self._add(ACC, _LOW_NOISE_IDS, calibration(low_noise, default=(2253, 92)))
        elif "acc" in wanted and self._has(_WIDE_RANGE_IDS):
            self._add(ACC, _WIDE_RANGE_IDS, calibration(wide_range))
        if "gyro" in wanted and self._has(_GYRO_IDS):
            default = (0, _GYRO_DEFAULTS[inquiry.configuration[2] & 3])
            self._add(GYRO, _GYRO_IDS, calibration(gyro, 100, default))

    def samples(self, packets: Packets) -> Samples:
        rows = [self._ecg_mv(packets)] if self._lead else []
        for ids, calibrated in self._triads:
            rows.append(calibrated(np.array([self.layout.counts(packets, id) for id in ids])))
        return np.vstack(rows, dtype=np.float32)

    def electrode_is_off(self, packets: Packets) -> bool:
        """Only a unit with lead-off detection turned on ever says so."""
        return bool(self._lead) and bool(np.all(self._chip_status(packets) & _ELECTRODE_OFF))

    def battery_volts(self, packets: Packets) -> float | None:
        if not self._has([_BATTERY_ID]):
            return None
        return battery_volts(float(np.median(self.layout.counts(packets, _BATTERY_ID))))

    def _ecg_mv(self, packets: Packets) -> Array:
        # One stale value only repeats the last. A whole read of them is a chip that has stopped.
        if len(packets) > 2 and not np.any(self._chip_status(packets) & _FRESH):
            return np.full(len(packets), np.nan)
        terms = [weight * self.layout.counts(packets, id) for id, weight in self._lead.items()]
        return np.sum(terms, axis=0)

    def _chip_status(self, packets: Packets) -> NDArray[np.uint8]:
        return packets[:, self.layout.offsets[self._chip_status_id]]

    def _has(self, channel_ids: Sequence[int]) -> bool:
        return all(id in self.layout.offsets for id in channel_ids)

    def _add(self, names: tuple[str, ...], ids: tuple[int, ...], calibrated: Calibration) -> None:
        self.channels += names
        self._triads.append((ids, calibrated))
