"""Joining a Ray cluster."""

import logging
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from ..stream.errors import PrecordiaError


@contextmanager
def ray_cluster(address: str) -> Iterator[Any]:
    """The `ray` module, connected to the cluster whose head is at `host:port`."""
    reach_head(address)
    import ray
    from ray.exceptions import RayError

    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, RayError) as error:
        raise _cannot_join(address, error) from None
    # Ray installs a handler of its own, which would not stop the monitor cleanly.
    signal.signal(signal.SIGTERM, on_sigterm)
    try:
        yield ray
    finally:
        ray.shutdown()


def reach_head(address: str) -> None:
    """Check that Ray is installed and its head answers, since Ray itself retries for minutes."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import_module("ray")
    except ImportError:
        raise PrecordiaError("a cluster needs Ray: pip install 'precordia[cluster]'") from None
    try:
        head = urlsplit(f"//{address}")
        if not (head.hostname and head.port):
            raise ValueError("it should be like head.example:6379")
        socket.create_connection((head.hostname, head.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise _cannot_join(address, error) from None


def _cannot_join(address: str, error: Exception) -> PrecordiaError:
    cause = str(error).strip().partition("\n")[0]
    return PrecordiaError(f"cannot join the Ray cluster at {address}: {cause}")
