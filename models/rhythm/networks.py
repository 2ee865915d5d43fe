"""The analyzer's own networks on disk: `NAME.onnx`, with its card in `NAME.json`."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.lockstep import Step
from ..bundle import SHIPPED, checksum
from ..runner import open_session

WEIGHTS = SHIPPED / "rhythm"
# A frame meets the networks in this order. See `Step.order`.
STEP_ORDER = {"ventricular": 2, "beats": 4, "atrial": 5}


class Network:
    """A single-threaded ONNX session with its card. Any number of threads may run it at once.

    A stage yields `step` with the inputs of `run` for a batch of one, and is sent the outputs.
    """

    def __init__(self, name: str, folder: Path) -> None:
        self._source = name, folder
        network_path, card_path = folder / f"{name}.onnx", folder / f"{name}.json"
        try:
            network = network_path.read_bytes()
            self.card: dict[str, Any] = json.loads(card_path.read_bytes())
            expected = self.card["sha256"]
            self.settings: dict[str, Any] = self.card["settings"]
        except OSError as error:
            raise PrecordiaError(f"{error.filename}: cannot be read: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise PrecordiaError(f"{card_path}: damaged: not a network's card") from None
        if checksum(network) != expected:
            raise PrecordiaError(f"{network_path}: damaged: its checksum is not the card's")
        self._session = open_session(network)
        self._inputs = [source.name for source in self._session.get_inputs()]
        self._outputs = [output.name for output in self._session.get_outputs()]
        self.step = Step(STEP_ORDER.get(name, 0), self._run_each)

    def run(self, *inputs: NDArray[Any]) -> list[NDArray[np.float32]]:
        """All outputs for a batch. The inputs are float32, in the order of the network's own."""
        return self._session.run(self._outputs, dict(zip(self._inputs, inputs, strict=True)))

    def _run_each(self, calls: Sequence[Sequence[NDArray[Any]]]) -> Sequence[Sequence[Any]]:
        """Run several batches of one as a single batch, and return the outputs of each."""
        if len(calls) == 1:
            return [self.run(*calls[0])]
        outputs = self.run(*map(np.concatenate, zip(*calls, strict=True)))
        return list(zip(*(output[:, np.newaxis] for output in outputs), strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        # A copied or pickled stage refers to the shared session, and does not carry the weights.
        return load_network, self._source


def load_network(name: str, folder: Path = WEIGHTS) -> Network:
    """The network of that name, loaded once in each process and shared by all patients."""
    return _shared_network(name, folder)


_shared_network = cache(Network)
