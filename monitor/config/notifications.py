"""The tables of config.toml that say whom to tell: `[[notify]]` and `[heartbeat]`."""

import logging
import os
from datetime import time
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from ...devices.settings import ANY_CASE, ONE_OR_MORE, ConfigPath, Settings
from ...recordings.text import read_text
from ...stream.errors import PrecordiaError
from ..alarms.rules import Priority

if TYPE_CHECKING:
    from apprise import Apprise


class SecretUrl(Settings):
    """Whoever has such a URL can send to it, so it is kept like a password, and is never shown."""

    url: SecretStr | None = None
    url_env: str | None = None
    url_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if sum(each is not None for each in (self.url, self.url_env, self.url_file)) != 1:
            raise ValueError("give exactly one of url, url_env and url_file")
        return self

    def reveal(self, table: str) -> str:
        """The URL, fetched from where it is kept. `table` names this table in an error."""
        if self.url_file is not None:
            url = read_text(self.url_file)
        else:
            url = self.url.get_secret_value() if self.url else os.getenv(self.url_env or "", "")
        if not url.strip():
            raise PrecordiaError(f"{table}: the URL is empty, or its variable is not set")
        return url.strip()


class NotifySettings(SecretUrl):
    priority: Annotated[Priority, ANY_CASE] = "medium"  # the lowest that is sent
    patients: Annotated[tuple[str, ...], ONE_OR_MORE] | None = None
    quiet_hours: tuple[time, time] | None = None
    repeat_s: float = Field(default=120, ge=1)

    @field_validator("quiet_hours", mode="before")
    @classmethod
    def _from_and_to(cls, given: Any) -> Any:
        ends = given.replace("–", "-").split("-") if isinstance(given, str) else given
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError('should be like "22:00-07:00"')
        return [end.strip().zfill(5) if isinstance(end, str) else end for end in ends]

    def is_quiet_at(self, clock: time) -> bool:
        if self.quiet_hours is None:
            return False
        start, end = self.quiet_hours
        return start <= clock < end if start <= end else not end <= clock < start

    def sender(self, table: str) -> "Apprise":
        from apprise import Apprise

        # Its messages can quote parts of the URL, and so can those of the HTTP library under it.
        for name in ("apprise", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        sender = Apprise()
        if not sender.add(self.reveal(table)):
            raise PrecordiaError(f"{table}.url: is not an Apprise URL, such as ntfys://host/topic")
        return sender


class HeartbeatSettings(SecretUrl):
    every_s: float = Field(default=60, ge=1)

    def http_url(self) -> str:
        if not (url := self.reveal("heartbeat")).lower().startswith(("http://", "https://")):
            raise PrecordiaError("heartbeat.url: should begin with http:// or https://")
        return url
