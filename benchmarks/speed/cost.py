"""CPU time for one patient's seven channels with `aortic_stenosis` on, against other libraries."""

from precordia.tests.support import harness  # isort: skip

import time
from functools import partial
from statistics import median

import numpy as np

from precordia.benchmarks.speed import peer_analysis
from precordia.devices.driver import frame_length_s
from precordia.models import Model, load_model
from precordia.monitor import Analyzer, Message
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.stream import Frame

START_S, END_S = 20, 320
# FastDTW is too slow to be given more than this. Its window of beats is still filling for half of
# that time, so the comparison favours it.
SLOW_S = 90


def whole(end_s: float) -> Frame:
    events = open_recording(harness.data("vhd/up03.hea")).events(START_S, end_s)
    frames = [event for event in events if isinstance(event, Frame)]
    return Frame(frames[0].channels, frames[0].rate_hz, 0, np.hstack([f.samples for f in frames]))


if __name__ == "__main__":
    model, frame = load_model("aortic_stenosis"), whole(END_S)
    size = round(frame_length_s(1) * frame.rate_hz)
    frames = [frame.part(first, first + size) for first in range(0, len(frame), size)]

    def ours(*models: Model) -> list[Message]:
        return list(analyse(frames, Analyzer(models=models)))

    peers = partial(peer_analysis.analyse, frame, distances=peer_analysis.by_dtaidistance)
    seconds = harness.race(
        {
            "Precordia": partial(ours, model),
            "The best libraries": partial(peers, model),
            "Precordia, no model": ours,
            "The best libraries, no model": partial(peers, None),
        },
        rounds=3,
    )
    costs_ms = {name: 1000 * cpu_s / frame.end_s for name, cpu_s in seconds.items()}
    began = time.process_time()
    peer_analysis.analyse(whole(START_S + SLOW_S), model, peer_analysis.by_fastdtw)
    costs_ms["The papers' stack"] = 1000 * (time.process_time() - began) / SLOW_S

    ratios = {
        name: cost_ms / costs_ms["Precordia, no model" if "no model" in name else "Precordia"]
        for name, cost_ms in costs_ms.items()
    }
    rows = [(name, f"{costs_ms[name]:,.2f}", f"{ratios[name]:,.1f}×") for name in costs_ms]
    harness.print_table(("", "CPU ms per patient-second", "Against ours"), rows)
    our_bpm = median(m.payload["heart_rate_bpm"] for m in ours() if "heart_rate_bpm" in m.payload)
    their_bpm = median(peers(None)["heart_rate_bpm"])
    harness.require(
        {
            "both find the same heart rate": abs(their_bpm - our_bpm) < 1,
            "under 1 ms with no model": costs_ms["Precordia, no model"] < 1,
            "4× the best libraries": ratios["The best libraries"] >= 4,
            "100× the papers' stack": ratios["The papers' stack"] >= 100,
        }
    )
