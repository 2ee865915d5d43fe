"""What every table of the config is built from."""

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
# Relative to the `base_dir` in the validation context, which is the config file's folder.
ConfigPath = Annotated[Path, AfterValidator(_resolved)]
# For `Annotated`: a choice of words in any letter case, and a list that may be given as one item.
ANY_CASE = BeforeValidator(_lowered)
ONE_OR_MORE = BeforeValidator(_listed)
