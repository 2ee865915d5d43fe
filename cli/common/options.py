"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("config.toml")

ConfigOption = Annotated[Path, typer.Option("--config", "-c", help="The config file.")]
RateOption = Annotated[
    float | None, typer.Option("--rate", help="Samples per second, if the file does not say.")
]
TogetherOption = Annotated[bool, typer.Option("--together", help="The files are one recording.")]
MapOption = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="CHANNEL=COLUMN", help="Which column holds a channel."),
]


def parse_map(pairs: list[str] | None) -> dict[str, str] | None:
    """Turn the values of `--map` into a column for each channel."""
    mapping = {}
    for pair in pairs or ():
        channel, _, column = pair.partition("=")
        if not (channel.strip() and column.strip()):
            raise typer.BadParameter(f"{pair!r} should be like ecg=COLUMN.", param_hint="--map")
        mapping[channel.strip().lower()] = column.strip()
    return mapping or None
