"""Converts a Shimmer3's raw counts to mV, m/s² and deg/s."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import ACC, GYRO, Samples
from ..binary import unpack
from .commands import Inquiry, battery_volts
from .packets import CHIP_STATUS_IDS, PacketLayout, Packets

Array = NDArray[np.float64]

_LOW_NOISE_IDS, _WIDE_RANGE_IDS, _GYRO_IDS = (0, 1, 2), (4, 5, 6), (0x0A, 0x0B, 0x0C)
_BATTERY_ID = 3
# The four ExG inputs are LL-RA and LA-RA on chip 0, and respiration and Vx-RL on chip 1.
_EXG_IDS = (0x1E, 0x1F, 0x21, 0x22)
# Each lead is a sum of those inputs, given by their indices and signs.
_LEADS = {"i": {1: 1}, "ii": {0: 1}, "iii": {0: 1, 1: -1}, "vx": {3: 1}}
_FRESH, _ELECTRODE_OFF = 0x80, 0x1F  # These are bits of an ECG chip's status.
_BLOCK_BYTES = 21
_DEFAULT_ALIGNMENT = (0, -100, 0, -100, 0, 0, 0, 0, -100)
_GYRO_DEFAULTS = (131.0, 65.5, 32.8, 16.4)  # These are counts per deg/s, for each range.
_LOW_NOISE_DEFAULT = (2253, 92)  # These are counts at rest, and counts per m/s².
_REFERENCE_MV = 2420


class Calibration(NamedTuple):
    """A linear calibration: the physical value is `matrix @ (counts - offset)`."""

    offset: Array
    matrix: Array


def calibration(
    block: bytes, per_unit: float = 1.0, default: tuple[float, float] | None = None
) -> Calibration:
    """Decode a stored calibration. If it is blank, use the `default` offset and sensitivity."""
    values = np.array(unpack(">6h9b", block), dtype=np.float64)
    if default is not None and set(block) in ({0x00}, {0xFF}):
        values = np.array([*[default[0]] * 3, *[default[1] * per_unit] * 3, *_DEFAULT_ALIGNMENT])
    gain = np.diag(values[3:6] / per_unit) @ values[6:].reshape(3, 3) / 100
    if np.linalg.matrix_rank(gain) < 3:
        raise PrecordiaError("the Shimmer's stored calibration is unusable: calibrate it again")
    return Calibration(values[:3, np.newaxis], np.linalg.inv(gain).astype(np.float64))


def millivolts_per_count(gain: int) -> float:
    return _REFERENCE_MV / (gain * (2**23 - 1))


class UnitConverter:
    """Converts packets to physical units, for those `wanted` channels that the unit sends."""

    def __init__(
        self,
        inquiry: Inquiry,
        calibrations: bytes,
        gains: Sequence[int],
        lead: str,
        wanted: Collection[str],
    ) -> None:
        self.layout = PacketLayout(inquiry.channel_ids)
        self.channels: tuple[str, ...] = ()
        # Every conversion is linear, so one matrix and one bias cover all the channels.
        self._matrix, self._bias = np.empty((0, len(self.layout.rows))), np.empty((0, 1))
        self._status_offset = None
        status_id, inputs = CHIP_STATUS_IDS[lead == "vx"], _LEADS[lead]
        exg_ids = [_EXG_IDS[n] for n in inputs]
        if "ecg" in wanted and self._has([status_id, *exg_ids]) and all(gains[n] for n in inputs):
            weights = [sign * millivolts_per_count(gains[n]) for n, sign in inputs.items()]
            offsets = np.zeros((len(weights), 1))
            self._add(("ecg",), exg_ids, Calibration(offsets, np.array([weights])))
            self._status_offset = self.layout.offsets[status_id]
        low_noise, gyro, _, wide_range = unpack(f"{_BLOCK_BYTES}s" * 4, calibrations)
        if "acc" in wanted and self._has(_LOW_NOISE_IDS):
            self._add(ACC, _LOW_NOISE_IDS, calibration(low_noise, default=_LOW_NOISE_DEFAULT))
        elif "acc" in wanted and self._has(_WIDE_RANGE_IDS):
            self._add(ACC, _WIDE_RANGE_IDS, calibration(wide_range))
        if "gyro" in wanted and self._has(_GYRO_IDS):
            default = (0, _GYRO_DEFAULTS[inquiry.configuration[2] & 3])
            self._add(GYRO, _GYRO_IDS, calibration(gyro, 100, default))

    def samples(self, packets: Packets) -> Samples:
        samples = (self._matrix @ self.layout.counts(packets) + self._bias).astype(np.float32)
        # One stale ECG value is harmless, but a whole batch of them means the chip has stopped.
        if (at := self._status_offset) and len(packets) > 2 and packets[:, at].max() < _FRESH:
            samples[0] = np.nan
        return samples

    def electrode_is_off(self, packets: Packets) -> bool:
        """Return whether an electrode is off.

        The unit reports this only with lead-off detection on.
        """
        at = self._status_offset
        return at is not None and bool((packets[:, at] & _ELECTRODE_OFF).all())

    def battery_volts(self, packets: Packets) -> float | None:
        if not self._has([_BATTERY_ID]):
            return None
        counts = self.layout.counts(packets)[self.layout.rows[_BATTERY_ID]]
        return battery_volts(float(np.median(counts)))

    def _has(self, channel_ids: Sequence[int]) -> bool:
        return all(id in self.layout.rows for id in channel_ids)

    def _add(self, names: tuple[str, ...], ids: Sequence[int], calibrated: Calibration) -> None:
        matrix = np.zeros((len(names), len(self.layout.rows)))
        matrix[:, [self.layout.rows[id] for id in ids]] = calibrated.matrix
        self.channels += names
        self._matrix = np.vstack([self._matrix, matrix])
        self._bias = np.vstack([self._bias, -calibrated.matrix @ calibrated.offset])
