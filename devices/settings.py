"""The base class and the field types for the tables of the config."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationInfo,
)


class Settings(BaseModel):
    """A config table. An unknown key is an error, because it is usually a misspelt one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _resolved(path: Path, info: ValidationInfo) -> Path:
    try:
        path = path.expanduser()
    except RuntimeError as error:
        raise ValueError(f"{path} starts with the home folder of an unknown user") from error
    base_dir = (info.context or {}).get("base_dir")
    return path if base_dir is None else Path(base_dir) / path


def _lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
# A relative path is resolved against `base_dir` in the validation context, the config's folder.
ConfigPath = Annotated[Path, AfterValidator(_resolved)]
# Use these in `Annotated` to accept a word in any letter case, and one item in place of a list.
ANY_CASE = BeforeValidator(_lowered)
ONE_OR_MORE = BeforeValidator(_listed)
