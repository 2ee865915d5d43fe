"""What being looked at costs: a scrape, the live page, and the report."""

import asyncio
import json
import shutil
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from statistics import median
from tempfile import TemporaryDirectory

from playwright.async_api import async_playwright

from precordia.dashboards.lanes import LANES
from precordia.dashboards.report.collector import ReportNotes
from precordia.dashboards.report.summary import Summary
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse, observe
from precordia.monitor.config import Config
from precordia.monitor.runtime.monitor import Monitor, monitoring
from precordia.monitor.web.live.scalogram import Scalogram
from precordia.monitor.web.live.traces import Traces
from precordia.monitor.web.metrics import Metrics
from precordia.monitor.web.server import listen, serving
from precordia.recordings import open_recording
from precordia.stream.signals import Signals
from precordia.stream.tick import Tick
from precordia.tests.support import harness

WATCHED_S = 10
CHROMIUM_FLAGS = "--disable-background-networking --disable-component-update --disable-gpu"


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@asynccontextmanager
async def ward_of(count: int, beats: int) -> AsyncIterator[Monitor]:
    """Simulated patients with an ECG and an accelerometer, once each has had so many beats."""
    device = {"driver": "simulator", "channels": ["ecg", "acc_z"]}
    with TemporaryDirectory() as folder:
        config = Config.model_validate(
            {
                "mqtt": {"url": f"embedded://{free_address()}"},
                "http": {"listen": free_address()},
                "storage": {"dir": folder},
                "patients": [{"id": n, "devices": [device | {"seed": n}]} for n in range(count)],
            }
        )
        with listen(config.http.address) as listener:
            async with monitoring(config, []) as monitor, serving(monitor, listener):
                patients = monitor.ward.patients.values()
                while min(patient.state.beats for patient in patients) < beats:  # noqa: ASYNC110
                    await asyncio.sleep(1)
                yield monitor


def scrape_steps_s(metrics: Metrics) -> list[float]:
    """The CPU time of each stretch for which a scrape holds the event loop."""
    scrape, steps_s, ended = metrics.exposition(), [], object()
    steps = scrape.__await__()
    while True:
        began = time.thread_time()
        step = next(steps, ended)
        steps_s.append(time.thread_time() - began)
        if step is ended:
            return steps_s


async def for_a_scrape() -> dict[str, float]:
    async with ward_of(200, beats=32) as monitor:
        steps_s = min((scrape_steps_s(Metrics(monitor)) for _ in range(5)), key=sum)
    return {
        "Scrape of 200 patients, ms": 1000 * sum(steps_s),
        "Its longest hold on the event loop, ms": 1000 * max(steps_s),
    }


def for_the_waveforms() -> dict[str, float]:
    """Each second's piece as JSON, while a real recording is analysed."""
    tile, lanes, scalogram = Traces(1), Traces(len(LANES)), Scalogram()
    views: dict[str, Callable[[Signals], object]] = {
        "Waveform of a tile, ms for each second": tile.next_piece,
        "Waveforms of a patient's view, ms for each second": lambda signals: [
            lanes.next_piece(signals),
            scalogram.next_piece(signals),
        ],
    }
    spent_s: dict[str, list[float]] = {name: [] for name in views}

    def show(tick: Tick) -> None:
        for name, view in views.items():
            began = time.thread_time()
            json.dumps(view(tick.signals))
            spent_s[name].append(time.thread_time() - began)

    observe(open_recording(harness.data("vhd/up03.hea")).events(), show)
    return {name: 1000 * median(times_s) for name, times_s in spent_s.items()}


async def in_the_browser() -> dict[str, float]:
    async with ward_of(50, beats=12) as monitor, async_playwright() as playwright:
        path, flags = shutil.which("chromium"), CHROMIUM_FLAGS.split()
        browser = await playwright.chromium.launch(executable_path=path, args=flags)
        page = await browser.new_page(viewport={"width": 2560, "height": 1440})
        session = await page.context.new_cdp_session(page)
        await session.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def busy_s() -> float:
            metrics = (await session.send("Performance.getMetrics"))["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        await page.goto(f"http://{monitor.config.http.address}/")
        await page.locator(".tile").nth(49).wait_for()
        before_s = await busy_s()
        await asyncio.sleep(WATCHED_S)
        share = (await busy_s() - before_s) / WATCHED_S
        await browser.close()
    return {"Browser's main thread with 50 tiles in view, % busy": 100 * share}


def for_the_report() -> dict[str, float]:
    recording = open_recording(harness.data("vhd/up03.hea"))
    events = list(recording.events())

    def run(with_report: bool) -> None:
        analyzer, summary = Analyzer(), Summary()
        notes = ReportNotes(analyzer) if with_report else None
        for message in analyse(events, analyzer):
            summary.add(message)
            if notes:
                notes.add(message)
        if notes:
            notes.html(recording, summary.figures(analyzer))

    best_s = harness.race({"with": lambda: run(True), "without": lambda: run(False)})
    return {"Analysis with the report, over without": best_s["with"] / best_s["without"]}


def main() -> None:
    figures = for_the_report() | for_the_waveforms()
    figures |= asyncio.run(for_a_scrape()) | asyncio.run(in_the_browser())
    harness.print_table(["Measure", "Value"], [(name, f"{v:.3g}") for name, v in figures.items()])


if __name__ == "__main__":
    main()
