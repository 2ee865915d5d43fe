"""The wavelet picture under a patient's traces. Only for the analysis thread."""

from base64 import b64encode
from functools import cache
from typing import Any

import numpy as np

from ....dashboards.lanes import Lane, lanes_in
from ....stream.signals import Signals, grid_index
from ....stream.transforms.cwt import FilterBank, wavelet_bank
from .traces import HighPass

# As shares of the sample rate: 5 to 67 Hz for motion, 25 to 333 Hz for sound.
_FREQUENCIES = np.geomspace(1 / 3, 1 / 40, 28)
_COLUMNS_HZ = 100
_BACKLOG_S = 11.0
_REDRAWN_S = 1.0  # the newest columns lack their future, so the next piece replaces them
_LEAD_IN_S = 1.0
_ADAPTATION = 0.15  # of the brightness to each piece; slow enough to leave no seam


@cache
def _bank() -> FilterBank:
    return wavelet_bank(_FREQUENCIES, 1.0, "cmor1.0-1.0")


class Scalogram:
    """Of the chest's motion, or else of the heart sound, or else of the ECG."""

    def __init__(self) -> None:
        self._until_s = self._peak = 0.0

    def next_piece(self, signals: Signals) -> dict[str, Any] | None:
        lanes, end_s = lanes_in(signals), signals.now_s
        if not lanes or end_s <= self._until_s:
            return None
        lane = min(lanes, key=lambda lane: lane.name == "ecg")
        start_s = max(self._until_s - _REDRAWN_S, end_s - _BACKLOG_S)
        self._until_s = end_s
        magnitude = _magnitude(signals, lane, lanes[lane], start_s)
        peak = float(np.percentile(magnitude, 99.5))
        self._peak += (peak - self._peak) * (_ADAPTATION if self._peak else 1)
        shades = (255 * np.minimum(1, magnitude / max(self._peak, 1e-6))).astype(np.uint8)
        return {
            "of": lane.name,
            "first": grid_index(start_s, _COLUMNS_HZ),
            "rate_hz": _COLUMNS_HZ,
            "frequencies_hz": np.round(_FREQUENCIES * lane.rate_hz).tolist(),
            "data": b64encode(shades.T.tobytes()).decode(),
        }


def _magnitude(signals: Signals, lane: Lane, channel: str, start_s: float) -> Any:
    """Shaped (frequency, column), and alike for equal sine waves of any frequency."""
    samples = signals.read([channel], start_s - _LEAD_IN_S, signals.now_s, lane.rate_hz)[0]
    coefficients = _bank()(np.nan_to_num(HighPass(lane)(samples), posinf=0, neginf=0))
    columns = coefficients[:, round(_LEAD_IN_S * lane.rate_hz) :: round(lane.rate_hz / _COLUMNS_HZ)]
    return np.abs(columns) * np.sqrt(_FREQUENCIES)[:, np.newaxis]
