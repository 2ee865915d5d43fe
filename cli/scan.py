"""`precordia scan`."""

from typing import Annotated

import typer

from ..stream.errors import PrecordiaError


def scan(
    seconds: Annotated[
        int, typer.Option(min=1, max=120, help="How long to listen for Bluetooth sensors.")
    ] = 6,
) -> None:
    """List Bluetooth sensors, serial ports and sound inputs, as lines to paste in the config."""
    from ..devices import discovery

    searches = {
        "Bluetooth sensors": (
            lambda: discovery.bluetooth_sensors(seconds),
            "put the sensor on, and disconnect it from any phone or watch",
        ),
        "Serial ports": (discovery.serial_ports, "plug the logger in, or pair the Shimmer3"),
        "Sound inputs": (discovery.audio_inputs, "plug the stethoscope in"),
    }
    print("# Paste a device's lines into the config, below its patient's [[patients]] table.")
    for title, (search, advice) in searches.items():
        print(f"\n# --- {title}", flush=True)
        try:
            tables = [found.toml() for found in search()]
        except PrecordiaError as error:
            tables = ["# " + " ".join(str(error).split())]
        print("\n\n".join(tables) or f"# none found: {advice}")
