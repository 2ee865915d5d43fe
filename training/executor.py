"""Fitting folds in this process, or as tasks on a Ray cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..monitor.cluster import ray_cluster
from ..stream.errors import PrecordiaError, brief
from .cache import FITTING_CODE, code_digest

# This works like `map`, but the calls may run on other machines and finish in any order.
FoldMap = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@contextmanager
def fold_executor(address: str | None) -> Iterator[FoldMap]:
    """Join the Ray cluster at `address` for as long as the context lasts. None means no cluster."""
    if address is None:
        yield map
    else:
        with ray_cluster(address) as ray:
            yield partial(_map_on_ray, ray)


def _map_on_ray(ray: Any, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
    if not jobs:
        return
    task = ray.remote(num_cpus=1)(_run_on_node)
    try:
        shared = ray.put(work)  # It holds the windows, which are thus sent to each node only once.
        pending = [task.remote(code_digest(*FITTING_CODE), shared, job) for job in jobs]
        while pending:
            (finished,), pending = ray.wait(pending)
            yield ray.get(finished)
    except ray.exceptions.RayError as error:
        cause = brief(getattr(error, "cause", error))
        raise PrecordiaError(f"a fold failed on the cluster: {cause}") from None


def _run_on_node(callers_code: str, work: Callable[[Any], Any], job: Any) -> Any:
    """Refuse to run other code than the caller's, which caches the result under its own digest."""
    if code_digest(*FITTING_CODE) != callers_code:
        raise PrecordiaError("a node has other versions of Precordia or of its train extra")
    return work(job)
