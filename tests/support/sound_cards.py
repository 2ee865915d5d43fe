"""Sound inputs for the real PortAudio: ALSA devices that read a file or a pipe."""

import ctypes.util
import sys

from .needs import missing


def alsa_config(folder, inputs):
    """Write an ALSA config with only `inputs`, which maps names to files of raw samples."""
    if sys.platform != "linux" or not ctypes.util.find_library("portaudio"):
        missing("PortAudio with ALSA is not installed")
    path = folder / "asound.conf"
    # PortAudio aborts unless at least one device fails to open.
    path.write_text(
        "pcm.unusable { type plug }\n"
        + "".join(
            f'pcm.{name} {{ type file; slave.pcm {{ type null }}; file "/dev/null"; '
            f'infile "{source}"; format raw }}\n'
            for name, source in inputs.items()
        )
    )
    return path
