"""The browsers that are signed in. They stay so across a restart, as a ward's display must."""

import hashlib
import logging
import secrets
import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from ...recordings.files import write_private_file
from ...stream.errors import PrecordiaError
from ..tasks import SerialExecutor
from .users import User

log = logging.getLogger(__name__)

# An open page never times out, because it would stop showing alerts.
UNUSED_FOR_S = 7 * 86400
_RENEWED_EVERY_S = 3600
_MOST_OF_ONE_USER = 50


class _Session(BaseModel):
    name: str
    password_digest: str  # A new password ends the sessions that began under the old one.
    used_at: float


class _SessionsFile(BaseModel):
    version: Literal[1] = 1
    sessions: dict[str, _Session] = {}  # by the digest of the token, which itself is never stored


class SessionStore:
    """Gives out tokens, and finds the session that a token belongs to."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._disk = SerialExecutor("sessions")
        self._sessions: dict[str, _Session] = {}
        try:
            self._sessions = _SessionsFile.model_validate_json(path.read_bytes()).sessions
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so everyone must sign in again", path)

    async def begin(self, user: User) -> str:
        """Start a session, and return its token."""
        own = [key for key, each in self._sessions.items() if each.name == user.name]
        if len(own) >= _MOST_OF_ONE_USER:
            del self._sessions[min(own, key=lambda key: self._sessions[key].used_at)]
        token = secrets.token_urlsafe(32)
        self._sessions[_digest(token)] = _Session(
            name=user.name, password_digest=_digest(user.password_hash), used_at=time.time()
        )
        await self._disk.call(self._write, self._serialised())
        return token

    async def end(self, token: str) -> None:
        if self._sessions.pop(_digest(token), None):
            await self._disk.call(self._write, self._serialised())

    def user_of(self, token: str, users: list[User]) -> User | None:
        """The one of `users` who has this token, unless their session has ended."""
        session, now = self._sessions.get(_digest(token)), time.time()
        if session is None or now - session.used_at > UNUSED_FOR_S:
            return None
        user = next((each for each in users if each.name == session.name), None)
        if user is None or _digest(user.password_hash) != session.password_digest:
            return None
        if now - session.used_at > _RENEWED_EVERY_S:
            session.used_at = now
            self._disk.submit(self._write, self._serialised())
        return user

    def close(self) -> None:
        self._disk.close()

    def _serialised(self) -> bytes:
        since = time.time() - UNUSED_FOR_S
        self._sessions = {key: each for key, each in self._sessions.items() if each.used_at > since}
        return _SessionsFile(sessions=self._sessions).model_dump_json().encode()

    def _write(self, content: bytes) -> None:
        try:
            write_private_file(self._path, content)
        except PrecordiaError as error:
            log.warning("%s; a restart will forget who has signed in or out", error)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
