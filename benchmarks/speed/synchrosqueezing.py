"""Synchrosqueezing against ssqueezepy, on ten seconds of real chest motion as `sst-cnn` sees it."""

from precordia.tests.support import harness  # isort: skip

import numpy as np
import ssqueezepy

from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.stream.transforms.cwt import BETA, GAMMA
from precordia.stream.transforms.synchrosqueezing import Synchrosqueezer

LENGTH, RATE_HZ, VOICES, SCALES = 2500, 250, 17, 178


def main() -> None:
    events = open_recording(harness.data("vhd/up03.hea")).events(60, 70)
    frames = [event for event in events if isinstance(event, Frame) and "acc_z" in event.channels]
    signal = np.concatenate([f.samples[f.channels.index("acc_z")] for f in frames])[:LENGTH]
    signal = (signal - signal.mean()) / signal.std()
    ours = Synchrosqueezer(LENGTH, RATE_HZ, RATE_HZ / 2, VOICES, SCALES)
    wavelet = ssqueezepy.Wavelet(("gmw", {"gamma": GAMMA, "beta": BETA}))
    scales = (BETA / GAMMA) ** (1 / GAMMA) * RATE_HZ / (2 * np.pi * ours.frequencies_hz[::-1])

    def peer() -> np.ndarray:
        bins = {"ssq_freqs": ours.frequencies_hz, "flipud": False}
        return ssqueezepy.ssq_cwt(signal, wavelet, scales, fs=RATE_HZ, **bins)[0]

    seconds = harness.race({"ssqueezepy": peer, "Precordia": lambda: ours(signal)}, rounds=15)
    speed = seconds["ssqueezepy"] / seconds["Precordia"]
    difference = np.abs(ours(signal) - peer()).sum() / np.abs(peer()).sum()
    harness.print_table(
        ("Transform", "ms", "Speed"),
        [
            (name, f"{1000 * taken:.1f}", f"{seconds['ssqueezepy'] / taken:.1f}×")
            for name, taken in seconds.items()
        ],
    )
    print(f"Summed difference: {difference:.2%} of the summed magnitude")
    harness.require({"4× ssqueezepy": speed >= 4, "agreement within 1%": difference < 0.01})


if __name__ == "__main__":
    main()
