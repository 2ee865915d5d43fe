"""Serves a network that was trained elsewhere, on windows of the signal itself."""

import math
from collections import deque
from typing import Annotated, Literal, NoReturn

import numpy as np
from pydantic import Field

from ..stream.errors import PrecordiaError, brief
from ..stream.events import MOTION, Samples
from ..stream.rhythm import motion_quality as motion
from ..stream.sound import quality as sound
from ..stream.tick import Tick
from .bundle import IMPORTED_RECIPE, Card, checksum
from .recipes.recipe import Extractor, Recipe, Window
from .runner import Runner, open_session

Channel = Literal["ecg", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z", "pcg"]
Layout = Literal["channels_first", "channels_last"]

_DELAY_S = 0.25  # Resampling needs samples on both sides.
# A recording that is just one window long lacks this much at its ends, which is then padded.
_EDGE_S = 0.25
_MAX_HOP_S = 5
_MAX_TICK_S = 1.5  # Ticks come each second, so a longer wait means that some were skipped.
_TRIALS = 16
# An ECG is usable while trusted beats keep coming. They are reported a few seconds late.
_BEATS_WITHIN_S = 3.0
_DTYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}


class ImportedNetwork(Recipe):
    """Windows of some channels, in the units of a `Frame`, for a network trained elsewhere."""

    signals: Annotated[tuple[Channel, ...], Field(min_length=1)]
    rate_hz: Annotated[float, Field(ge=10, le=48_000)]
    window_s: Annotated[float, Field(ge=1, le=120)]
    standardise: bool = False  # This scales each channel of a window to mean 0 and deviation 1.
    layout: Layout = "channels_first"
    logits: bool = False

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.signals

    @property
    def window_shape(self) -> tuple[int, int]:
        return len(self.signals), round(self.window_s * self.rate_hz)

    def extractor(self) -> Extractor:
        return _SignalWindows(self)

    def learner(self) -> NoReturn:
        raise PrecordiaError("an imported network cannot be trained here")

    def runner(self, network: bytes) -> "_AdaptingRunner":
        return _AdaptingRunner(network, self)


def card_for(
    network: bytes, recipe: ImportedNetwork, label: str, classes: list[str], threshold: float
) -> Card:
    """Find out how a network takes windows and gives scores, and describe it in a card.

    Raises:
        PrecordiaError: The network cannot score such windows.
    """
    try:
        shape = open_session(network).get_inputs()[0].shape
        is_last = len(recipe.signals) > 1 and shape[-1] == len(recipe.signals)
        recipe = recipe.model_copy(update={"layout": "channels_last"} if is_last else {})
        outputs = recipe.runner(network).outputs(_trial_windows(recipe))
    except PrecordiaError:
        raise
    except Exception as error:  # The exceptions of onnxruntime have no narrower base class.
        raise PrecordiaError(f"it cannot be run: {brief(error)}") from None
    count = max(2, outputs.shape[1])
    if len(classes := classes or ["0", "1"]) != count:
        raise PrecordiaError(f"it scores {count} classes; name them in order with --classes")
    in_range = not ((outputs < 0) | (outputs > 1)).any()
    add_up = outputs.shape[1] == 1 or not (np.abs(outputs.sum(axis=1) - 1) > 0.01).any()
    if in_range and not add_up and not recipe.logits:
        raise PrecordiaError(
            "its outputs lie between 0 and 1 but do not add up to 1; it must score one finding, "
            "or classes that exclude each other (if they are logits, add --logits)"
        )
    recipe = recipe.model_copy(update={"logits": recipe.logits or not in_range})
    return Card(
        recipe=IMPORTED_RECIPE,
        parameters=recipe.model_dump(mode="json"),
        sha256=checksum(network),
        label=label,
        classes=classes,
        threshold=threshold,
        evidence="exploratory",
        notes=["It was trained outside Precordia."],
    )


def _trial_windows(recipe: ImportedNetwork) -> Samples:
    """Noise of many sizes, so that logits are likely to leave the range from 0 to 1."""
    sizes = np.geomspace(1e-2, 1e2, _TRIALS, dtype=np.float32)[:, np.newaxis, np.newaxis]
    noise = np.random.default_rng(0).standard_normal((_TRIALS, *recipe.window_shape), np.float32)
    return sizes * noise


class _AdaptingRunner(Runner):
    """Fits windows to the input that a network declares, and turns its output to probabilities."""

    def __init__(self, network: bytes, recipe: ImportedNetwork) -> None:
        self._session, self._recipe = open_session(network), recipe
        self.feature_shape = recipe.window_shape
        source, *others = self._session.get_inputs()
        if others or source.type not in _DTYPES:
            raise PrecordiaError("it must have one input, of floating-point numbers")
        self._input, self._dtype = source.name, _DTYPES[source.type]
        self._shape = _input_shape(source.shape, recipe)

    def outputs(self, windows: Samples) -> Samples:
        """Return the network's own scores. Each window runs alone, as many exports require."""
        if self._recipe.layout == "channels_last":
            windows = windows.transpose(0, 2, 1)
        inputs = (np.ascontiguousarray(each, self._dtype).reshape(self._shape) for each in windows)
        return np.array([_scores(self._session.run(None, {self._input: each})) for each in inputs])

    def predict(self, features: Samples) -> Samples:
        scores = self.outputs(features)
        if scores.shape[1] == 1:  # This is the positive class's probability, or its logit.
            scores = np.hstack(
                (np.zeros_like(scores) if self._recipe.logits else 1 - scores, scores)
            )
        if self._recipe.logits:
            with np.errstate(invalid="ignore"):
                scores = np.exp(scores - scores.max(axis=1, keepdims=True))
            scores /= scores.sum(axis=1, keepdims=True)
        return scores


