"""Columns that share their rows, as a source of frames."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import Pick, as_samples, scales
from ..source import Source, checked_rate
from .clock import MAX_HOLE_S, RATE_TOLERANCE, Clock, counted_runs
from .loggers import Logger
from .pace import Pace, measure
from .rows import Rows, Table, first_rows
from .timing import Timing

_LONGEST_INTERVAL_S = 60.0
_INTERVAL_STAMP_SLACK_S = 3.0  # straps send their intervals late, and several at once
_PIECES_TO_FIND_A_SIGNAL = 20


class Group:
    """A sparse group, from a slower sensor, has values in only some of the rows."""

    def __init__(
        self, rows: Rows, logger: Logger, timing: Timing | None, picks: list[Pick], is_sparse: bool
    ) -> None:
        self._rows, self._logger, self._timing = rows, logger, timing
        self._picks, self._is_sparse = picks, is_sparse
        self._path, self._request = rows.path, rows.request
        self._channels = tuple(pick.channel for pick in picks)
        self._factors = scales(self._path, picks, self._request, self._lively_values)

    def source(self, row_count: float) -> Source:
        probe = first_rows(self._tables())
        if self._channels == ("rr",):
            mean_s = np.mean(np.nan_to_num(probe[:, 1] * self._factors[0]).clip(0, 3))
            return Source(self._channels, row_count * float(mean_s), lambda *_: self._intervals())
        pace, rate_hz = self._pace(probe[:, 0])
        read = partial(self._frames, pace, rate_hz)
        return Source(self._channels, row_count / rate_hz, read, rate_hz=rate_hz)

    def _pace(self, stamps_s: np.ndarray) -> tuple[Pace | None, float]:
        """The stamps' pace, if they are to be followed, and the rate."""
        pace, flag_hz = measure(stamps_s), self._request.rate_hz
        if pace and (flag_hz is None or abs(flag_hz * pace.period_s - 1) < RATE_TOLERANCE):
            advice = (
                "; if its times are wrong, give --rate, or their unit with --map time=COLUMN:ms"
            )
            return pace, checked_rate(self._path, 1 / pace.period_s, advice)
        if stated_hz := (1 / pace.period_s if pace else self._logger.rate_hz or flag_hz):
            return None, self._request.rate(self._path, stated_hz)
        raise PrecordiaError(
            f"{self._path}: nothing in it settles the sample rate; give --rate, or name a column "
            "of times with --map time=COLUMN:UNIT, or of intervals with --map rr=COLUMN"
        )

    def _tables(self) -> Iterator[Table]:
        """Rows of a stamp in seconds, or NaN, and the picked values."""
        timing, columns = self._timing, [pick.column for pick in self._picks]
        gains, offsets = np.transpose([self._logger.calibration.get(c, (1, 0)) for c in columns])
        for table in self._rows.read([timing.column, *columns] if timing else columns):
            stamps_s = timing.seconds(table[:, 0]) if timing else np.full(len(table), np.nan)
            values = table[:, -len(columns) :] * gains + offsets
            rows = np.column_stack((stamps_s, values))
            yield rows[np.isfinite(values).any(axis=1)] if self._is_sparse else rows

    def _lively_values(self, pick: Pick) -> np.ndarray:
        """Early values of a column, after any flat start."""
        values = np.empty(0)
        for table in islice(self._tables(), _PIECES_TO_FIND_A_SIGNAL):
            values = table[:, 1 + self._picks.index(pick)]
            if np.sum(np.abs(np.diff(values)) > 0) > len(values) / 20:
                break
        return values

    def _frames(self, pace: Pace | None, rate_hz: float, _: float, end_s: float) -> Iterator[Frame]:
        if pace:
            runs = Clock(pace, partial(self._request.warn, self._path)).runs(self._tables())
        else:
            runs = counted_runs(self._tables(), rate_hz)
        for run in runs:
            if run.start_s >= end_s:
                return
            samples = as_samples(run.values.T, self._factors)
            yield Frame(self._channels, run.rate_hz, run.start_s, samples)

    def _intervals(self) -> Iterator[Frame]:
        """Each interval follows the last, unless its stamp shows that some were lost."""
        time_s, least_lag_s = 0.0, math.inf
        for table in self._tables():
            intervals_s = as_samples(table[:, 1:].T, self._factors)[0]
            for stamp_s, interval_s in zip(table[:, 0].tolist(), intervals_s.tolist(), strict=True):
                if not 0 < interval_s < _LONGEST_INTERVAL_S:
                    time_s += 1.0  # of unknown length, but it must not be bridged
                    continue
                lag_s = stamp_s - time_s - interval_s
                if _INTERVAL_STAMP_SLACK_S < lag_s - least_lag_s < MAX_HOLE_S:
                    time_s += lag_s - least_lag_s
                elif not math.isnan(lag_s):
                    # The allowance lets the strap's clock run slow without making holes.
                    least_lag_s = min(lag_s, least_lag_s + 0.02 * interval_s)
                yield Frame(("rr",), 0, time_s, np.array([interval_s], dtype=np.float32))
                time_s += interval_s
