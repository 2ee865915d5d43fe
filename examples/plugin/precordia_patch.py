"""Adds an imaginary ECG patch to Precordia, with one plug-in of each kind."""

import asyncio

import numpy as np

from precordia.devices import Driver, Packet
from precordia.models import EstimatorLearner, Extractor, Recipe, Window
from precordia.monitor import AlertRule
from precordia.recordings import Reader, Signal

RATE_HZ = 250
# The patch sends packets of its own time in seconds and 25 samples in µV. It also saves them.
PACKET = np.dtype([("time_s", "<f8"), ("ecg_uv", "<i2", 25)])


class Patch(Driver):
    """Reads the patch over TCP. Its fields are the keys of its `[[patients.devices]]` table."""

    port: int

    async def run(self, sink):
        # This serves one connection. After an error, Precordia reports it and calls this again.
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        try:
            while True:
                (packet,) = np.frombuffer(await reader.readexactly(PACKET.itemsize), PACKET)
                ecg_mv = packet["ecg_uv"][np.newaxis] / np.float32(1000)
                sink.add_packet(Packet(("ecg",), RATE_HZ, ecg_mv, float(packet["time_s"])))
        finally:
            writer.close()


class PatchReader(Reader):
    """Reads the files that the patch saves."""

    suffixes = (".patch",)

    def read(self, path):
        return [Signal("ECG", np.fromfile(path, PACKET)["ecg_uv"].ravel(), RATE_HZ, "uV")]


class RrSpread(Recipe):
    """Classifies by the level and the spread of RR intervals. `train --set` changes its fields."""

    channels = ("ecg",)

    beats: int = 10

    def extractor(self):
        return RrWindows(self.beats)

    def learner(self):
        from sklearn.linear_model import LogisticRegression

        return EstimatorLearner(LogisticRegression(), standardise=True)


class RrWindows(Extractor):
    """Is given each second's clean cycles of one patient, and returns the windows they complete."""

    def __init__(self, beats):
        self.beats, self.cycles = beats, []

    def push(self, tick):
        self.cycles += tick.cycles
        if len(self.cycles) < self.beats:
            return []
        cycles, self.cycles = self.cycles, []
        rr_s = [cycle.rr_s for cycle in cycles]
        features = np.array([np.mean(rr_s), np.std(np.diff(rr_s))], np.float32)
        return [Window(cycles[0].start_s, cycles[-1].end_s, features)]


class AboveRestingRate(AlertRule):
    """Is raised when the heart rate has been above 100 bpm for five seconds."""

    raise_after_s = 5

    def check(self, vitals):
        rate_bpm = vitals.get("heart_rate_bpm", 0)
        return f"Heart rate {rate_bpm:.0f} bpm" if rate_bpm > 100 else None
