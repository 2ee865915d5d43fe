"""Finding out who makes a request: by a session's cookie, or by HTTP Basic."""

import hashlib
import logging
from base64 import b64decode
from pathlib import Path
from typing import NoReturn

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel

from ... import dashboards
from ..accounts.passwords import PasswordChecker, TooManyGuesses
from ..accounts.sessions import SessionStore
from ..accounts.users import User, UserStore
from ..runtime.monitor import Monitor
from .inputs import read_body
from .permissions import Caller, authorise, caller, permission_of, permit

log = logging.getLogger(__name__)

_FORM = Path(dashboards.__file__).with_name("page") / "sign-in.html"
_COOKIE_S = 400 * 86400  # Browsers allow no more. It is the monitor that ends a session.
_ANYONE = Caller("page", "admin")


class _Credentials(BaseModel):
    name: str
    password: str


class SignIn:
    """Lets anyone in on loopback, until there is a named user or a login in `[http]`."""

    def __init__(self, monitor: Monitor) -> None:
        config = monitor.config
        login = config.http.login()
        self.users = UserStore(config.storage.users_file)
        self._may_be_open = login is None and config.http.address.is_loopback
        self._passwords = PasswordChecker(self.users, login)
        self._sessions = SessionStore(config.storage.dir / "sessions.json")
        self._admissions = monitor.ward.admissions
        # A browser shares cookies between a host's ports, and each may be another monitor.
        identity = f"{config.name} {config.http.listen}".encode()
        self._cookie = f"precordia-{hashlib.sha256(identity).hexdigest()[:8]}"

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/session", self._describe),
            web.post("/api/session", self._sign_in),
            web.delete("/api/session", self._sign_out),
        ]

    def close(self) -> None:
        self._sessions.close()

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Let a request through only if its caller has the route's permission."""
        self.users.refresh()
        # The sign-in form needs the page's files. The single login has the browser's own prompt.
        is_public = permission_of(request).public and (
            self.users.exists or request.path == "/healthz"
        )
        if not is_public:
            authorise(request, await self._identify(request))
        return await handler(request)

    async def _identify(self, request: web.Request) -> Caller:
        if self._may_be_open and not self.users.exists:
            return _ANYONE
        user = self._session_user(request)
        if user is None and (given := _basic_credentials(request)):
            user = await self._checked(request, *given)
        if user is None:
            self._ask_to_sign_in(request)
        if user.patients is None:
            return Caller(user.name, user.role)
        latest = filter(None, map(self._admissions.latest_number, user.patients))
        return Caller(user.name, user.role, frozenset(user.patients), frozenset(latest))

    def _session_user(self, request: web.Request) -> User | None:
        token = request.cookies.get(self._cookie)
        return self._sessions.user_of(token, self._passwords.accounts) if token else None

    async def _checked(self, request: web.Request, name: str, password: str) -> User | None:
        try:
            return await self._passwords.check(name, password, request.remote or "")
        except TooManyGuesses as refusal:
            headers = {"Retry-After": str(refusal.wait_s)}
            raise web.HTTPTooManyRequests(text=f"{refusal}\n", headers=headers) from None

    def _ask_to_sign_in(self, request: web.Request) -> NoReturn:
        """Browsers prompt for Basic, and then cannot sign out, so the page is not offered it."""
        if not self.users.exists or request.path == "/metrics":
            challenge = {"WWW-Authenticate": 'Basic realm="Precordia", charset="UTF-8"'}
            raise web.HTTPUnauthorized(text="A login is needed.\n", headers=challenge)
        if request.path in ("/", "/index.html"):
            raise _unauthorised(_FORM.read_text(encoding="utf-8"), "text/html")
        raise _unauthorised("You are not signed in.\n")

    @permit(filters_patients=True)
    async def _describe(self, request: web.Request) -> web.Response:
        who = caller(request)
        return web.json_response(
            {
                "name": None if who is _ANYONE else who.name,
                "role": who.role,
                "patients": None if who.patients is None else sorted(who.patients),
                "can_sign_out": self._session_user(request) is not None,
            }
        )

    @permit(public=True)
    async def _sign_in(self, request: web.Request) -> web.Response:
        given = await read_body(request, _Credentials)
        user = await self._checked(request, given.name, given.password)
        if user is None:
            raise _unauthorised("The name or the password is wrong.\n")
        await self._sessions.end(request.cookies.get(self._cookie, ""))
        response = web.Response(status=204)
        response.set_cookie(
            self._cookie,
            await self._sessions.begin(user),
            max_age=_COOKIE_S,
            httponly=True,
            samesite="Lax",
            # Behind a proxy that ends TLS, only the browser's Origin tells of it.
            secure=request.secure or request.headers.get("Origin", "").startswith("https:"),
        )
        self._admissions.log_action(user.name, "sign_in", None, f"from {request.remote}")
        log.info("%s signed in from %s", user.name, request.remote)
        return response

    @permit("viewer", filters_patients=True)
    async def _sign_out(self, request: web.Request) -> web.Response:
        if user := self._session_user(request):
            self._admissions.log_action(user.name, "sign_out", None)
            await self._sessions.end(request.cookies[self._cookie])
        response = web.Response(status=204)
        response.del_cookie(self._cookie)
        return response


def _unauthorised(text: str, content_type: str = "text/plain") -> web.HTTPUnauthorized:
    challenge = {"WWW-Authenticate": 'Cookie realm="Precordia"'}
    return web.HTTPUnauthorized(text=text, content_type=content_type, headers=challenge)


def _basic_credentials(request: web.Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        given = b64decode(encoded.strip(), validate=True).decode(errors="surrogateescape")
    except ValueError:
        return None
    name, _, password = given.partition(":")
    return (name, password) if scheme.lower() == "basic" else None
