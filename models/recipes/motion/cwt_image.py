"""Yang 2020: one axis's Morse power as an image, for a small CNN or a pretrained backbone."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....stream.events import Samples
from ..recipe import Examples, Extractor, Fitted, Recipe
from .images import unit_range
from .segments import QuietSegments


class CwtImage(Recipe):
    fit_parameters: ClassVar = frozenset(
        {"network", "backbone", "backbone_px", "epochs", "learning_rate"}
    )

    axis: Literal["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"] = "acc_z"
    height: Annotated[int, Field(ge=25, le=600)] = 150
    width: Annotated[int, Field(ge=25, le=800)] = 200
    network: Literal["own", "transfer"] = "own"
    backbone: str = "google/mobilenet_v1_1.0_224"  # a Hugging Face name, or a folder
    backbone_px: Annotated[int, Field(ge=32, le=512)] = 224
    epochs: Annotated[int, Field(ge=1)] = 20
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 8e-4

    @property
    def channels(self) -> tuple[str, ...]:
        return (self.axis,)

    def extractor(self) -> Extractor:
        return QuietSegments(self.channels, self.height, self._image)

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.network import fit_network
        from ...learners.papers import yang_cnn
        from ...learners.transfer import fit_on_backbone

        if self.network == "transfer":
            return fit_on_backbone(
                self.backbone, self.backbone_px, examples, seed, self.epochs, self.learning_rate
            )
        return fit_network(
            lambda: yang_cnn(examples.features.shape[1:], examples.class_count),
            examples,
            seed,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
        )

    def _image(self, magnitudes: Samples) -> Samples:
        edges = np.linspace(0, magnitudes.shape[-1], self.width + 1).astype(np.intp)
        power = np.add.reduceat(np.square(magnitudes), edges[:-1], axis=-1)
        return unit_range(power / np.diff(edges).astype(np.float32))
