"""Heart rate from motion alone, `beating`, and motion quality."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy import signal
from sleepecg import detect_heartbeats

from precordia.recordings import open_recording
from precordia.stream.events import ACC, MOTION, Frame
from precordia.stream.rhythm.motion_quality import USABLE, motion_quality
from precordia.stream.rhythm.pulse import is_beating, pulse_rate_bpm
from precordia.stream.signals import Signals
from precordia.tests.support import harness

WINDOW_S, SPAN_S, TOLERANCE_BPM = 10, 4, 5
RANDOM = np.random.default_rng(0)

Block = NDArray[Any]


@dataclass(frozen=True)
class Chest:
    """Motion, and the ECG's beats during it."""

    motion: Frame
    beats_s: NDArray[np.float64]

    def through(self, axes: tuple[str, ...], rate_hz: int | None = None) -> "Chest":
        """As a sensor with fewer axes, or a lower rate, would have recorded it."""
        motion = self.motion
        samples = motion.samples[[motion.channels.index(axis) for axis in axes]]
        if rate_hz:
            samples = signal.resample_poly(samples, rate_hz, int(motion.rate_hz), 1, padtype="line")
        return Chest(Frame(axes, rate_hz or motion.rate_hz, 0.0, samples), self.beats_s)

    def windows(self, step_s: int = WINDOW_S) -> Iterator[tuple[Frame, float]]:
        """Each 10 s of motion, and the ECG's mean rate in it."""
        rate_hz = round(self.motion.rate_hz)
        for start_s in range(0, int(self.motion.end_s) - WINDOW_S + 1, step_s):
            beats_s = self.beats_s[(self.beats_s >= start_s) & (self.beats_s < start_s + WINDOW_S)]
            window = self.motion.part(start_s * rate_hz, (start_s + WINDOW_S) * rate_hz)
            yield window, 60 / np.diff(beats_s).mean() if len(beats_s) > 1 else np.nan