def _input_shape(declared: list[int | str | None], recipe: ImportedNetwork) -> list[int]:
    """Return the shape of one window that agrees with every size that a network fixes."""
    width, length = recipe.window_shape
    plane = [width, length] if recipe.layout == "channels_first" else [length, width]
    shapes = [[1, *plane], plane, [1, width * length], [width * length], [1, 1, *plane]]
    shapes += [[1, *plane, 1], [1, plane[0], 1, plane[1]]]
    if width == 1:
        shapes += [[1, length, 1], [1, length, 1, 1]]
    for shape in shapes:
        fixed = [a == b for a, b in zip(declared, shape, strict=False) if isinstance(a, int)]
        if len(shape) == len(declared) and all(fixed):
            return shape
    raise PrecordiaError(
        f"its input is shaped {declared}, which does not fit one window of {width} × {length} "
        "samples; check --channels, --rate and --window"
    )


def _scores(outputs: list) -> Samples:
    """Return the first output that is not a label. scikit-learn gives a mapping for each window."""
    for output in outputs:
        values = np.asarray(list(output[0].values()) if isinstance(output, list) else output)
        if values.dtype.kind == "f":
            return values.ravel().astype(np.float32)
    raise PrecordiaError("none of its outputs is a score")


class _SignalWindows(Extractor):
    """Collects usable seconds, since a window can be longer than the analyzer's own history."""

    def __init__(self, recipe: ImportedNetwork) -> None:
        self._recipe = recipe
        self._parts: deque[Samples] = deque(maxlen=math.ceil(recipe.window_s) + 2)
        self._hears_heart = False
        self._read_s = self._window_s = self._cycle_s = -math.inf

    def push(self, tick: Tick) -> list[Window]:
        recipe = self._recipe
        end_s = tick.now_s - (0 if tick.final else _DELAY_S)
        if end_s - self._read_s > _MAX_TICK_S:
            self._parts.clear()
            self._read_s = max(0.0, end_s - 1)
        self._parts.append(tick.signals.read(recipe.signals, self._read_s, end_s, recipe.rate_hz))
        self._read_s = end_s
        if tick.cycles:
            self._cycle_s = tick.now_s
        if tick.sound:
            self._hears_heart = tick.sound.quality >= sound.USABLE
        if not self._is_usable(tick):
            self._parts.clear()
            return []
        if end_s < self._window_s + min(recipe.window_s, _MAX_HOP_S) or not self._has_beats(tick):
            return []
        if (window := self._latest_window(_EDGE_S if tick.final else 0)) is None:
            return []
        self._window_s = end_s
        return [Window(end_s - recipe.window_s, end_s, window)]

    def _latest_window(self, most_padded_s: float) -> Samples | None:
        """Return the latest window, or None if it has a gap or lacks too much at its ends."""
        recipe, length = self._recipe, self._recipe.window_shape[1]
        window = np.concatenate(self._parts, axis=1)[:, -length:]
        known = np.flatnonzero(np.isfinite(window).all(axis=0))
        if len(known) < length - most_padded_s * recipe.rate_hz or (np.diff(known) > 1).any():
            return None
        window = np.pad(window[:, known], ((0, 0), (0, length - len(known))), "edge")
        if recipe.standardise:
            window = window - window.mean(axis=1, keepdims=True)
            window /= np.maximum(window.std(axis=1, keepdims=True), 1e-9)
        return window

    def _has_beats(self, tick: Tick) -> bool:
        """Return whether the heart shows in the ECG and the sound, if the network takes them."""
        in_ecg = "ecg" not in self._recipe.signals or tick.now_s - self._cycle_s <= _BEATS_WITHIN_S
        return in_ecg and ("pcg" not in self._recipe.signals or self._hears_heart)

    def _is_usable(self, tick: Tick) -> bool:
        """Return false if the last seconds were judged poor. Those before any verdict are kept."""
        channels = set(self._recipe.signals)
        motion_quality = motion.motion_quality(tick.signals) if channels & set(MOTION) else None
        has_lost_beats = -math.inf < self._cycle_s < tick.now_s - _BEATS_WITHIN_S
        return not (
            (motion_quality is not None and motion_quality < motion.USABLE)
            or ("pcg" in channels and tick.sound and not self._hears_heart)
            or ("ecg" in channels and has_lost_beats)
        )
