"""The CPU time and the memory of a group of processes, on Linux."""

from pathlib import Path

import psutil


def family(pid: int) -> list[psutil.Process]:
    """A process, and then all its descendants."""
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def memory_mb(processes: list[psutil.Process]) -> float:
    """Resident memory, with what the processes share counted once. For one process this is RSS.

    Plain PSS would be less, as it shares the cost of each library with the benchmark itself.
    """
    own_kb = libraries_kb = 0
    for process in processes:
        lines = Path(f"/proc/{process.pid}/smaps_rollup").read_text().splitlines()[1:]
        kb = {name: int(size) for name, size, _ in map(str.split, lines)}
        own_kb += kb["Pss_Anon:"]
        libraries_kb = max(libraries_kb, kb["Rss:"] - kb["Anonymous:"])
    return (own_kb + libraries_kb) * 1024 / 1e6
