"""Timing the aortic valve's opening so that two recordings of one heart agree.

The first vibration complex has several crests, and which is highest depends on where the sensor
lies. So the opening is the centre of the whole complex. Once a person's mean beat is stored, later
beats are aligned to it, and the opening moves by exactly as much as the waveform has.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .curves import ValveEvent, local_maxima, lower_quartile, samples_between, time_s, vertex
from .segmentation import RATE_HZ, Curve

_EARLIEST_S, _LATEST_S = -0.02, 0.175
_LATEST_CORRECTED = 0.24  # This is in seconds, divided by the root of the RR interval in seconds.
_TAPER_S = 0.025  # The weights fade in over this much at each end of the window.
_PEDESTAL = 0.1  # This share of the complex's height is left out, so that noise has no weight.

# Contrast is the complex's height over the envelope's lower quartile. A faint complex must also
# repeat in phase: this share of its magnitude must survive in the mean waveform.
_MIN_CONTRAST, _CLEAR_CONTRAST, _MIN_PHASE_LOCKING = 1.4, 2.0, 0.53
# Two crests are rivals if the lower reaches this share of the higher, and the trough between them
# falls below this share of the lower.
_RIVAL_HEIGHT, _RIVAL_TROUGH = 0.65, 0.6
_LATEST_RIVAL_S = 0.135  # A later crest is the ejection itself, and no candidate for the opening.

_SHAPE = samples_between(-0.02, 0.18)
SHAPE_LENGTH = _SHAPE.stop - _SHAPE.start
_REACH = 14  # Alignment tries this many samples to each side, which is 35 ms.
_MIN_CORRELATION = 0.85
# The waveform rings, so it also fits one period away. The best fit must beat that by this margin.
_MIN_MARGIN = 0.03
# The opening is doubted if alignment and the beat alone differ by more than this.
_MAX_DISAGREEMENT_S = 0.012


class OpeningTemplate(NamedTuple):
    """A person's first vibration complex, and the time of the opening in it."""

    shape: bytes  # These are signed bytes at `RATE_HZ`, which are cheap to copy between processes.
    opening_s: float

    @classmethod
    def of(cls, waveform: Curve, opening_s: float) -> "OpeningTemplate":
        shape = waveform[_SHAPE]
        scaled = np.round(127 * shape / (np.abs(shape).max() or 1))
        return cls(scaled.astype(np.int8).tobytes(), round(opening_s, 4))


def find_opening(
    waveform: Curve, envelope: Curve, rr_s: float, template: OpeningTemplate | None = None
) -> ValveEvent | None:
    """Follow the template if the waveform still has its shape. Otherwise judge the beat alone."""
    alone = _centre_of_complex(waveform, envelope, rr_s)
    if alone is None or template is None or (lag_s := alignment_s(waveform, template)) is None:
        return alone
    opening_s = template.opening_s + lag_s
    is_disputed = alone.confident and abs(alone.time_s - opening_s) > _MAX_DISAGREEMENT_S
    return ValveEvent(opening_s, confident=opening_s > 0 and not is_disputed)


def alignment_s(waveform: Curve, template: OpeningTemplate) -> float | None:
    """How much later than the template the waveform lies. None unless one lag clearly fits."""
    shape = np.frombuffer(template.shape, np.int8).astype(np.float64)
    pieces = sliding_window_view(waveform[_SHAPE.start - _REACH : _SHAPE.stop + _REACH], len(shape))
    fits = pieces @ shape / np.sqrt((pieces * pieces).sum(axis=1) * shape.dot(shape) + 1e-30)
    best = int(fits.argmax())
    # A negative fit counts as a rival too, because a sensor that is turned over inverts the wave.
    others = (peak for peak in local_maxima(np.abs(fits), 0, len(fits)) if peak != best)
    rival = max((abs(fits[peak]) for peak in others), default=0)
    if not 0 < best < 2 * _REACH or fits[best] < max(_MIN_CORRELATION, rival + _MIN_MARGIN):
        return None
    return (vertex(fits, best) - _REACH) / RATE_HZ


def _centre_of_complex(waveform: Curve, envelope: Curve, rr_s: float) -> ValveEvent | None:
    last_s = min(_LATEST_S, _LATEST_CORRECTED * math.sqrt(rr_s))
    window, floor = samples_between(_EARLIEST_S, last_s), lower_quartile(envelope)
    crests = local_maxima(envelope, window.start, window.stop).tolist()
    top = max(crests, key=envelope.__getitem__, default=None)
    if top is None or envelope[top] <= floor:
        return None
    excess, indices = envelope - floor, np.arange(len(envelope))[window]
    taper = np.minimum(np.minimum(indices - indices[0], indices[-1] - indices), _TAPER_S * RATE_HZ)
    weights = np.maximum(excess[window] - _PEDESTAL * excess[top], 0) * (taper + 1e-9)
    centre_s = time_s(float(weights @ indices / weights.sum()))
    is_locked = np.abs(waveform[window]).sum() >= _MIN_PHASE_LOCKING * envelope[window].sum()
    is_clear = envelope[top] >= (_MIN_CONTRAST if is_locked else _CLEAR_CONTRAST) * floor
    candidates = [crest for crest in crests if time_s(crest) <= _LATEST_RIVAL_S]
    highest = max(candidates, key=envelope.__getitem__, default=top)
    has_rival = any(_are_rivals(excess, highest, crest) for crest in candidates)
    return ValveEvent(centre_s, confident=bool(is_clear and centre_s > 0 and not has_rival))


def _are_rivals(excess: Curve, top: int, crest: int) -> bool:
    trough = excess[min(top, crest) : max(top, crest) + 1].min()
    return excess[crest] >= _RIVAL_HEIGHT * excess[top] and trough < _RIVAL_TROUGH * excess[crest]
