"""Joining a Ray cluster."""

import logging
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from ..stream.errors import PrecordiaError


@contextmanager
def ray_cluster(address: str) -> Iterator[Any]:
    """The `ray` module, connected to the cluster whose head is at `host:port`."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        import ray
        from ray.exceptions import RayError
    except ImportError:
        raise PrecordiaError("a cluster needs Ray: install Precordia's `cluster` extra") from None
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        _reach(address)
        ray.init(address, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, RayError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise PrecordiaError(f"cannot join the Ray cluster at {address}: {cause}") from None
    signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own would not stop the monitor cleanly
    try:
        yield ray
    finally:
        ray.shutdown()


def _reach(address: str) -> None:
    """Fails at once where Ray would keep trying for minutes."""
    head = urlsplit(f"//{address}")
    if not (head.hostname and head.port):
        raise ValueError("it should be like head.example:6379")
    socket.create_connection((head.hostname, head.port), timeout=5).close()
