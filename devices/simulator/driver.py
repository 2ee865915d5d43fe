"""The `simulator` driver."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...stream.events import UNITS, Frame, Silence
from ..driver import Driver, Pacer, Speed, frame_length_s
from ..settings import ANY_CASE, ONE_OR_MORE
from ..sink import EventSink
from .patient import Scenario, ScriptedEvent, beats
from .sensors import BEFORE_R_S, ChestMotion, Electrodes, Stethoscope

# `acc` and `gyro` stand for their three axes.
Channel = Literal[
    "ecg", "acc", "gyro", "pcg", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"
]
Channels = Annotated[tuple[Annotated[Channel, ANY_CASE], ...], ONE_OR_MORE, Field(min_length=1)]


class Simulator(Driver):
    """A synthetic patient, with ECG at 250 Hz, chest motion at 400 Hz and heart sounds at 2 kHz.

    Name it as the driver `simulator` in a config, or call `frames` to get its signals directly.
    It is meant for demonstrations and tests, and says nothing about accuracy on real patients.

    Args:
        channels: Any of `ecg` (mV), `acc` (m/s²), `gyro` (deg/s) and `pcg` (full scale), or single
            axes such as `acc_z`. The default is all of them.
        heart_rate_bpm: The resting heart rate, from 20 to 220 beats per minute.
        seed: The seed of the noise and of the heart-rate variability.
        speed: How many times faster than real time it runs as a driver.
        events: What happens to the patient. Each has a `kind`, a start `at_s` and a `duration_s`,
            in seconds. The kinds are `asystole`, `bradycardia`, `tachycardia`, `irregular_rhythm`,
            `frequent_ectopy`, `ventricular_tachycardia`, `ventricular_fibrillation`, `murmur`,
            `lead_off`, `motion_artefact` and `no_data`.
        repeat_s: The period in seconds at which the events repeat. By default they happen once.

    Example:
        >>> pause = {"kind": "asystole", "at_s": 4, "duration_s": 5}
        >>> frames = list(Simulator(channels=["ecg"], events=[pause]).frames(10))
        >>> sum(len(frame) for frame in frames), frames[0].rate_hz
        (2500, 250.0)
    """

    driver: str = "simulator"
    needs_local_hardware: ClassVar[bool] = False

    channels: Channels = ("ecg", "acc", "gyro", "pcg")
    heart_rate_bpm: float = Field(default=70.0, ge=20, le=220)
    seed: int = Field(default=0, ge=0)
    speed: Speed = 1.0
    events: tuple[ScriptedEvent, ...] = ()
    repeat_s: float | None = Field(default=None, gt=0)

    async def run(self, sink: EventSink) -> None:
        pacer = Pacer(sink, self.speed)
        sink.report(connected=True, detail="")
        first = math.floor(sink.resume_s)
        for second, frames in enumerate(self._seconds(sink.name, first), first):
            unplayed = [frame for frame in frames if frame.end_s > sink.resume_s + 0.01]
            await pacer.play(unplayed or [Silence(second + 1.0)])

    def frames(self, duration_s: float, clock: str = "simulator") -> Iterator[Frame]:
        """Yield the frames of the first `duration_s` seconds, without waiting for real time.

        The frames of all the sensors come in time order, in the units of `Frame`, and with `clock`
        as the name of their clock. Every call yields the same samples.
        """
        for second, frames in enumerate(self._seconds(clock)):
            if second >= duration_s:
                return
            yield from (frame for frame in frames if frame.start_s < duration_s)

    def _seconds(self, clock: str, first: int = 0) -> Iterator[list[Frame]]:
        scenario = Scenario(self.events, self.repeat_s, first)
        # Each sensor has its own random stream, so leaving a channel out changes no other.
        for_heart, *for_sensors = np.random.default_rng(self.seed).spawn(4)
        wanted = {name for name in UNITS if {name, name.partition("_")[0]} & set(self.channels)}
        kinds = zip((Electrodes, ChestMotion, Stethoscope), for_sensors, strict=True)
        sensors = [kind(scenario, random) for kind, random in kinds if wanted & set(kind.channels)]
        heart = beats(self.heart_rate_bpm, scenario, for_heart)
        beat = next(heart)
        for second in count():
            while beat.time_s < second + 1 + BEFORE_R_S:
                if beat.ejects:
                    for sensor in sensors:
                        sensor.add(beat)
                beat = next(heart)
            whole = []
            for sensor in sensors:
                rows = [row for row, name in enumerate(sensor.channels) if name in wanted]
                names = tuple(sensor.channels[row] for row in rows)
                samples = sensor.next_second()[rows]
                whole.append(
                    Frame(names, float(sensor.rate_hz), float(first + second), samples, clock)
                )
            yield self._packets(whole, scenario, second)

    def _packets(self, seconds: list[Frame], scenario: Scenario, second: int) -> list[Frame]:
        """Cut one second of each sensor into short frames, leaving out those of an outage."""
        pieces = round(1 / frame_length_s(self.speed))
        return [
            frame.part(len(frame) * piece // pieces, len(frame) * (piece + 1) // pieces)
            for piece in range(pieces)
            if "no_data" not in scenario.kinds_at(second + (piece + 0.5) / pieces)
            for frame in seconds
        ]
