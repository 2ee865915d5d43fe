"""Applying config.toml to the running monitor whenever it is saved."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from pydantic import BaseModel

from ...recordings.files import file_signature
from ...stream.errors import PrecordiaError
from ..config import Config, editing, load_config
from ..config.loading import parse_tables, validate_tables
from .ward import BY_CONFIG

log = logging.getLogger(__name__)

_POLL_S = 0.4
# Ports, connections, files and models are set up from these tables once, at the start.
_NEED_RESTART = ("name", "time_zone", "mqtt", "http", "storage", "analysis", "cluster", "lsl")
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
                await self._apply(saved, user)
            except (PrecordiaError, OSError) as error:
                self.problem = str(error)
                log.error("The config is refused, and the running one stays: %s", error)

    async def edit(self, change: Callable[[str], str], user: str) -> None:
        """Change the file's text and apply it, or raise `PrecordiaError` and change nothing."""
        path = self.path
        assert path is not None
        # What someone has just saved by hand must not be recorded as this user's doing.
        if await asyncio.to_thread(self._signature) != self._applied:
            await self.reload()

        def rewrite() -> tuple[Config, object]:
            if self.problem:
                raise PrecordiaError(f"mend the saved config first: {self.problem}")
            text = change(editing.editable_text(path))
            saved = validate_tables(parse_tables(text, path), path)
            _applicable(self.current, saved)[0].check_policies()
            editing.save(path, text)
            return saved, self._signature()

        async with self._lock:
            saved, signature = await asyncio.to_thread(rewrite)
            await self._apply(saved, user)
            self._applied = signature

    async def _apply(self, saved: Config, user: str) -> None:
        config, needs_restart = _applicable(self.current, saved)
        config.check_policies()
        if config != self.current:
            for listener in self._listeners:
                await listener(config, user)
            log.info("Applied %s", self.path)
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
