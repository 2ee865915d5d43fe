"""Whether a configured sample rate is the true one."""

import numpy as np
from numpy.typing import NDArray

_WINDOW_S = 5.0
_TOLERANCE = 0.09  # up to here the clocks follow by themselves


class RateCheck:
    """Measures the rate window by window. One odd window is a stall; two that agree are a fact."""

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        self._rate_hz = self._measured_hz = rate_hz
        self._count, self._span_s = 0, 0.0
        self._opened_s: float | None = None
        self._last_tick = np.empty(0, np.int64)

    def add_arrival(self, count: int, now_s: float) -> None:
        if self._opened_s is not None:
            self._count += count
            self._span_s = now_s - self._opened_s
        self._judge(now_s)

    def add_stamps(self, ticks: NDArray[np.int64], tick_hz: float, now_s: float) -> None:
        ticks = np.concatenate((self._last_tick, ticks))
        self._last_tick, steps = ticks[-1:], np.diff(ticks)
        if len(steps):
            unbroken = steps[(steps >= 0) & (steps <= 1.5 * np.sort(steps)[len(steps) // 2] + 1)]
            self._count += len(unbroken)
            self._span_s += float(unbroken.sum()) / tick_hz
        self._judge(now_s)

    def _judge(self, now_s: float) -> None:
        if self._opened_s is not None:
            if now_s - self._opened_s < _WINDOW_S:
                return
            before_hz, self._measured_hz = self._measured_hz, self._count / max(self._span_s, 1e-6)
            if _agree(self._measured_hz, self._rate_hz):
                self.wrong_rate_hz = None
            elif _agree(self._measured_hz, before_hz) and not _agree(before_hz, self._rate_hz):
                self.wrong_rate_hz = self._measured_hz
        self._opened_s, self._count, self._span_s = now_s, 0, 0.0


def _agree(measured_hz: float, expected_hz: float) -> bool:
    return abs(measured_hz - expected_hz) <= _TOLERANCE * expected_hz
