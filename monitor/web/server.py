"""The HTTP server for the live page, its API, /metrics and /healthz."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from ... import dashboards
from ...stream.errors import PrecordiaError
from ..config.network import Address
from ..runtime.monitor import Monitor
from .access import add_headers, guard
from .examination_api import ExaminationApi
from .history_api import HistoryApi
from .live.api import LiveApi
from .metrics import Metrics
from .permissions import caller, permit
from .sign_in import SignIn
from .ward_api import WardApi

_PAGE = Path(dashboards.__file__).with_name("page")
# `mimetypes` is not used, because on some systems it reports JavaScript as plain text.
_CONTENT_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}


def listen(address: Address) -> socket.socket:
    """Open the listening socket. Call this first, to find a busy port before devices start."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = address.cannot_listen(error)
        raise PrecordiaError(f"http.listen: {cause}; choose another address") from None


@asynccontextmanager
async def serving(monitor: Monitor, listener: socket.socket) -> AsyncIterator[None]:
    """Serve a monitor on a socket from `listen`, for the length of a block."""
    exporter, live, sign_in = Metrics(monitor), LiveApi(monitor), SignIn(monitor)

    @permit(filters_patients=True)
    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(
            body=await exporter.exposition(caller(request).may_see), headers=headers
        )

    @permit(public=True)
    async def health(_: web.Request) -> web.Response:
        # A lost broker is not a failure here: alerts are kept for it, and a restart cannot help.
        problem = monitor.delivery_problem
        status = "stuck" if monitor.ward.is_stuck else "delivery_failing" if problem else "ok"
        state = {"status": status, "broker_connected": monitor.link.connected}
        state |= {"delivery_problem": problem} if problem else {}
        return web.json_response(state, status=200 if status == "ok" else 503)

    app = web.Application(middlewares=[guard(monitor.config.http), sign_in.check])
    app.on_response_prepare.append(add_headers)
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", health)])
    app.add_routes([*sign_in.routes(), *live.routes(), *_page_routes()])
    app.add_routes([*HistoryApi(monitor).routes(), *WardApi(monitor).routes()])
    examinations = ExaminationApi(monitor)
    app.add_routes(examinations.routes())
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener, ssl_context=monitor.config.http.tls_context()).start()
        yield
    finally:
        await runner.cleanup()
        live.close()
        examinations.close()
        sign_in.close()


def _page_routes() -> list[web.RouteDef]:
    files = {
        f"/{path.relative_to(_PAGE).as_posix()}": path
        for path in _PAGE.rglob("*")
        if path.suffix in _CONTENT_TYPES
    }
    files["/"] = _PAGE / "index.html"
    routes = []
    for url, path in files.items():
        # Someone who is not signed in gets the sign-in form in place of the page itself.
        permission = permit(filters_patients=True, public=path.suffix != ".html")
        routes.append(web.get(url, permission(partial(_send_file, path))))
    return routes


async def _send_file(path: Path, _: web.Request) -> web.FileResponse:
    return web.FileResponse(path, headers={"Content-Type": _CONTENT_TYPES[path.suffix]})
