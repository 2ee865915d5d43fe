"""Fuzzes Precordia's own parsers, and exits non-zero on a finding.

    pip install -e ".[fuzz]"      # atheris is an extra of its own, not part of `dev`; Linux only
    python benchmarks/resilience/fuzz.py [--seconds N] [TARGET…]

Each target runs in its own process for N seconds of CPU, from seeds that it generates. A finding is
an exception other than the parser's own refusal, a RuntimeWarning, a hang, a huge allocation,
or an event that breaks the contract in stream/events.py. The temporary folder with the corpus and
each finding's input is kept only if there is a finding.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import gc
import logging
import multiprocessing
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from types import FunctionType

import atheris

from precordia.benchmarks.resilience.fuzzing import documents, recordings, wires
from precordia.benchmarks.resilience.fuzzing.mutation import LONGEST_BYTES, mutate, stretched
from precordia.benchmarks.resilience.fuzzing.target import Target, refusable

TARGETS = wires.TARGETS | recordings.TARGETS | documents.TARGETS
HANG_S = 3.0  # This is CPU time, so that a busy machine does not look like a hang.
HUGE_BYTES = 256 << 20
STRETCH_EVERY = 500  # Long inputs are kept out of the corpus, where they would use up all the time.
# The packages that hold parsers. None has a numba kernel, which cannot be instrumented.
INSTRUMENTED = tuple(
    f"precordia.{name}"
    for name in (
        *("recordings", "devices", "models.bundle", "training.manifest"),
        *("monitor.config", "monitor.mqtt.commands", "monitor.names", "monitor.storage.baselines"),
    )
)


class Hang(BaseException):
    """Raised when an input takes too long. It is not an `Exception`, so no parser can catch it."""


class Campaign:
    """Fuzzes one target in its own process, and saves each distinct finding in `folder`."""

    def __init__(self, target: Target, folder: Path, seconds: float) -> None:
        self._target, self._folder, self._seconds = target, folder, seconds
        self._findings: set[tuple[type, str, int | None]] = set()
        self.executions = multiprocessing.RawValue("q")

    def run(self) -> None:
        os.chdir(self._folder)
        with Path("log").open("w") as log:
            os.dup2(log.fileno(), sys.stderr.fileno())
        Path("corpus").mkdir()
        for number, seed in enumerate(self._target.seeds()):
            self._target.parse(seed)  # Seeds must parse, or they would cover little code.
            Path(f"corpus/seed-{number}").write_bytes(seed)
        warnings.simplefilter("error", RuntimeWarning)
        logging.disable()
        signal.signal(signal.SIGPROF, _interrupt)
        self._end_s = time.process_time() + self._seconds
        _limit_process(self._end_s)
        flags = ["fuzz", "corpus", f"-max_len={LONGEST_BYTES}"]
        atheris.Setup(flags, self._try, custom_mutator=mutate)
        atheris.Fuzz()

    def _try(self, data: bytes) -> None:
        if time.process_time() > self._end_s:
            os._exit(0)  # libFuzzer's own time limit counts wall-clock time, not CPU time.
        self.executions.value += 1
        if self.executions.value % STRETCH_EVERY == 0:
            data = stretched(data)
        before_bytes = _peak_bytes()
        try:
            signal.setitimer(signal.ITIMER_PROF, HANG_S)
            with refusable():
                self._target.parse(data)
            if (grown_bytes := _peak_bytes() - before_bytes) > HUGE_BYTES:
                raise MemoryError(f"{grown_bytes >> 20} MB for {len(data)} bytes")
        except (Exception, Hang) as error:
            self._note(error, data)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    def _note(self, error: BaseException, data: bytes) -> None:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if (key := (type(error), place.filename, place.lineno)) not in self._findings:
            self._findings.add(key)
            path = Path(f"finding-{len(self._findings)}")
            path.write_bytes(data)
            path.with_suffix(".txt").write_text(
                "".join(traceback.format_exception(error)), errors="replace"
            )


def _interrupt(*_: object) -> None:
    raise Hang(f"over {HANG_S:g} s of CPU")


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << 10


def _limit_process(end_s: float) -> None:
    """Limit CPU time and memory, to stop a hang in native code or a huge allocation."""
    mapped_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped_bytes + 4 * HUGE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (round(end_s + 4 * HANG_S),) * 2)


def instrument() -> None:
    for each in gc.get_objects():
        if type(each) is FunctionType and (each.__module__ or "").startswith(INSTRUMENTED):
            # Skip wrappers that a library made.
            is_ours = each.__globals__.get("__name__") == each.__module__
            if is_ours and each.__code__.co_filename.endswith(".py"):
                atheris.instrument_func(each)


def fuzz(name: str, folder: Path, seconds: float) -> tuple[str, str, int, int]:
    """Fuzz one target, and return its name and its counts of executions, inputs and findings."""
    folder.mkdir()
    campaign = Campaign(TARGETS[name], folder, seconds)
    process = multiprocessing.get_context("fork").Process(target=campaign.run)
    process.start()
    process.join()
    reports = sorted(folder.glob("finding-*.txt")) + [folder / "log"] * bool(process.exitcode)
    for report in reports:
        print(f"{report}: {report.read_text().splitlines()[-1][:160]}", file=sys.stderr)
    return name, f"{campaign.executions.value:,}", len([*folder.glob("corpus/*")]), len(reports)


def main() -> None:
    parser = argparse.ArgumentParser(description="Fuzz Precordia's parsers.")
    parser.add_argument("--seconds", type=float, default=30, help="of CPU for each target")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"{min(unknown)} is none of {', '.join(TARGETS)}")
    instrument()
    folder = Path(tempfile.mkdtemp(prefix="precordia-fuzz-"))
    names = dict.fromkeys(arguments.targets or TARGETS)
    rows = [fuzz(name, folder / name, arguments.seconds) for name in names]
    harness.print_table(("Target", "Executions", "Corpus", "Findings"), rows)
    if not any(findings for *_, findings in rows):
        shutil.rmtree(folder)
    harness.require({f"no finding in {name}": not findings for name, *_, findings in rows})


if __name__ == "__main__":
    main()
