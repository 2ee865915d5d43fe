"""Shaping time-frequency planes for a network."""

import numpy as np

from ....stream.events import Samples


def stretched(values: Samples, length: int) -> Samples:
    """Interpolate the last axis linearly to `length` points, keeping both ends."""
    positions = np.linspace(0, values.shape[-1] - 1, length, dtype=np.float32)
    before = np.minimum(positions.astype(np.intp), values.shape[-1] - 2)
    share = positions - before.astype(np.float32)
    left = values[..., before]
    return np.asarray(left + (values[..., before + 1] - left) * share, dtype=np.float32)


def unit_range(images: Samples) -> Samples:
    """Scale each image in the last two axes to run from 0 to 1."""
    low = images.min(axis=(-2, -1), keepdims=True)
    span = images.max(axis=(-2, -1), keepdims=True) - low
    return (images - low) / np.maximum(span, np.finfo(np.float32).tiny)
