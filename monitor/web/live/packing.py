"""Samples in a form that is small in JSON and quick for a browser to read."""

from base64 import b64encode
from typing import Any

import numpy as np

from ....stream.events import Samples

_FULL_SCALE, _UNKNOWN = 32767, -32768


def packed(samples: Samples) -> dict[str, Any]:
    """Little-endian 16-bit integers in base64, with the value of one step."""
    known = np.isfinite(samples)
    step = max(float(np.abs(samples[known]).max(initial=0)), 1e-12) / _FULL_SCALE
    whole = np.where(known, np.rint(samples / step), _UNKNOWN).astype("<i2")
    return {"step": step, "data": b64encode(whole.tobytes()).decode()}
