"""The named users, in a file that `precordia users` writes and the running monitor follows."""

import logging
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import BaseModel, ConfigDict, ValidationError

from ...recordings.files import file_signature, reading, write_private_file
from ...stream.errors import PrecordiaError

log = logging.getLogger(__name__)

Role = Literal["viewer", "nurse", "admin"]
ROLES: tuple[Role, ...] = ("viewer", "nurse", "admin")  # Each may do all that those before it may.

FORMAT_VERSION = 1
SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 1024
LONGEST_NAME = 64
# These stand for a user in the record of actions, where the user is not known.
_RESERVED_NAMES = ("page", "mqtt", "config.toml")
# The library's default of 64 MiB on four threads would compete with the analysis.
_HASHER = PasswordHasher(time_cost=3, memory_cost=19 * 1024, parallelism=1)


class User(BaseModel):
    """One account. `patients` are the ids that it is limited to, or None for all."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    role: Role
    patients: tuple[str, ...] | None = None
    password_hash: str

    def has_password(self, password: str) -> bool:
        """Check a password. This takes tens of milliseconds, so call it on a thread."""
        with suppress(VerificationError, InvalidHashError):
            return _HASHER.verify(self.password_hash, _encoded(password))
        return False


class _UsersFile(BaseModel):
    version: Literal[1]
    users: list[User]

    @classmethod
    def read(cls, path: Path) -> Self:
        with reading(path):
            text = path.read_bytes()
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            if error.errors()[0]["loc"] == ("version",):
                raise PrecordiaError(
                    f"{path}: is not in format {FORMAT_VERSION}; upgrade Precordia to use it"
                ) from None
            raise PrecordiaError(
                f"{path}: is damaged; restore it, or delete it and add the users again"
            ) from None


class UserStore:
    """The users in a file. Names match in any letter case.

    Attributes:
        exists: Whether there is such a file. If so, everyone must sign in, even if it is empty.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.exists = False
        self._users: dict[str, User] = {}
        self._signature = file_signature(path)
        self._read()

    @property
    def users(self) -> list[User]:
        return list(self._users.values())

    def find(self, name: str) -> User | None:
        return self._users.get(name_key(name))

    def refresh(self) -> None:
        """Follow the file. If it has become unreadable, the users stay as they were."""
        if (signature := file_signature(self.path)) != self._signature:
            self._signature = signature
            try:
                self._read()
            except (PrecordiaError, OSError) as error:
                self.exists = True
                log.error("The users stay as they were: %s", error)

    def save(self, user: User) -> None:
        """Add a user, or replace the one of that name."""
        self._write(self._users | {name_key(user.name): user})

    def remove(self, user: User) -> None:
        self._write({key: each for key, each in self._users.items() if each != user})

    def _read(self) -> None:
        exists = self.path.exists()
        users = _UsersFile.read(self.path).users if exists else []
        self.exists, self._users = exists, {name_key(user.name): user for user in users}

    def _write(self, users: dict[str, User]) -> None:
        stored = _UsersFile(version=FORMAT_VERSION, users=list(users.values()))
        write_private_file(self.path, stored.model_dump_json(indent=2).encode())
        self.exists, self._users = True, users


def name_key(name: str) -> str:
    """The form in which names are compared. A phone's keyboard adds capitals and spaces."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def checked_name(name: str) -> str:
    """The name for a new user, or a `PrecordiaError` that says why it will not do."""
    name = name.strip()
    # HTTP Basic ends the name at its first colon.
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()) or ":" in name:
        raise PrecordiaError(f"a user's name needs 1 to {LONGEST_NAME} characters, and no colon")
    if name_key(name) in _RESERVED_NAMES:
        raise PrecordiaError(f"the name {name!r} is taken: the monitor records actions under it")
    return name


def hash_password(password: str) -> str:
    """An Argon2id hash with a salt of its own. A password of the wrong length is refused."""
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise PrecordiaError(
            f"a password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters"
        )
    return _HASHER.hash(_encoded(password))


def _encoded(password: str) -> bytes:
    """Keyboards differ in whether an accent is a character of its own."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")
