"""Fitting folds here, or as tasks on a Ray cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..monitor.cluster import ray_cluster
from ..stream.errors import PrecordiaError
from .cache import code_digest
from .features import Spread


@contextmanager
def spreading(address: str | None) -> Iterator[Spread]:
    if address is None:
        yield map
    else:
        with ray_cluster(address) as ray:
            yield partial(_as_tasks, ray)


def _as_tasks(ray: Any, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
    if not jobs:
        return
    task = ray.remote(num_cpus=1)(_on_node)
    try:
        shared = ray.put(work)  # it holds the windows, which then go to each node once
        pending = [task.remote(code_digest("models", "training"), shared, job) for job in jobs]
        while pending:
            (finished,), pending = ray.wait(pending)
            yield ray.get(finished)
    except ray.exceptions.RayError as error:
        cause = " ".join(str(getattr(error, "cause", error)).split())[:200]
        raise PrecordiaError(f"a fold failed on the cluster: {cause}") from None


def _on_node(callers_code: str, work: Callable[[Any], Any], job: Any) -> Any:
    """The caller files the result under its own code's digest, so the node's must be the same."""
    if code_digest("models", "training") != callers_code:
        raise PrecordiaError("a node has other versions of Precordia or of its train extra")
    return work(job)
