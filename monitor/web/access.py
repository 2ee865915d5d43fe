"""Keeping other sites from using the HTTP server through a user's browser."""

import ipaddress
import socket
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..config.network import Address, HttpSettings

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# A report carries its own styles, and may load and run nothing.
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
REPORT_HEADERS = {"Content-Security-Policy": _REPORT_POLICY}


def guard(settings: HttpSettings) -> Middleware:
    hosts = KnownHosts(settings)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if "Host" in request.headers and request.headers["Host"] not in hosts:
            raise web.HTTPForbidden(text="Unknown host name; add it to http.allowed_hosts.\n")
        if _from_another_site(request):
            raise web.HTTPForbidden(text="Requests from other sites are refused.\n")
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    # The page's files are checked for a newer version; patients' data is never kept.
    is_file = isinstance(response, web.FileResponse)
    response.headers["Cache-Control"] = "no-cache" if is_file else "no-store"


class KnownHosts:
    """The values of Host that mean this server.

    Any other name may be one that a foreign site has pointed here, to pass as the page's origin.
    That trick needs a name, so off loopback every bare address is let in.
    """

    def __init__(self, settings: HttpSettings) -> None:
        self._local_only = settings.address.is_loopback
        self._names = {settings.address.host, *settings.allowed_hosts}
        if not self._local_only:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}

    def __contains__(self, header: str) -> bool:
        try:
            parts = urlsplit(f"//{header}")
            host = (parts.hostname or "").removesuffix(".")
            if parts.netloc != header or "@" in header:
                return False
            if host in self._names or Address(host, parts.port or 0).is_loopback:
                return True
            return not self._local_only and ipaddress.ip_address(host) is not None
        except ValueError:
            return False


def _from_another_site(request: web.Request) -> bool:
    headers = request.headers
    if (origin := headers.get("Origin")) is not None:
        scheme, _, host = origin.lower().partition("://")
        return host != headers.get("Host", "?").lower() or (request.secure and scheme != "https")
    is_link = headers.get("Sec-Fetch-Dest") == "document" and request.method == "GET"
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link
