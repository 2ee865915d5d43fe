"""A bundle on disk: a folder with `model.onnx` and `card.json`. Nothing is pickled."""

import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..recordings.files import write_file
from ..stream.errors import PrecordiaError

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"
CARD, NETWORK = "card.json", "model.onnx"
IMPORTED_RECIPE = "imported"  # A card has this recipe if its network was trained elsewhere.
MAX_NETWORK_BYTES = 1 << 30
_MAX_BYTES = {CARD: 16 << 20, NETWORK: MAX_NETWORK_BYTES}


class Card(BaseModel):
    """A model card: what the model is, what it was trained on and how well it scored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    format_version: Literal[1] = FORMAT_VERSION
    recipe: str
    parameters: dict[str, Any]
    sha256: str
    label: str
    classes: Annotated[list[str], Field(min_length=2)]  # The negative class comes first.
    threshold: Annotated[float, Field(ge=0, le=1)]
    evidence: Literal["cross_site", "exploratory"]
    # The remaining fields are for people to read, and do not affect screening.
    warnings: list[str] = []
    notes: list[str] = []
    data: list[dict[str, Any]] = []
    training: dict[str, Any] = {}
    scores: dict[str, Any] = {}


def checksum(network: bytes) -> str:
    return hashlib.sha256(network).hexdigest()


def shipped_models() -> list[str]:
    """List the screening models that come with the package.

    Returns:
        Their names in alphabetical order. `load_model` accepts each of them.

    Example:
        >>> shipped_models()
        ['aortic_stenosis', 'murmur']
    """
    return sorted(card.parent.name for card in SHIPPED.glob(f"*/{CARD}"))


def find_bundle(name_or_path: str | Path) -> Path:
    """Return a shipped model's folder or the given one. `./name` always means a folder."""
    if isinstance(name_or_path, str) and name_or_path in shipped_models():
        return SHIPPED / name_or_path
    try:
        folder = Path(name_or_path).expanduser()
        if folder.name in (CARD, NETWORK) and folder.is_file():
            return folder.parent
        if name_or_path and folder.is_dir():
            return folder
    except (OSError, RuntimeError):
        pass
    shipped = ", ".join(shipped_models())
    raise PrecordiaError(f"{name_or_path}: neither a bundle folder nor a shipped model ({shipped})")


def read_bundle(folder: Path) -> tuple[Card, bytes]:
    card, network = read_card(folder), _read(folder / NETWORK)
    if checksum(network) != card.sha256:
        raise PrecordiaError(f"{folder / NETWORK}: damaged: its checksum is not the one in {CARD}")
    return card, network


def read_card(folder: Path) -> Card:
    path = folder / CARD
    try:
        fields = json.loads(_read(path))
    except (ValueError, RecursionError) as error:
        raise PrecordiaError(f"{path}: damaged: not JSON ({error})") from None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise PrecordiaError(f"{path}: not a model card: it has no format_version")
    if version > FORMAT_VERSION:
        raise PrecordiaError(f"{path}: format {version} is newer than this Precordia; upgrade it")
    try:
        return Card.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        raise PrecordiaError(f"{path}: damaged: {fault['loc'][0]}: {fault['msg']}") from None


def write_bundle(folder: Path, card: Card, network: bytes) -> None:
    write_file(folder / NETWORK, network)
    write_card(folder, card)


def write_card(folder: Path, card: Card) -> None:
    write_file(folder / CARD, card.model_dump_json(indent=1).encode() + b"\n")


def check_writable(folder: Path) -> None:
    """Raise if a folder cannot be written, without creating it. Call this before long training."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise PrecordiaError(f"{folder}: cannot be written: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise PrecordiaError(f"{folder}: cannot be written: permission denied")


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise PrecordiaError(f"{path}: missing from the bundle")
        if path.stat().st_size > _MAX_BYTES[path.name]:
            raise PrecordiaError(f"{path}: larger than {_MAX_BYTES[path.name] >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise PrecordiaError(f"{path}: cannot be read: {error.strerror}") from None
