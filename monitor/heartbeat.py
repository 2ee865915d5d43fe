"""Telling an outside service that the monitor is alive, so that it can alert when this stops."""

import asyncio
import logging
import time
from collections.abc import Callable

import aiohttp

from .config.notifications import HeartbeatSettings

log = logging.getLogger(__name__)

_POLL_S = 0.5
_TIMEOUT = aiohttp.ClientTimeout(total=10)


async def send_heartbeats(
    settings: Callable[[], HeartbeatSettings | None], is_healthy: Callable[[], bool]
) -> None:
    """Request the URL in the current `settings` regularly, while the monitor is healthy."""
    due_at = 0.0
    while True:
        await asyncio.sleep(_POLL_S)
        if (heartbeat := settings()) and time.monotonic() >= due_at and is_healthy():
            due_at = time.monotonic() + heartbeat.every_s
            try:
                async with aiohttp.request("GET", heartbeat.http_url(), timeout=_TIMEOUT) as reply:
                    reply.raise_for_status()
            except Exception as error:  # Its text is left out, because it may quote the URL.
                log.warning("heartbeat: the request failed with %s", type(error).__name__)
