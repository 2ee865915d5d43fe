"""Who may use the HTTP server: a login, and no other site through a user's browser."""

import hmac
import ipaddress
import socket
from base64 import b64decode
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..config.network import Address, HttpSettings, Login

_WITHOUT_LOGIN = "/healthz"  # for probes; it tells nothing of any patient
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Precordia", charset="UTF-8"'}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(settings: HttpSettings) -> Middleware:
    login, hosts = settings.login(), KnownHosts(settings)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if "Host" in request.headers and request.headers["Host"] not in hosts:
            raise web.HTTPForbidden(text="Unknown host name; add it to http.allowed_hosts.\n")
        if _from_another_site(request):
            raise web.HTTPForbidden(text="Requests from other sites are refused.\n")
        if login and request.path != _WITHOUT_LOGIN and not _has_login(request, login):
            raise web.HTTPUnauthorized(text="A login is needed.\n", headers=_CHALLENGE)
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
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
        return origin.lower().partition("://")[2] != headers.get("Host", "?").lower()
    is_link = headers.get("Sec-Fetch-Dest") == "document" and request.method == "GET"
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link


def _has_login(request: web.Request, login: Login) -> bool:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        given = b64decode(encoded.strip(), validate=True)
    except ValueError:
        return False
    wanted = f"{login.username}:{login.password.get_secret_value()}"
    matches = hmac.compare_digest(given, wanted.encode(errors="surrogateescape"))
    return scheme.lower() == "basic" and matches
