"""One patient's rhythm, from RR intervals alone."""

import numpy as np

from .hrv import WINDOW_S, Hrv, variability

_CAPACITY = 1024
_STALE_S = 10.0


class RhythmTracker:
    """Follows irregularity like that of atrial fibrillation, its burden, and HRV."""

    def __init__(self) -> None:
        self._times_s = np.full(_CAPACITY, -np.inf)
        self._rr_s = np.full(_CAPACITY, np.nan)
        self._verdict: bool | None = None
        self._judged_s = self._irregular_s = 0.0

    def push(self, time_s: float, rr_s: float | None) -> None:
        """Add a beat. `rr_s` is None when it follows a gap or noise."""
        self._times_s[:-1], self._rr_s[:-1] = self._times_s[1:], self._rr_s[1:]
        self._times_s[-1], self._rr_s[-1] = time_s, np.nan if rr_s is None else rr_s
        recent = np.log(self._rr_s[-48:][self._times_s[-48:] > time_s - 90])
        lags = [np.abs(recent[lag:] - recent[:-lag]) for lag in (1, 2, 3)]
        lags = [steps[np.isfinite(steps)] for steps in lags]
        if len(lags[-1]) < 16:
            self._verdict = None
            return
        scatter = min(np.sort(steps)[len(steps) // 2] for steps in lags)
        self._verdict = bool(scatter > (0.06 if self._verdict else 0.09))
        if rr_s is not None:
            self._judged_s += rr_s
            self._irregular_s += rr_s * self._verdict

    def irregular(self, now_s: float) -> bool | None:
        """The present verdict; None with too few recent intervals."""
        return self._verdict if now_s - self._times_s[-1] <= _STALE_S else None

    @property
    def af_burden(self) -> float | None:
        """The share of judged time that was irregular."""
        return self._irregular_s / self._judged_s if self._judged_s else None

    def hrv(self, now_s: float) -> Hrv | None:
        """Variability of the last five minutes' normal beats, unless the rhythm is irregular."""
        if self.irregular(now_s) is not False:
            return None
        return variability(self._rr_s[self._times_s.searchsorted(now_s - WINDOW_S) :])
