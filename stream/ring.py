"""A ring buffer addressed by absolute sample position."""

import numpy as np

from .events import Samples

_ALL = slice(None)


class RingBuffer:
    """The last `capacity` samples of some channels. Positions count from the first ever written."""

    def __init__(self, channels: int, capacity: int) -> None:
        self._data = np.full((channels, capacity), np.nan, dtype=np.float32)
        self.capacity = capacity
        self.written = 0
        self.overruns = 0

    @property
    def oldest(self) -> int:
        """The position of the oldest sample still held."""
        return max(0, self.written - self.capacity)

    def write(self, samples: Samples) -> None:
        """Append a (channel, sample) block of any length."""
        kept = samples[:, -self.capacity :]
        self.written += samples.shape[1]
        count = kept.shape[1]
        index = (self.written - count) % self.capacity
        before_wrap = min(count, self.capacity - index)
        self._data[:, index : index + before_wrap] = kept[:, :before_wrap]
        if before_wrap < count:
            self._data[:, : count - before_wrap] = kept[:, before_wrap:]

    def skip(self, count: int) -> None:
        """Leave a gap of `count` samples, which read as NaN."""
        filled = min(count, self.capacity)
        self.written += count - filled
        self.write(np.full((len(self._data), filled), np.nan, dtype=np.float32))

    def read(self, first: int, end: int, rows: int | slice = _ALL) -> Samples:
        """A copy of the positions from `first` up to `end`, with NaN for those not held.

        Asking for a sample that has been overwritten counts as an overrun.
        """
        data, oldest, index = self._data[rows], self.oldest, first % self.capacity
        if oldest <= first and end <= self.written and index + end - first <= self.capacity:
            return data[..., index : index + end - first].copy()
        self.overruns += max(first, 0) < min(end, oldest)
        block = np.full((*data.shape[:-1], end - first), np.nan, dtype=np.float32)
        position, held_end = max(first, oldest), min(end, self.written)
        while position < held_end:
            index, offset = position % self.capacity, position - first
            count = min(held_end - position, self.capacity - index)
            block[..., offset : offset + count] = data[..., index : index + count]
            position += count
        return block
