"""Joining a Ray cluster."""

import logging
import os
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
    except ImportError:
        raise PrecordiaError("a cluster needs Ray: install Precordia's `cluster` extra") from None
    try:
        head = urlsplit(f"//{address}")
        if not (head.hostname and head.port):
            raise ValueError("it should be like head.example:6379")
        socket.create_connection(
            (head.hostname, head.port), timeout=5
        ).close()  # Ray tries for minutes
        ray.init(address, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError) as error:
        raise PrecordiaError(f"cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield ray
    finally:
        ray.shutdown()
