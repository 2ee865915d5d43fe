"""The `[mqtt]` and `[http]` tables: addresses, credentials and TLS."""

import ipaddress
import os
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from ...devices.settings import ONE_OR_MORE, ConfigPath, Settings
from ...recordings.text import read_text
from ...stream.errors import PrecordiaError

_MQTT_PORTS = {"embedded": 1883, "mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def cannot_listen(self, error: BaseException) -> str:
        """The message for a server that could not start at this address."""
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else getattr(error, "strerror", error)
        return f"cannot listen on {self}: {cause}"


class Login(NamedTuple):
    username: str
    password: SecretStr


class Credentials(Settings):
    username: str | None = Field(default=None, min_length=1)
    password: SecretStr | None = None
    password_env: str | None = None
    password_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        passwords = sum(
            x is not None for x in (self.password, self.password_env, self.password_file)
        )
        if passwords > 1:
            raise ValueError("give only one of password, password_env and password_file")
        if passwords and self.username is None:
            raise ValueError("a password needs a username")
        return self

    @property
    def has_password(self) -> bool:
        return bool(self.password or self.password_env or self.password_file)

    def login(self) -> Login | None:
        """The credentials, with the password fetched from where it is kept."""
        if self.username is None:
            return None
        if self.password_env is not None:
            # The name is not repeated: it may be the password itself, put in the wrong key.
            where, password = "the variable named by password_env", os.getenv(self.password_env, "")
        elif self.password_file is not None:
            where, password = self.password_file, read_text(self.password_file).strip("\n")
        else:
            return Login(self.username, self.password or SecretStr(""))
        if not password:
            raise PrecordiaError(f"{where} holds no password for {self.username}")
        return Login(self.username, SecretStr(password))

    def _require_password(self) -> None:
        if self.username is not None and not self.has_password:
            raise ValueError("username needs a password: set password_env or password_file")

    def _why_unprotected(self, address: Address) -> str | None:
        """A server that other machines can reach must have a username and a password."""
        if address.is_loopback or self.has_password:
            return None
        return (
            f"{address} can be reached from other machines, so it needs credentials: set "
            "username, and password_env or password_file"
        )


class MqttSettings(Credentials):
    url: str = "embedded://127.0.0.1:1883"
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    home_assistant: bool = False

    @model_validator(mode="before")
    @classmethod
    def _take_login_from_url(cls, given: Any) -> Any:
        """Move a username and password out of `url`, because the URL is logged and shown."""
        if not (isinstance(given, dict) and "@" in str(given.get("url"))):
            return given
        scheme, _, rest = str(given["url"]).partition("://")
        login, _, address = rest.rpartition("@")
        username, _, password = map(unquote, login.partition(":"))
        found = {"username": username} | ({"password": password} if password else {})
        return found | given | {"url": f"{scheme}://{address}" if rest else ""}

    @field_validator("url")
    @classmethod
    def _known_scheme(cls, url: str) -> str:
        parts = _parse_url(
            url.strip(), "embedded://127.0.0.1:1883, mqtt://host or mqtts://host:8883"
        )
        if parts.scheme not in _MQTT_PORTS:
            raise ValueError("should start with embedded://, mqtt:// or mqtts://")
        return parts.geturl()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scheme == "embedded":
            if cause := self._why_unprotected(self.address):
                raise ValueError(cause)
            self._require_password()
        if self.scheme != "mqtts" and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificates need a url that starts with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def address(self) -> Address:
        parts = urlsplit(self.url)
        return Address(parts.hostname or "", parts.port or _MQTT_PORTS[parts.scheme])

    @property
    def is_open_to_other_hosts(self) -> bool:
        """Whether a host that lacks this one's loopback, secrets and certificates can connect."""
        return self.scheme == "mqtt" and not self.address.is_loopback and not self.has_password

    def tls_context(self) -> ssl.SSLContext | None:
        if self.scheme != "mqtts":
            return None
        with _reading_pem(f"mqtt.ca_file: {self.ca_file}"):
            context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            _load_certificate(context, "mqtt", self.cert_file, self.key_file)
        return context


class HttpSettings(Credentials):
    listen: str = "127.0.0.1:8765"
    allowed_hosts: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None

    @field_validator("allowed_hosts")
    @classmethod
    def _host_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        """Normalise each name to the form in a browser's Host header, without scheme or port."""
        if any("*" in host for host in hosts):
            raise ValueError("should list each name; there are no wildcards")
        urls = (f"//{host.strip().rpartition('://')[2]}" for host in hosts)
        names = (_parse_url(url, "ward.example.org").hostname or "" for url in urls)
        return tuple(name.encode("idna").decode().removesuffix(".") for name in names)

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        listen = listen.strip().lower().removeprefix("http://")
        parts = _parse_url(f"//{listen}", "127.0.0.1:8765")
        if parts.port is None:
            raise ValueError("needs a port, as in 127.0.0.1:8765")
        return parts.netloc

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_password()
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    def require_login(self, has_users: Callable[[], bool]) -> None:
        """Raise `ValueError` if other machines can connect, and nobody could sign in."""
        if (cause := self._why_unprotected(self.address)) and not has_users():
            raise ValueError(f"{cause}, or run `precordia users add`")

    def tls_context(self) -> ssl.SSLContext | None:
        if self.cert_file is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        _load_certificate(context, "http", self.cert_file, self.key_file)
        return context

    @property
    def url(self) -> str:
        return f"{'https' if self.cert_file else 'http'}://{self.address}"

    @property
    def address(self) -> Address:
        parts = urlsplit(f"//{self.listen}")
        return Address(parts.hostname or "", parts.port or 0)


def _load_certificate(context: ssl.SSLContext, table: str, cert: Path, key: Path | None) -> None:
    files = f"{cert} and {key}" if key else cert
    with _reading_pem(f"{table}.cert_file and key_file: {files}"):
        # An empty password makes an encrypted key fail instead of prompting.
        context.load_cert_chain(cert, key, password=b"")


@contextmanager
def _reading_pem(what: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        raise PrecordiaError(f"{what}: not unencrypted, matching PEM data") from None
    except OSError as error:
        raise PrecordiaError(f"{what}: {error.strerror}") from None


def _parse_url(url: str, example: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0 and parts.path in ("", "/") and "@" not in url:
            parts.hostname.encode("idna")
            return parts
    except ValueError:
        pass
    raise ValueError(f"should be like {example}, with a port from 1 to 65535")
