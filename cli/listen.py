"""`precordia listen`."""

import asyncio
import sys
import time
from collections.abc import Sequence
from contextlib import aclosing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption, MapOption, RateOption, parse_map
from .common.printing import print_warnings
from .common.spans import YEARS

if TYPE_CHECKING:
    from ..dashboards.positions import PositionName
    from ..devices.driver import Driver
    from ..monitor.config.tables import PatientSettings
    from ..monitor.examination.guide import Guide
    from ..stream.events import Samples

_GIVE_UP_S = 45  # A position that is still unclear after this long is left for a retry.
_SILENT_S = 12
_DATE_FORMATS = ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z"]
_CHEST = r"""
  their right      their left
     ______/      \______
    /     {aortic} || {pulmonary}     \
   |  |       ||       |  |
   |  |  o    || {tricuspid} o |  |
      |            {mitral} |
"""


def listen(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Aortic, pulmonary, tricuspid and mitral."),
    ] = None,
    stethoscope: Annotated[
        str | None, typer.Option("--input", metavar="NAME", help="A sound input, from `scan`.")
    ] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="ID", help="Use this patient's stethoscope and storage.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="One person's examinations. [default: examinations]"),
    ] = None,
    date: Annotated[
        datetime | None,
        typer.Option(formats=_DATE_FORMATS, metavar="TIME", help="When the files were recorded."),
    ] = None,
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Listen at the four valve positions, or take four files, and write a dated sheet."""
    from ..dashboards.wording import patient_label
    from ..devices.audio import Audio
    from ..models import load_model
    from ..monitor.config import Config, load_config
    from ..monitor.examination.store import ExaminationStore, patient_folder

    if files and stethoscope is not None:
        raise PrecordiaError("give either files or --input, not both")
    if date and date.year not in YEARS:
        raise PrecordiaError(f"--date: the year must be from {YEARS[0]} to {YEARS[-1]}")
    settings = Config() if patient is None else load_config(config)
    person = next((each for each in settings.patients if each.id == patient), None)
    if patient is not None and person is None:
        raise PrecordiaError(f"--patient: {config} has no patient {patient!r}")
    if person is not None:
        out = out or patient_folder(settings.storage.dir, person.id)
    store, model = ExaminationStore(out or Path("examinations")), load_model("murmur")
    if files:
        sounds, recorded_at = _read(files, rate, parse_map(mapping))
        date = date or recorded_at
    else:
        driver = Audio(name=stethoscope) if stethoscope else _stethoscope_of(person)
        driver.check()
        store.check_writable()
        sounds = _examine(driver)
    date = date or datetime.now(settings.zone).replace(microsecond=0)
    date = date.astimezone(settings.zone) if date.tzinfo else date.replace(tzinfo=settings.zone)
    label = person and patient_label(person.id, person.name)
    sheet, examination = store.save(sounds, model, date, label)
    print(examination.words)
    for name, result in examination.positions.items():
        score = "" if result.score is None else f", score {result.score:.2f}"
        heart_rate = f", {result.heart_rate_bpm:.0f} bpm" if result.heart_rate_bpm else ""
        print(f"  {name.capitalize():10} {result.words}{score}{heart_rate}")
    print(f"Sheet: {typer.format_filename(sheet)}")


def _read(
    paths: Sequence[Path], rate_hz: float | None, mapping: dict[str, str] | None
) -> "tuple[dict[PositionName, Samples], datetime | None]":
    """Return each position's sound, and the date of the recordings if they give one."""
    from ..monitor.examination.files import by_position, sound_of
    from ..recordings import open_recording

    sounds, date = {}, None
    for position, path in by_position(paths).items():
        recording = open_recording(path, rate_hz, mapping)
        sounds[position], date = sound_of(path, recording), date or recording.started_at
        print_warnings(recording.warnings)
    return sounds, date


def _stethoscope_of(person: "PatientSettings | None") -> "Driver":
    """The device most likely to give heart sound, which only some drivers say in advance."""
    if person is None:
        raise PrecordiaError("give four files, or --input NAME, or --patient ID")
    return max(
        person.devices,
        key=lambda device: (device.driver == "audio", "pcg" in getattr(device, "channels", ())),
    )


def _examine(driver: "Driver") -> "dict[PositionName, Samples]":
    from ..dashboards.positions import POSITIONS
    from ..monitor.examination.guide import Guide

    names, guide, sounds = list(POSITIONS), Guide(), {}
    while True:
        try:
            asyncio.run(_follow(driver, guide))
        except (PrecordiaError, KeyboardInterrupt) as error:
            if not (sounds or guide.sounds):
                raise
            print(f"warning: {str(error) or 'stopped'}; keeping what was heard", file=sys.stderr)
        sounds |= guide.sounds
        answer = "?" if sys.stdin.isatty() else ""
        while answer not in ("", "1", "2", "3", "4"):
            prompt = "Press Enter to save, or a number from 1 to 4 to try that position again"
            answer = typer.prompt(prompt, "", show_default=False).strip()
        if not answer:
            return {name: sounds[name] for name in names if name in sounds}
        guide = Guide([names[int(answer) - 1]])


async def _follow(driver: "Driver", guide: "Guide") -> None:
    """Pass a device's sound to the guide until that is done, and show its instructions."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from ..dashboards.positions import ADVICE
    from ..devices.supervisor import Supervisor
    from ..stream.events import DeviceStatus, Frame

    began, position, state, detail = time.monotonic(), None, None, "it sends no heart sound"
    supervisor = Supervisor(driver, "stethoscope", lambda: time.monotonic() - began)
    console, loop = Console(highlight=False, markup=False), asyncio.get_running_loop()
    try:
        with Live(console=console, transient=True) as live:
            async with aclosing(supervisor.events()) as events, asyncio.timeout(_SILENT_S) as limit:
                async for event in events:
                    if isinstance(event, DeviceStatus):
                        detail = event.detail or detail
                    if not (isinstance(event, Frame) and "pcg" in event.channels):
                        continue
                    limit.reschedule(loop.time() + _SILENT_S)
                    guide.push(event)
                    if guide.listened_s >= _GIVE_UP_S:
                        console.print("This position stayed unclear.")
                        guide.move_on()
                    if guide.position is None:
                        return
                    if guide.position != position:
                        console.bell()
                        console.print(_instructions(guide.position))
                    if guide.state != state and not console.is_terminal:
                        console.print(ADVICE[guide.state])
                    position, state = guide.position, guide.state
                    live.update(Text(f"[{'#' * round(10 * guide.progress):10}] {ADVICE[state]}"))
        detail = "its sound has ended"
    except TimeoutError:
        pass
    raise PrecordiaError(f"no sound from the stethoscope: {detail}")


def _instructions(position: "PositionName") -> str:
    from ..dashboards.positions import POSITIONS

    marks, heading = {}, ""
    for number, (name, where, _, _) in enumerate(POSITIONS.values(), 1):
        marks[name] = f"({number})" if name == position else " . "
        if name == position:
            heading = f"{number}. {name.capitalize()}: {where}"
    return f"\n{heading}\n{_CHEST.format_map(marks)}"
