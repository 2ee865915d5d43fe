"""`precordia demo`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from ..common.options import MapOption, RateOption, parse_map
from ..common.serving import exit_on_signals, serve


def demo(
    recordings: Annotated[list[Path] | None, typer.Argument(metavar="[RECORDING]...")] = None,
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Run the whole monitor with no set-up, on simulated patients or on your recordings."""
    exit_on_signals()
    from .scenarios import built_in_patients, demo_config, recorded_patients
    from .terminal import show_ward

    with TemporaryDirectory(prefix="precordia-demo-") as scratch:
        if recordings:
            patients = recorded_patients(recordings, rate, parse_map(mapping))
        else:
            patients = built_in_patients(Path(scratch))
        serve(demo_config(patients, Path(scratch)), show_ward)
