"""What it costs to look at the monitor: the report, the live page and a Prometheus scrape.

Every figure is a ratio of CPU times from the same run, apart from the browser's, which is a share
of real time. The benchmark exits non-zero if one exceeds its limit.
"""

from precordia.tests.support import harness  # isort: skip

import asyncio
import json
import time
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from precordia.dashboards.waveforms import WaveformCursor
from precordia.monitor.analysis.offline import analyse, observe
from precordia.monitor.config import Config
from precordia.monitor.results import write_results
from precordia.monitor.web.metrics import Metrics
from precordia.recordings import open_recording
from precordia.stream.tick import Tick
from precordia.tests.support.browser import chromium
from precordia.tests.support.needs import program
from precordia.tests.support.web import served, simulated, until

PATIENTS = 50
WATCHED_S = 10


class Result(NamedTuple):
    name: str
    ratio: float
    limit: float


def report_and_waveforms(folder: Path) -> list[Result]:
    """Compare writing the results, and cutting the page's waveforms, with the analysis alone."""
    recording = open_recording(harness.data("vhd/up03.hea"))
    best_s = harness.race(
        {
            "analysis": lambda: sum(1 for _ in analyse(recording.events())),
            "files": lambda: write_results(recording, folder / "up03", Config(), [], lambda _: 0),
        },
        rounds=4,
    )
    cursors = {"tile": WaveformCursor(detailed=False), "patient": WaveformCursor(detailed=True)}
    spent_s = dict.fromkeys(cursors, 0.0)

    def cut_waveforms(tick: Tick) -> None:
        for name, cursor in cursors.items():
            began = time.thread_time()
            json.dumps(cursor.read(tick.signals, tick.beats, None))
            spent_s[name] += time.thread_time() - began

    began = time.thread_time()
    observe(recording.events(), cut_waveforms)
    analysis_s = time.thread_time() - began - sum(spent_s.values())
    return [
        Result("Analysis with its files / without", best_s["files"] / best_s["analysis"], 1.25),
        Result("A tile's waveform / analysis", spent_s["tile"] / analysis_s, 0.25),
        Result("A patient view's waveforms / analysis", spent_s["patient"] / analysis_s, 1),
    ]


def scrape_steps_s(metrics: Metrics) -> list[float]:
    """The CPU time of each stretch for which one scrape holds the event loop."""
    marks_s = [time.thread_time()]
    marks_s += (time.thread_time() for _ in metrics.exposition().__await__())
    marks_s.append(time.thread_time())
    return [end - start for start, end in pairwise(marks_s)]


async def scrape(metrics: Metrics) -> list[Result]:
    """Compare a scrape with prometheus-client formatting the same values, already collected."""
    families = list(text_string_to_metric_families((await metrics.exposition()).decode()))

    class Collected(CollectorRegistry):
        def collect(self) -> list[Metric]:
            return families

    def formatting_s() -> float:
        began = time.thread_time()
        generate_latest(Collected())
        return time.thread_time() - began

    rounds = [(scrape_steps_s(metrics), formatting_s()) for _ in range(9)]
    steps_s, peer_s = min((steps for steps, _ in rounds), key=sum), min(s for _, s in rounds)
    return [
        Result("A scrape / formatting its values alone", sum(steps_s) / peer_s, 2.5),
        Result("Its longest hold on the event loop / the whole", max(steps_s) / sum(steps_s), 0.2),
    ]


def browser_load(url: str) -> Result:
    """The share of time for which Chromium's main thread is busy with the whole ward in view."""
    with chromium(program("chromium")) as browser:
        page = browser.new_page(viewport={"width": 2560, "height": 1440})
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s() -> float:
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        page.goto(url)
        page.locator(".lane-name:not(:empty)").nth(PATIENTS - 1).wait_for()
        before_s = busy_s()
        page.wait_for_timeout(1000 * WATCHED_S)
        share = (busy_s() - before_s) / WATCHED_S
    return Result(f"Browser's main thread with {PATIENTS} tiles / real time", share, 0.2)


async def ward(folder: Path) -> list[Result]:
    patients = [simulated(f"bed-{n}", channels=["ecg", "acc_z"], seed=n) for n in range(PATIENTS)]
    async with served(folder, patients) as (monitor, _):
        # By then every patient has time intervals, so the scrape has all its metrics.
        await until(lambda: all(p.state.beats >= 32 for p in monitor.ward.patients.values()))
        url = f"http://{monitor.config.http.address}/"
        return [*await scrape(Metrics(monitor)), await asyncio.to_thread(browser_load, url)]


def main() -> None:
    with TemporaryDirectory() as folder:
        results = report_and_waveforms(Path(folder)) + asyncio.run(ward(Path(folder, "storage")))
    rows = [(name, f"{ratio:.2f}", limit) for name, ratio, limit in results]
    harness.print_table(["Measure", "Ratio", "Limit"], rows)
    harness.require({name: ratio <= limit for name, ratio, limit in results})


if __name__ == "__main__":
    main()
