"""Yang 2020: two recipes on the Morse wavelet transform of quiet ten-second segments."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from ....stream.events import Samples
from ....stream.filters import ZeroPhaseFilter
from ....stream.rhythm.pulse import pulse_rate_bpm
from ....stream.tick import Tick
from ....stream.transforms.cwt import FilterBank, morse_bank
from ..recipe import EstimatorLearner, Extractor, LearningRate, NetworkLearner, Recipe, Window
from .axes import ALL_AXES, Axes, chosen_axes
from .images import unit_range

_OCTAVES = 5
_HIGHEST_HZ = 25.39
_BAND = ZeroPhaseFilter(80, 0.8, 25, order=4)
_LENGTH_S, _HOP_S = 10, 5
_RMS_LIMIT = 1.5  # A quiet segment has less than this multiple of the recent median RMS.
_REMEMBERED_SEGMENTS = 24
_GRIDS = {
    "tree": {"max_depth": [2, 4, 8], "min_samples_leaf": [1, 10]},
    "forest": {"max_depth": [4, None]},
    "mlp": {"hidden_layer_sizes": [(16,), (64,)], "alpha": [1e-3, 1.0]},
    "xgboost": {"max_depth": [2, 4], "learning_rate": [0.1, 0.3]},
}


class CwtFeatures(Recipe):
    """Statistics of each frequency, selected by an Elastic Net, for one of four classifiers."""

    fit_parameters: ClassVar = frozenset({"classifier", "kept", "search"})

    axes: Axes = ALL_AXES
    classifier: Literal["tree", "forest", "mlp", "xgboost"] = "xgboost"
    voices: Annotated[int, Field(ge=1, le=48)] = 32
    kept: Annotated[int, Field(ge=0)] = 214  # At most this many features are kept; 0 keeps all.
    search: bool = True

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return chosen_axes(self.axes)

    def extractor(self) -> Extractor:
        return _QuietSegments(self.channels, _OCTAVES * self.voices + 1, _statistics)

    def learner(self) -> EstimatorLearner:
        from sklearn.ensemble import RandomForestClassifier
        from sklearn.neural_network import MLPClassifier
        from sklearn.tree import DecisionTreeClassifier
        from xgboost import XGBClassifier

        boosting = XGBClassifier(n_estimators=60, max_depth=3, max_bin=32, colsample_bytree=0.5)
        classifier = {
            "tree": DecisionTreeClassifier(max_depth=4),
            "forest": RandomForestClassifier(60),
            "mlp": MLPClassifier((32,), learning_rate_init=3e-3, max_iter=60),
            "xgboost": boosting,
        }[self.classifier]
        grid = _GRIDS[self.classifier] if self.search else None
        # Trees need no scaling, and its rounding could move a value across a split.
        return EstimatorLearner(classifier, grid, self.kept, standardise=self.classifier == "mlp")


def _statistics(magnitudes: Samples) -> Samples:
    """Return the mean, median, maximum, standard deviation and interquartile range over time."""
    magnitudes.sort(axis=-1)
    length = magnitudes.shape[-1]
    lower, median, upper = (magnitudes[..., length * quarter // 4] for quarter in (1, 2, 3))
    mean, deviation = magnitudes.mean(axis=-1), magnitudes.std(axis=-1)
    return np.stack([mean, median, magnitudes[..., -1], deviation, upper - lower]).ravel()


class CwtImage(Recipe):
    """One axis's wavelet power as an image, for a small CNN or a pretrained backbone."""

    fit_parameters: ClassVar = Recipe.fit_parameters | {"network", "backbone", "backbone_px"}

    axis: Literal["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"] = "acc_z"
    height: Annotated[int, Field(ge=25, le=600)] = 150
    width: Annotated[int, Field(ge=25, le=800)] = 200
    network: Literal["own", "transfer"] = "own"
    backbone: str = "google/mobilenet_v1_1.0_224"  # This is a Hugging Face name or a folder.
    backbone_px: Annotated[int, Field(ge=32, le=512)] = 224
    epochs: PositiveInt = 20
    learning_rate: LearningRate = 8e-4

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return (self.axis,)

    def extractor(self) -> Extractor:
        return _QuietSegments(self.channels, self.height, self._image)

    def learner(self) -> NetworkLearner:
        from .networks import load_backbone, yang_cnn, yang_head

        if self.network == "own":
            return NetworkLearner(yang_cnn, self.epochs, self.learning_rate)
        backbone = load_backbone(self.backbone, self.backbone_px)
        return NetworkLearner(yang_head, self.epochs, self.learning_rate, backbone=backbone)

    def _image(self, magnitudes: Samples) -> Samples:
        edges = np.linspace(0, magnitudes.shape[-1], self.width + 1).astype(np.intp)
        power = np.add.reduceat(np.square(magnitudes), edges[:-1], axis=-1)
        return unit_range(power / np.diff(edges).astype(np.float32))


@cache
def _bank(scales: int) -> FilterBank:
    return morse_bank(np.geomspace(_HIGHEST_HZ, _HIGHEST_HZ / 2**_OCTAVES, scales), _BAND.rate_hz)


class _QuietSegments(Extractor):
    """Gives a window every five seconds, if the latest segment is quiet and has a heartbeat.

    `to_features` receives the transform's magnitudes, shaped (channel, scale, sample).
    """

    def __init__(
        self, channels: tuple[str, ...], scales: int, to_features: Callable[[Samples], Samples]
    ) -> None:
        self._channels = channels
        self._bank = _bank(scales)
        self._to_features = to_features
        self._margin_s = _BAND.margin_s  # This designs the filter now, before samples arrive.
        self._recent_rms: deque[Samples] = deque(maxlen=_REMEMBERED_SEGMENTS)
        self._last_end_s = self._selected_s = -math.inf

    def push(self, tick: Tick) -> list[Window]:
        for beat in tick.beats:
            if beat.selected:
                self._selected_s = beat.cycle.end_s
        end_s = math.floor(tick.now_s - (0.25 if tick.final else self._margin_s))
        if end_s < self._last_end_s + _HOP_S:
            return []
        start_s = end_s - _LENGTH_S
        segment = tick.signals.filtered(self._channels, start_s, end_s, _BAND)
        if segment is None:
            return []
        self._last_end_s = end_s
        if not (self._is_quiet(segment) and self._has_heartbeat(tick, end_s - _HOP_S)):
            return []
        return [Window(start_s, end_s, self._to_features(np.abs(self._bank(segment))))]

    def _is_quiet(self, segment: Samples) -> bool:
        """Apply the paper's RMS gate to whole segments. Its 500 ms steps would refuse systole."""
        rms = np.sqrt(np.square(segment).mean(axis=1))
        self._recent_rms.append(rms)
        return bool((rms < _RMS_LIMIT * np.median(self._recent_rms, axis=0)).all())

    def _has_heartbeat(self, tick: Tick, since_s: float) -> bool:
        """Require a heartbeat: the relative RMS gate passes a sensor on a table, or a walk."""
        return self._selected_s > since_s or pulse_rate_bpm(tick.signals) is not None
