"""`precordia bundle`."""

from pathlib import Path
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError


def bundle(
    network: Annotated[Path, typer.Argument(metavar="MODEL.onnx")],
    channels: Annotated[str, typer.Option(help="Its inputs in order, such as ecg or acc_x,acc_z.")],
    rate: Annotated[float, typer.Option(help="The samples per second that it takes.")],
    window: Annotated[float, typer.Option(help="The seconds of signal that it takes.")],
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The folder, which names the model.")],
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Its label in manifests, if not its name.")
    ] = None,
    classes: Annotated[
        str, typer.Option(help="Its outputs in order, the negative one first, such as normal,af.")
    ] = "",
    threshold: Annotated[
        float, typer.Option(min=0, max=1, help="A score from here up is positive.")
    ] = 0.5,
    standardise: Annotated[
        bool, typer.Option("--standardise", help="Scale each window to mean 0 and deviation 1.")
    ] = False,
    logits: Annotated[
        bool, typer.Option("--logits", help="Its outputs are logits, however small.")
    ] = False,
) -> None:
    """Make a bundle of an ONNX network that was trained elsewhere on windows of signal."""
    from ..models.bundle import CARD, IMPORTED_RECIPE, MAX_NETWORK_BYTES, read_card, write_bundle
    from ..models.imported import ImportedNetwork, card_for
    from ..models.recipes.recipe import validated
    from ..recordings.source import check_size

    if (out / CARD).exists() and read_card(out).recipe != IMPORTED_RECIPE:
        raise PrecordiaError(f"{out}: a trained bundle, which would be lost; choose another")
    parameters = {"signals": _words(channels.lower()), "rate_hz": rate, "window_s": window}
    parameters |= {"standardise": standardise, "logits": logits}
    recipe = validated(ImportedNetwork, "bundle", parameters)
    check_size(network, network.stat().st_size, MAX_NETWORK_BYTES)
    content = network.read_bytes()
    try:
        card = card_for(content, recipe, label or out.resolve().name, _words(classes), threshold)
    except PrecordiaError as error:
        raise PrecordiaError(f"{network}: {error}") from None
    write_bundle(out, card, content)
    scores = "logits" if card.parameters["logits"] else "probabilities"
    print(f"{out}: {card.evidence}; its outputs are read as {scores} of {', '.join(card.classes)}")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]
