"""Shaping time-frequency planes for a network."""

import numpy as np
from numpy.typing import NDArray

from ....stream.events import Samples


def stretched(values: Samples, length: int, edges: NDArray[np.intp] | None = None) -> Samples:
    """Interpolate the last axis linearly to `length` points, keeping both ends.

    With `edges`, each piece between two of them gets that length.
    """
    edges = np.array([0, values.shape[-1]]) if edges is None else edges
    lasts = np.diff(edges)[:, np.newaxis] - 1
    positions = (np.arange(length) * (lasts / (length - 1))).astype(np.float32)
    steps = np.minimum(positions.astype(np.intp), lasts - 1)
    share = (positions - steps.astype(np.float32)).ravel()
    before = (edges[:-1, np.newaxis] + steps).ravel()
    left = values[..., before]
    return np.asarray(left + (values[..., before + 1] - left) * share, dtype=np.float32)


def unit_range(images: Samples) -> Samples:
    """Scale each image in the last two axes to run from 0 to 1."""
    low = images.min(axis=(-2, -1), keepdims=True)
    span = images.max(axis=(-2, -1), keepdims=True) - low
    return (images - low) / np.maximum(span, np.finfo(np.float32).tiny)
