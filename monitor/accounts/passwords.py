"""Checking passwords, at a rate that makes guessing them useless."""

import asyncio
import hmac
import logging
import math
import secrets
import time
from collections.abc import Callable, Hashable
from functools import cache
from typing import NamedTuple, TypeVar

from ...stream.errors import PrecordiaError
from ..config.network import Login
from .users import LONGEST_NAME, User, UserStore, hash_password, name_key

log = logging.getLogger(__name__)

_MOST_REMEMBERED = 10_000
Value = TypeVar("Value")


class TooManyGuesses(PrecordiaError):
    """No password is checked for this client until `wait_s` have passed."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = math.ceil(wait_s)
        super().__init__(f"Too many wrong passwords. Try again in {self.wait_s} s.")


class _Bucket(NamedTuple):
    """A token bucket: it allows `burst` wrong passwords at once, and then one in each `every_s`."""

    key: Hashable
    burst: int
    every_s: float


class GuessLimiter:
    """Limits wrong passwords by name and address together, by address, and by name.

    The last two do not apply where a user has signed in before, so that guesses from elsewhere,
    or at other names, cannot lock them out.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._full_at: dict[Hashable, float] = {}  # when each bucket will have all its tokens again
        self._signed_in_before: dict[Hashable, bool] = {}  # by name and address

    def wait_s(self, name: str, address: str) -> float:
        """How long this client must wait before its next attempt, or 0."""
        now = self._clock()
        waits = (
            self._full_at.get(key, -math.inf) - now - (burst - 1) * every_s
            for key, burst, every_s in self._buckets(name, address)
        )
        return max(0.0, *waits)

    def record(self, name: str, address: str, is_right: bool) -> None:
        if is_right:
            _remember(self._signed_in_before, (name, address), True)
            return
        now = self._clock()
        for key, _, every_s in self._buckets(name, address):
            _remember(self._full_at, key, max(now, self._full_at.get(key, now)) + every_s)

    def _buckets(self, name: str, address: str) -> list[_Bucket]:
        own = _Bucket((name, address), burst=5, every_s=30)
        shared = [
            _Bucket((None, address), burst=20, every_s=10),
            _Bucket((name, None), burst=20, every_s=30),
        ]
        return [own] if own.key in self._signed_in_before else [own, *shared]


class PasswordChecker:
    """Checks the passwords of the named users, and of the single login in `[http]`."""

    def __init__(self, users: UserStore, login: Login | None) -> None:
        self._users = users
        self._login = login
        self._limiter = GuessLimiter()
        # Checks take turns, so parallel guesses are counted too, and only one uses Argon2's memory.
        self._lock = asyncio.Lock()
        # Prometheus sends its password with every request, and a forgotten client may keep sending
        # an old one. Neither is hashed again, and a repeat is not a further guess.
        self._results: dict[Hashable, bool] = {}
        self._secret = secrets.token_bytes(32)

    @property
    def accounts(self) -> list[User]:
        """The named users, and the single login as an admin whose sessions end with the process."""
        single = self._login and User(
            name=self._login.username, role="admin", password_hash=self._digest("").hex()
        )
        return [*self._users.users, single] if single else self._users.users

    async def check(self, name: str, password: str, address: str) -> User | None:
        """The user with this name and password, or None. Raises `TooManyGuesses`."""
        key = name_key(name)[: 2 * LONGEST_NAME]
        async with self._lock:
            if wait_s := self._limiter.wait_s(key, address):
                raise TooManyGuesses(wait_s)
            user = self._users.find(name)
            is_single = user is None and self._login is not None and name == self._login.username
            user = self.accounts[-1] if is_single else user
            attempt = self._digest(repr((name, password, user and user.password_hash)))
            is_new = attempt not in self._results
            if is_new:
                verdict = await asyncio.to_thread(self._verify, user, password, is_single)
                _remember(self._results, attempt, verdict)
            is_right = self._results[attempt]
            if is_new or is_right:
                self._limiter.record(key, address, is_right)
        if is_new and not is_right:
            # An unknown name is left out, because it may be a password in the wrong field.
            whose = f"for {user.name}" if user else "with an unknown name"
            log.warning("A wrong password was given %s, from %s", whose, address)
        return user if is_right else None

    def _verify(self, user: User | None, password: str, is_single: bool) -> bool:
        if user is not None and not is_single:
            return user.has_password(password)
        # Every name takes equally long, so that the time does not tell which ones exist.
        _dummy_user().has_password(password)
        wanted = self._login.password.get_secret_value() if self._login else ""
        return is_single and hmac.compare_digest(self._digest(password), self._digest(wanted))

    def _digest(self, text: str) -> bytes:
        return hmac.digest(self._secret, text.encode(errors="surrogatepass"), "sha256")


@cache
def _dummy_user() -> User:
    return User(name="", role="viewer", password_hash=hash_password(secrets.token_hex()))


def _remember(memory: dict[Hashable, Value], key: Hashable, value: Value) -> None:
    """Store a value as the newest, and forget the oldest if there are too many."""
    memory.pop(key, None)
    memory[key] = value
    if len(memory) > _MOST_REMEMBERED:
        del memory[next(iter(memory))]
