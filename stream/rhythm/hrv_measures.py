"""The usual measures of heart-rate variability over a whole recording (Task Force, 1996)."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import welch

from .hrv import MIN_NORMAL_SHARE, MIN_PAIRS, normal_intervals

Values = NDArray[np.float64]

_TIME_DOMAIN = (
    *("mean_nn_ms", "sdnn_ms", "rmssd_ms", "sdsd_ms", "pnn50", "pnn20"),
    *("triangular_index", "sd1_ms", "sd2_ms"),
)
_BANDS_HZ = {"vlf_ms2": (0.0033, 0.04), "lf_ms2": (0.04, 0.15), "hf_ms2": (0.15, 0.4)}
_BLOCK_INTERVALS = 300  # Normal beats are told apart in blocks, since the rate drifts in a day.
_BIN_MS = 1000 / 128  # This is the standard bin width for the triangular index.
_RATE_HZ = 4  # The intervals are resampled at this rate for their spectrum.
_SEGMENT_S, _MIN_STRETCH_S = 256, 120
_MAX_HOLE_S = 6  # This bridges the intervals that are left out around one ectopic beat.


def hrv_measures(
    times_s: Values, rr_s: Values, is_sinus: NDArray[np.bool_]
) -> dict[str, float | None]:
    """Measure the normal-to-normal intervals. A measure that they cannot support is None.

    Args:
        times_s: The time of each beat.
        rr_s: The interval that it ends, or NaN after a gap.
        is_sinus: Whether that interval may be normal, as far as labels and the rhythm tell.
    """
    candidates_s = np.where(is_sinus, rr_s, np.nan)
    blocks = np.array_split(candidates_s, max(1, len(rr_s) // _BLOCK_INTERVALS))
    is_normal = np.concatenate([normal_intervals(block) for block in blocks])
    measures: dict[str, float | None] = {"nn_intervals": int(is_normal.sum())}
    measures |= dict.fromkeys((*_TIME_DOMAIN, *_BANDS_HZ, "lf_hf_ratio", "lf_nu"))
    pairs = np.sum(is_normal[1:] & is_normal[:-1])
    if pairs >= MIN_PAIRS and is_normal.sum() >= MIN_NORMAL_SHARE * np.isfinite(rr_s).sum():
        nn_ms = np.where(is_normal, 1000 * rr_s, np.nan)
        measures |= _time_domain(nn_ms) | _frequency_domain(times_s[is_normal], nn_ms[is_normal])
    return measures


def _time_domain(nn_ms: Values) -> dict[str, float]:
    """Take intervals with NaN for those left out, so that no difference spans one."""
    known_ms = nn_ms[np.isfinite(nn_ms)]
    is_pair = np.isfinite(np.diff(nn_ms))
    before_ms, after_ms = nn_ms[:-1][is_pair], nn_ms[1:][is_pair]
    steps_ms = np.round(after_ms - before_ms, 6)  # Rounding error must not tip 50 over 50.
    values = (
        known_ms.mean(),
        known_ms.std(ddof=1),
        np.sqrt(np.mean(steps_ms**2)),
        steps_ms.std(ddof=1),
        100 * np.mean(np.abs(steps_ms) > 50),
        100 * np.mean(np.abs(steps_ms) > 20),
        len(known_ms) / np.bincount((known_ms / _BIN_MS).astype(int)).max(),
        steps_ms.std(ddof=1) / np.sqrt(2),
        (before_ms + after_ms).std(ddof=1) / np.sqrt(2),
    )
    return dict(zip(_TIME_DOMAIN, map(float, values), strict=True))


def _frequency_domain(times_s: Values, nn_ms: Values) -> dict[str, float]:
    """Average the power of every unbroken stretch that is long enough, weighted by its length."""
    size, powers, lengths = _SEGMENT_S * _RATE_HZ, [], []
    breaks = np.flatnonzero(np.diff(times_s) > _MAX_HOLE_S) + 1
    for rows in np.split(np.arange(len(times_s)), breaks):
        grid_s = np.arange(times_s[rows].min(), times_s[rows].max(), 1 / _RATE_HZ)
        if len(grid_s) >= _MIN_STRETCH_S * _RATE_HZ:
            even_ms = CubicSpline(times_s[rows], nn_ms[rows])(grid_s)
            hz, density = welch(even_ms, _RATE_HZ, nperseg=min(size, len(grid_s)), nfft=4 * size)
            bands = ((hz >= low) & (hz < high) for low, high in _BANDS_HZ.values())
            powers.append([density[band].sum() * hz[1] for band in bands])
            lengths.append(len(grid_s))
    if not powers:
        return {}
    weights = np.array(lengths, dtype=float)
    _, lf, hf = np.average(powers, axis=0, weights=weights).tolist()
    found = {"lf_ms2": lf, "hf_ms2": hf}
    if hf > 0:
        found |= {"lf_hf_ratio": lf / hf, "lf_nu": 100 * lf / (lf + hf)}
    if (is_long := weights >= size).any():
        found["vlf_ms2"] = float(np.average(np.array(powers)[:, 0], weights=weights * is_long))
    return found
