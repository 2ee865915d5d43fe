"""Applying config.toml to the running monitor whenever it is saved."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from pydantic import BaseModel

from ...recordings.files import file_signature
from ...stream.errors import PrecordiaError
from ..config import Config, load_config
from .ward import BY_CONFIG

log = logging.getLogger(__name__)

_POLL_S = 0.4
# Ports, connections, files and models are set up from these tables once, at the start.
_NEED_RESTART = ("name", "time_zone", "mqtt", "http", "storage", "analysis", "cluster")
_LIVE_KEYS = {"storage": ("record",)}

Listener = Callable[[Config, str], Awaitable[None]]  # It takes the config, and who changed it.


class LiveConfig:
    """The config that is in force, and the file that it follows, if there is one.

    Attributes:
        problem: Why the saved file is refused, or None.
        needs_restart: The keys that the file has changed, and that only a restart can apply.
    """

    def __init__(self, config: Config, path: Path | None) -> None:
        self.current = config
        self.path = path
        self.problem: str | None = None
        self.needs_restart: list[str] = []
        self._listeners: list[Listener] = []
        self._lock = asyncio.Lock()
        self._applied: object = None

    def add_listener(self, listener: Listener) -> None:
        """Await `listener` with each new config. It may refuse one with `PrecordiaError`."""
        self._listeners.append(listener)

    async def keep_watching(self) -> None:
        """Poll the file, which works on every file system and however an editor saves."""
        seen = None
        while True:
            await asyncio.sleep(_POLL_S)
            before, seen = seen, await asyncio.to_thread(self._signature)
            # A file that is still being written is left until it has stopped changing.
            if seen == before and seen != self._applied:
                await self.reload()

    async def reload(self, user: str = BY_CONFIG) -> None:
        """Apply the file now. If it is invalid, the running config stays and `problem` says why."""
        if self.path is None:
            return
        async with self._lock:
            self._applied = await asyncio.to_thread(self._signature)
            try:
                saved = await asyncio.to_thread(load_config, self.path)
                if not saved.model_fields_set and self.current.patients:
                    raise PrecordiaError(f"{self.path}: is empty")
                config, needs_restart = _applicable(self.current, saved)
                config.check_policies()
                if config != self.current:
                    for listener in self._listeners:
                        await listener(config, user)
                    log.info("Applied %s", self.path)
            except (PrecordiaError, OSError) as error:
                self.problem = str(error)
                log.error("The config is refused, and the running one stays: %s", error)
                return
            if needs_restart and needs_restart != self.needs_restart:
                log.warning("A restart is needed to apply %s", ", ".join(needs_restart))
            self.current, self.problem, self.needs_restart = config, None, needs_restart

    def _signature(self) -> object:
        return self.path and file_signature(self.path)


def _applicable(running: Config, saved: Config) -> tuple[Config, list[str]]:
    """The saved config with the running values of keys that need a restart, and those keys."""
    kept, keys = {}, []
    for table in _NEED_RESTART:
        old, new = getattr(running, table), getattr(saved, table)
        if isinstance(old, BaseModel) and isinstance(new, BaseModel):
            old = old.model_copy(
                update={key: getattr(new, key) for key in _LIVE_KEYS.get(table, ())}
            )
            keys += [f"{table}.{key}" for key, value in old if value != getattr(new, key)]
        elif old != new:
            keys.append(table)
        kept[table] = old
    return saved.model_copy(update=kept), keys
