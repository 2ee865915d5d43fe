"""A recipe defines a screening model: the channels it needs, its features and its learner.

A recipe only describes its learner. `precordia.training` does the fitting.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ...stream.stage import Stage
from ...stream.tick import Tick
from ..runner import Runner

if TYPE_CHECKING:
    from torch import Tensor, nn

LearningRate = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """The features of one stretch of clean signal. Their shape is the same in every window.

    Give costly features as a function. The monitor calls it on the scoring thread, so that it
    delays no beat. The function must not use anything that changes later.
    """

    start_s: float
    end_s: float
    source: Samples | Callable[[], Samples]

    @property
    def features(self) -> Samples:
        return self.source if isinstance(self.source, np.ndarray) else self.source()


# An extractor holds one patient's state, of fixed size. It returns the clean windows completed
# since its last tick, in order, and must allow for ticks being skipped under overload.
Extractor = Stage[Tick, Sequence[Window]]


@dataclass(frozen=True, slots=True)
class NetworkLearner:
    """A PyTorch network, to be trained with AdamW on cross-entropy.

    Attributes:
        build: Makes the network from the training features, shaped (window, …), and the number of
            classes. The network returns one logit for each class.
        one_cycle: Vary the learning rate on a one-cycle schedule that peaks at `learning_rate`.
        augment: Alters each batch of features, drawing from torch's seeded generator.
        backbone: A frozen network that the features pass through before the one that is built.
        per_axis: Train one network for each row of a window's features, keep each one's best epoch
            on a fifth of the subjects, and average their probabilities.
    """

    build: Callable[[Samples, int], "nn.Module"]
    epochs: int
    learning_rate: float
    batch_size: int = 32
    weight_decay: float = 0.0
    one_cycle: bool = False
    augment: Callable[["Tensor"], "Tensor"] | None = None
    backbone: "nn.Module | None" = None
    per_axis: bool = False


@dataclass(frozen=True, slots=True)
class EstimatorLearner:
    """A scikit-learn or XGBoost classifier of flat feature vectors.

    Attributes:
        classifier: An unfitted classifier that accepts `random_state` and `sample_weight`.
        grid: Parameter values to search by cross-validation over subjects.
        max_features: Keep at most this many features, chosen by an Elastic Net. 0 keeps all.
        standardise: Scale each feature to mean 0 and standard deviation 1.
        count_subjects: Make the sample weights sum to the number of subjects, so that the strength
            of a penalty does not depend on how many windows each subject has.
        balance_sites: Share each class's weight equally among the sites that have the class.
    """

    classifier: Any
    grid: Mapping[str, Sequence[Any]] | None = None
    max_features: int = 0
    standardise: bool = False
    count_subjects: bool = False
    balance_sites: bool = False


class Recipe(BaseModel):
    """A screening method. Its fields are its parameters, which `train --set` changes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # The parameters that no extractor reads. Changing them keeps the cached features valid.
    fit_parameters: ClassVar[frozenset[str]] = frozenset({"epochs", "learning_rate"})
    # The first live score waits for this much clean signal.
    min_signal_s: ClassVar[float] = 5.0
    # In a large ward, this many seconds go unscored after a stable result, to save CPU.
    rest_s: ClassVar[float] = 0.0

    # A patient must have all of these. Make it a property if it depends on the parameters.
    channels: ClassVar[tuple[str, ...]]

    @abstractmethod
    def extractor(self) -> Extractor:
        """Make one patient's extractor. Design filters here, so that none delays a live tick."""

    def augmenting_extractors(self, seed: int) -> Sequence[Extractor]:
        """Make extractors that alter the signal. Their windows are trained on but never scored."""
        return ()

    @abstractmethod
    def learner(self) -> NetworkLearner | EstimatorLearner:
        """Describe what is fitted. Import training libraries in here: serving runs without them."""

    def runner(self, network: bytes) -> Runner:
        """Open the bundle's network, which takes this recipe's features."""
        return Runner(network)

    def subject_score(self, recording_scores: Sequence[float]) -> float:
        """Combine the scores of one person's recordings, each the mean over its windows."""
        return float(np.mean(recording_scores))


Kind = TypeVar("Kind", bound=Recipe)


def validated(kind: type[Kind], name: str, parameters: Mapping[str, object]) -> Kind:
    """Make a recipe, or raise `PrecordiaError` with the name of a wrong parameter."""
    try:
        return kind.model_validate(parameters)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            known = ", ".join(kind.model_fields)
            raise PrecordiaError(f"{name} has no parameter {key!r}; it has {known}") from None
        raise PrecordiaError(f"{name} parameter {key}: {fault['msg']}") from None


def positive_score(probabilities: Samples) -> NDArray[np.float64]:
    """Return each window's probability of any class but the negative one."""
    return np.clip(1 - probabilities[..., 0].astype(np.float64), 0, 1)
