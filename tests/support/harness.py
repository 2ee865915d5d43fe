"""What the benchmarks share. Importing it limits every numerical library to one thread."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

# The order of a benchmark's imports does not matter: threadpoolctl limits the libraries that are
# already loaded, and the environment limits those loaded later, and child processes.
threadpool_limits(1)
for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"
os.environ["SSQ_PARALLEL"] = "0"


def data(relative: str) -> Path:
    """A path under the public recordings. Without them the benchmark stops and says why."""
    shared = Path(os.environ.get("PRECORDIA_SHARED", Path(__file__).parents[3] / "shared"))
    path = shared / "data" / relative
    if not path.exists():
        print(f"skipped: {path} not found; set PRECORDIA_SHARED to the reference data")
        sys.exit(1 if os.environ.get("CI") else 0)
    return path


def race(runners: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """Each runner's best CPU seconds per call. They take turns, so load affects all equally."""
    best = dict.fromkeys(runners, float("inf"))
    for run in runners.values():
        run()
    for _ in range(rounds):
        for name, run in runners.items():
            calls, started = 0, time.process_time()
            while (elapsed_s := time.process_time() - started) < 0.05 or not calls:
                run()
                calls += 1
            best[name] = min(best[name], elapsed_s / calls)
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for docs/."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def require(targets: Mapping[str, bool]) -> None:
    """Exit non-zero, naming each target that was missed."""
    missed = [name for name, met in targets.items() if not met]
    if missed:
        sys.exit("missed: " + "; ".join(missed))


def require_parts(*parts: Callable[[], Mapping[str, bool]]) -> None:
    """Run the parts that the command line names, or all of them, and require their targets."""
    by_name, targets = {part.__name__: part for part in parts}, {}
    for name in sys.argv[1:] or by_name:
        targets |= by_name[name]()
    require(targets)
