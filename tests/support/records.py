"""Real WFDB records as arrays and frames, read without the product's own readers."""

from functools import cache

import numpy as np
import wfdb

from precordia.stream.events import Frame

from .needs import shared


def _stem(name):
    return str(shared(f"data/{name}.hea").with_suffix(""))


@cache
def record(name, start_s=0, end_s=None):
    """A record such as `vhd/up03` as one frame that starts at time 0. Copy before changing it."""
    rate_hz = wfdb.rdheader(_stem(name)).fs
    end = None if end_s is None else round(end_s * rate_hz)
    data = wfdb.rdrecord(_stem(name), sampfrom=round(start_s * rate_hz), sampto=end)
    return Frame(("ecg", *data.sig_name[1:]), rate_hz, 0.0, np.ascontiguousarray(data.p_signal.T))


@cache
def reference_beats_s(name):
    marks = wfdb.rdann(_stem(name), "atr")
    is_beat = np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ?"))
    return marks.sample[is_beat] / wfdb.rdheader(_stem(name)).fs


def pieces(frame, size):
    return [frame.part(first, first + size) for first in range(0, len(frame), size)]