def vhd() -> Iterator[Chest]:
    with harness.data("vhd/manifest.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            stem = str(harness.data("vhd") / row["subject"])
            record: Any = wfdb.rdrecord(stem, channel_names=list(MOTION))
            first, end = (round(float(row[key]) * record.fs) for key in ("start_s", "end_s"))
            marks: Any = wfdb.rdann(stem, "atr")
            motion = Frame(MOTION, record.fs, 0.0, record.p_signal[first:end].T.copy())
            yield Chest(motion, (marks.sample - first) / record.fs)


def senssmarttech() -> Iterator[Chest]:
    for path in sorted(harness.data("senssmarttech").glob("*.edf")):
        frames = [event for event in open_recording([path]).events() if isinstance(event, Frame)]
        ecg, motion = (joined(frames, channel) for channel in ("ecg", "acc_z"))
        # The recordings have no marks, so a peer's beats serve as the reference.
        peaks = detect_heartbeats(ecg.samples[0].astype(np.float64), ecg.rate_hz)
        yield Chest(motion, peaks / ecg.rate_hz)


def joined(frames: list[Frame], channel: str) -> Frame:
    frames = [frame for frame in frames if channel in frame.channels]
    samples = np.concatenate([frame.samples[frame.channels.index(channel)] for frame in frames])
    return Frame((channel,), frames[0].rate_hz, 0.0, samples)


def heard(window: Frame) -> Signals:
    signals = Signals()
    signals.write(window)
    signals.advance_to(window.end_s)
    return signals


def beats_to_the_end(window: Frame) -> bool:
    return is_beating(heard(window), window.end_s - SPAN_S)


def score(name: str, chests: list[Chest]) -> tuple[list[object], float, float]:
    """A row of the table, and the percentages that were reported and right."""
    errors_bpm, usable, beating = [], [], []
    for chest in chests:
        for window, reference_bpm in chest.windows():
            signals = heard(window)
            pulse = pulse_rate_bpm(signals)
            errors_bpm.append(abs(pulse - reference_bpm) if pulse else None)
            usable.append((motion_quality(signals) or 0) >= USABLE)
            beating.append(beats_to_the_end(window))
    errors = np.array([error for error in errors_bpm if error is not None])
    shares = [len(errors) / len(errors_bpm), np.mean(errors <= TOLERANCE_BPM), np.mean(errors > 15)]
    percents = [100 * float(share) for share in (*shares, np.mean(beating), np.mean(usable))]
    row = [name, len(errors_bpm), *(f"{percent:.1f}" for percent in percents)]
    return row, percents[0], percents[1]


def sensor_noise(chest: Block, times_s: Block) -> Block:
    size = np.median(abs(np.diff(chest)), axis=1, keepdims=True)
    return chest.mean(axis=1, keepdims=True) + size * RANDOM.normal(size=chest.shape)


def coloured_noise(chest: Block, times_s: Block) -> Block:
    """As loud as the beats were, and with their spectrum."""
    cycles, densities = signal.welch(chest, nperseg=int(times_s.searchsorted(0.5)))
    gains = np.sqrt([np.interp(np.fft.rfftfreq(len(times_s)), cycles, row) for row in densities])
    noise = np.fft.irfft(gains * np.fft.rfft(RANDOM.normal(size=chest.shape)), len(times_s))
    noise *= chest.std(axis=1, keepdims=True) / noise.std(axis=1, keepdims=True)
    return chest.mean(axis=1, keepdims=True) + noise


def breathing(chest: Block, times_s: Block) -> Block:
    breath = np.sin(2 * np.pi * RANDOM.uniform(0.1, 0.7) * times_s)
    return sensor_noise(chest, times_s) + 3 * chest.std(axis=1, keepdims=True) * breath


def knock(chest: Block, times_s: Block) -> Block:
    after_s = (times_s - RANDOM.uniform(WINDOW_S - SPAN_S, WINDOW_S - 1)).clip(0)
    ringing = np.exp(-after_s / 0.06) * np.sin(2 * np.pi * RANDOM.uniform(8, 30) * after_s)
    size = RANDOM.uniform(2, 30) * chest.std(axis=1, keepdims=True)
    return sensor_noise(chest, times_s) + size * ringing


def machine(chest: Block, times_s: Block) -> Block:
    turns = 2 * np.pi * RANDOM.uniform(5, 60) * times_s
    hum = np.sin(turns) + np.sin(2 * turns + 1) / 2 + np.sin(3 * turns + 2) / 3
    size = RANDOM.uniform(0.3, 3) * chest.std(axis=1, keepdims=True)
    return sensor_noise(chest, times_s) + size * hum


def rumble(chest: Block, times_s: Block) -> Block:
    """A vehicle's random shaking, in one direction and about one frequency."""
    band_hz = RANDOM.uniform(4, 18) * np.array([0.8, 1.25])
    resonance = signal.butter(2, band_hz, "bandpass", fs=1 / times_s[1], output="sos")
    shaking = np.asarray(signal.sosfilt(resonance, RANDOM.normal(size=len(times_s))))
    size = RANDOM.uniform(0.5, 4) * chest.std(axis=1, keepdims=True)
    return sensor_noise(chest, times_s) + size * shaking / shaking.std()


def arrests(fake: Callable[[Block, Block], Block], windows: list[Frame]) -> tuple[int, int]:
    """How often `beating` holds after the heart gives way to a fake; how often one has a rate."""
    beating = pulses = 0
    for window in windows:
        times_s = np.arange(len(window)) / window.rate_hz
        still = replace(window, samples=fake(window.samples, times_s))
        spliced = np.where(times_s < WINDOW_S - SPAN_S, window.samples, still.samples)
        beating += beats_to_the_end(replace(window, samples=spliced))
        pulses += pulse_rate_bpm(heard(still)) is not None
    return beating, pulses


def report_arrests(sensors: dict[str, list[Chest]]) -> int:
    rows, total = [], 0
    fakes = (sensor_noise, coloured_noise, breathing, knock, machine, rumble)
    for name, chests in sensors.items():
        windows = [window for chest in chests for window, _ in chest.windows(step_s=60)]
        counts = [arrests(fake, windows) for fake in fakes]
        rows.append([name, len(windows), *(f"{beating}, {pulses}" for beating, pulses in counts)])
        total += sum(beating for beating, _ in counts)
    print("With no heartbeat: times that `beating` held, times that a rate was reported\n")
    harness.print_table(["Sensor", "Trials", *(f.__name__.replace("_", " ") for f in fakes)], rows)
    return total


def report_speed(window: Frame) -> None:
    signals = heard(window)
    seconds = harness.race(
        {
            "scipy's sosfiltfilt on the window": lambda: signal.sosfiltfilt(
                [[1, 0, -1, 1, -1, 0.5]], window.samples
            ),
            "measure": lambda: pulse_rate_bpm(signals),
            "beating": lambda: is_beating(signals, signals.now_s - SPAN_S),
            "motion_quality": lambda: motion_quality(signals),
        }
    )
    peer = next(iter(seconds.values()))
    rows = [[name, f"{1e6 * cost:.0f}", f"{cost / peer:.2f}"] for name, cost in seconds.items()]
    harness.print_table(["Six axes at 256 Hz", "CPU µs", "Ratio"], rows)


def main() -> None:
    chests = list(vhd())
    sensors = {
        "vhd, six axes": chests,
        "vhd, accelerometer": [chest.through(ACC) for chest in chests],
        "vhd, accelerometer at 50 Hz": [chest.through(ACC, 50) for chest in chests],
        "vhd, acc_z": [chest.through(("acc_z",)) for chest in chests],
    }
    scores = [score(*sensor) for sensor in sensors.items()]
    scores.append(score("senssmarttech", list(senssmarttech())))
    shares = ("Reported", "Within 5 bpm", "Over 15 bpm out", "`beating`", "Usable quality")
    header = ["Sensor", "Windows", *(f"{share} %" for share in shares)]
    harness.print_table(header, [row for row, _, _ in scores])
    hidden_arrests = report_arrests(sensors)
    report_speed(next(chests[0].windows())[0])
    _, reported, right = scores[0]
    harness.require(
        {
            "a rate for 70% of vhd": reported >= 70,
            "90% of vhd's rates within 5 bpm": right >= 90,
            "no beats in a still chest": hidden_arrests == 0,
        }
    )


if __name__ == "__main__":
    main()
