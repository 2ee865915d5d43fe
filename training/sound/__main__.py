"""`python -m precordia.training.sound DATA OUT` trains the segmenter and writes its card."""

import json
import sys
from pathlib import Path

import onnx
import torch
import typer
from torch import Tensor, nn

from ...models.bundle import check_writable
from ...models.rhythm.networks import Network
from ...models.sound import SEGMENTER
from ...stream.errors import PrecordiaError
from ...stream.sound.spectrogram import BINS, IN_BAND
from ..rhythm.export import NetworkCard, Scores, to_onnx, write_and_score
from .scoring import score_segmenter
from .segmenter import Segmenter, fit_segmenter

_PEOPLE = (
    "a fifth of the people for the test and a tenth for development, by a checksum of the name"
)
_DATA = [
    {
        "database": "circor",
        "credit": "Oliveira et al., CirCor DigiScope, IEEE JBHI (2022), PhysioNet",
        "licence": "ODC-By 1.0",
        "held_out": _PEOPLE,
    },
    {
        "database": "cinc2016",
        "credit": "Liu et al., Physiol. Meas. 37:2181 (2016), PhysioNet",
        "licence": "ODC-By 1.0",
        "held_out": f"site c, and elsewhere {_PEOPLE}",
    },
    {
        "database": "lung",
        "credit": "Torabi, Shirani and Reilly, HLS-CMDS (2025)",
        "licence": "MIT",
        "held_out": "the male sounds, which come from the same manikin",
    },
]
_LIMITS = [
    "S1 and S2 are learnt from children and slowed copies of them. No adult recording has marks.",
    "Apart from breath sounds, all that it has learnt to reject was synthesised.",
    "Where systole and diastole are equally long, as in a fast adult, it may confuse S1 and S2.",
]
_CARD = NetworkCard(
    name=SEGMENTER,
    purpose="Finds S1 and S2, and judges whether a heart is heard without voices or music.",
    settings={},
    data=_DATA,
    limits=_LIMITS,
)


class _Served(nn.Module):
    """Gives the phases as probabilities, and the verdicts as logits."""

    def __init__(self, network: Segmenter) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        phases, verdicts = self.network(features)
        return phases.softmax(dim=1), verdicts


def train(data: Path, out: Path) -> None:
    """DATA holds the folders circor, cinc2016 and lung."""

    def score(network: Network) -> Scores:
        return {"test": score_segmenter(network, data, "test")}

    try:
        check_writable(out)
        scores = write_and_score(out, _CARD, _export(fit_segmenter(data)), score)
    except PrecordiaError as error:
        sys.exit(str(error))
    print(json.dumps(scores, indent=1))


def _export(network: Segmenter) -> bytes:
    example = {"features": torch.ones(1, 246, len(BINS) + len(IN_BAND))}
    model = onnx.load_from_string(to_onnx(_Served(network), example, ("phases", "verdicts")))
    # A window after a gap is shorter, so the number of frames must stay free.
    model.graph.input[0].type.tensor_type.shape.dim[1].dim_param = "frame"
    model.graph.output[0].type.tensor_type.shape.dim[2].dim_param = "frame"
    return model.SerializeToString()


if __name__ == "__main__":
    typer.run(train)
