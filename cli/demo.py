"""`precordia demo`, which shows the ward as a live table in the terminal."""

import asyncio
import logging
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.live import Live
from rich.logging import RichHandler
from rich.table import Table
from rich.text import Text

from .common.options import MapOption, RateOption, parse_map
from .common.serving import exit_on_signals, serve

if TYPE_CHECKING:
    from ..monitor.history.demo import DemoHistory
    from ..monitor.runtime.monitor import Monitor
    from ..monitor.runtime.patient_state import PatientState

_COLOURS = {"high": "bold white on red", "medium": "black on yellow", "low": "cyan"}
_UNKNOWN = "–"
_HISTORY_WAIT_S = 12  # from the start of the command


def demo(
    recordings: Annotated[list[Path] | None, typer.Argument(metavar="[RECORDING]...")] = None,
    rate: RateOption = None,
    mapping: MapOption = None,
    http_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 8765, or else a free port.")
    ] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="By default 1883, or else a free port.")
    ] = None,
    loop: Annotated[bool, typer.Option(help="Start each recording again when it ends.")] = True,
    history_hours: Annotated[
        int, typer.Option(min=0, max=48, help="How much history the built-in patients start with.")
    ] = 3,
) -> None:
    """Run the whole monitor with no set-up, on simulated patients or on your recordings."""
    began = time.monotonic()
    exit_on_signals()
    from ..monitor.config import load_config
    from ..monitor.config.demo import built_in_patients, recorded_patients, write_demo_config
    from ..monitor.history.demo import making_history

    with TemporaryDirectory(prefix="precordia-demo-") as scratch:
        if recordings:
            patients = recorded_patients(recordings, rate, parse_map(mapping), loop)
        else:
            patients = built_in_patients(Path(scratch), loop)
        if loop:
            print("Recordings repeat when they end; --no-loop plays them once.", flush=True)
        path = write_demo_config(patients, Path(scratch), http_port, mqtt_port)
        config = load_config(path)
        hours = 0 if recordings else history_hours
        with making_history(config, hours) as history:
            if hours:
                print(f"Analysing {hours} h of history for each patient.", flush=True)
            if not history.wait(began + _HISTORY_WAIT_S - time.monotonic()):
                print("The rest of the history follows while the demo runs.", flush=True)
            serve(config, partial(_run_beside, history), path)


async def _run_beside(history: "DemoHistory", monitor: "Monitor") -> None:
    patients = monitor.ward.patients
    delivery = history.deliver(lambda patient, records: patients[patient].history.store(records))
    await asyncio.gather(delivery, _show_ward(monitor))


async def _show_ward(monitor: "Monitor") -> None:
    from ..monitor.messages import TOPIC_ROOT

    console = Console(markup=False, highlight=False)
    http, mqtt = monitor.config.http.address, monitor.config.mqtt.address
    console.print(f"Live page  http://{http}/", style="bold")
    console.print(f"Metrics    http://{http}/metrics")
    console.print(f"Subscribe  mosquitto_sub -h {mqtt.host} -p {mqtt.port} -v -t '{TOPIC_ROOT}/#'")
    console.print("Research software, not a medical device. Ctrl-C stops it.\n", style="dim")
    handler = RichHandler(console=console, show_path=False, show_level=False, log_time_format="%X")
    # Show warnings, and every alert transition, which the scheduler logs.
    handler.addFilter(lambda log: log.levelno > logging.INFO or log.name.endswith(".scheduler"))
    logging.basicConfig(format="%(message)s", handlers=[handler])
    logging.getLogger("precordia").setLevel(logging.INFO)

    if not console.is_terminal:
        while True:
            await asyncio.sleep(5)
            console.print(_table(monitor))
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(_table(monitor), refresh=True)
            await asyncio.sleep(0.5)


def _table(monitor: "Monitor") -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Patient", no_wrap=True)
    for title in ("bpm", "Beats", "LVET ms"):
        table.add_column(title, justify="right")
    table.add_column("Screening")
    table.add_column("Alerts")
    for patient in monitor.ward.patients.values():
        state = patient.state
        table.add_row(
            Text(patient.id),
            _whole(state.vitals.get("heart_rate_bpm")),
            str(state.beats),
            _whole(state.intervals.get("lvet_ms")),
            _screening(state),
            Text(" ").join(Text(a["kind"], _COLOURS[a["priority"]]) for a in state.alerts.values()),
        )
    return table


def _whole(value: float | None) -> str:
    return _UNKNOWN if value is None else f"{value:.0f}"


def _screening(state: "PatientState") -> Text:
    lines = [
        Text(f"research only: {model} {result['score']:.2f}", "dim")
        if result["evidence"] == "exploratory"
        else Text(f"{result.get('finding', model)} ({result['score']:.2f})")
        for model, result in state.screening.items()
    ]
    return Text("\n").join(lines) if lines else Text(_UNKNOWN)
