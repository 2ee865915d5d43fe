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
        self.oldest = 0  # the position of the oldest sample still held
        self.overruns = 0

    def write(self, samples: Samples) -> None:
        """Append a (channel, sample) block of any length."""
        count, capacity = samples.shape[1], self.capacity
        self.written += count
        self.oldest = max(0, self.written - capacity)
        if count > capacity:
            samples, count = samples[:, -capacity:], capacity
        index = (self.written - count) % capacity
        if index + count <= capacity:
            self._data[:, index : index + count] = samples
        else:
            self._data[:, index:] = samples[:, : capacity - index]
            self._data[:, : index + count - capacity] = samples[:, capacity - index :]

    def skip(self, count: int) -> None:
        """Leave a gap of `count` samples, which read as NaN."""
        filled = min(count, self.capacity)
        self.written += count - filled
        self.write(np.full((len(self._data), filled), np.nan, dtype=np.float32))

    def at(self, position: int, row: int) -> float:
        """One sample, or NaN if it is not held."""
        is_held = self.oldest <= position < self.written
        return self._data.item(row, position % self.capacity) if is_held else np.nan

    def read(self, first: int, end: int, rows: int | slice | list[int] = _ALL) -> Samples:
        """A copy of the positions from `first` up to `end`, with NaN for those not held.

        Asking for a sample that has been overwritten counts as an overrun.
        """
        oldest, index = self.oldest, first % self.capacity
        if oldest <= first and end <= self.written and index + end - first <= self.capacity:
            return self._data[rows, index : index + end - first].copy()
        data = self._data[rows]
        self.overruns += max(first, 0) < min(end, oldest)
        block = np.full((*data.shape[:-1], end - first), np.nan, dtype=np.float32)
        position, held_end = max(first, oldest), min(end, self.written)
        while position < held_end:
            index, offset = position % self.capacity, position - first
            count = min(held_end - position, self.capacity - index)
            block[..., offset : offset + count] = data[..., index : index + count]
            position += count
        return block
