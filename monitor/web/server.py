"""The HTTP server."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from ...stream.errors import PrecordiaError
from ..config.network import Address
from ..service.monitor import Monitor
from .metrics import registry_for


def listen(address: Address) -> socket.socket:
    """Take the port first, so that a busy one is found before any device is started."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = address.cannot_listen(error)
        raise PrecordiaError(f"http.listen: {cause}; choose another address") from None


@asynccontextmanager
async def serving(monitor: Monitor, listener: socket.socket) -> AsyncIterator[None]:
    registry = registry_for(monitor)

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def health(_: web.Request) -> web.Response:
        stuck = monitor.ward.is_stuck
        state = {"status": "stuck" if stuck else "ok", "broker_connected": monitor.link.connected}
        return web.json_response(state, status=503 if stuck else 200)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", health)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
