"""Finds drivers, file readers, recipes and alert rules by name, in any installed package."""

import logging
import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib.metadata import EntryPoint, distributions
from inspect import isabstract
from typing import Generic, TypeVar

from .stream.errors import PrecordiaError

log = logging.getLogger(__name__)

Base = TypeVar("Base")


class PluginError(PrecordiaError):
    """A plug-in cannot be used. The message names it, its package and the cause."""


class Registry(Generic[Base]):
    """The subclasses of one base class: the built-in ones, then those of an entry-point group.

    A class is imported when it is first asked for. The built-in ones are listed in code, so they
    work in a checkout whose installed metadata is out of date, and no plug-in can replace them.

    Args:
        group: The entry-point group, such as `precordia.drivers`.
        base: The class that every entry must be a subclass of.
        built_in: Each built-in name, and its class as `module:Class`.
        is_name_allowed: Says whether a plug-in may have a name, beyond its not being taken.

    Example:
        >>> from json import JSONDecoder
        >>> decoders = Registry("precordia.decoders", JSONDecoder, {"json": "json:JSONDecoder"})
        >>> decoders.names(), decoders.load("json").__name__
        (['json'], 'JSONDecoder')
    """

    def __init__(
        self,
        group: str,
        base: type[Base],
        built_in: Mapping[str, str],
        is_name_allowed: Callable[[str], bool] = bool,
    ) -> None:
        self._is_name_allowed = is_name_allowed
        self.group = group
        self._base = base
        self.built_in = {name: EntryPoint(name, path, group) for name, path in built_in.items()}
        self._loaded: dict[EntryPoint, type[Base] | str] = {}  # the class, or why there is none
        self._logged: set[EntryPoint] = set()

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self.names()

    def names(self) -> list[str]:
        """List every name, including those of broken plug-ins. Nothing is imported."""
        return list(dict.fromkeys([*self.built_in, *(each.name for each in self.plugins())]))

    def plugins(self) -> list[EntryPoint]:
        """List the entry points that other packages add to the group."""
        return [each for each in _entry_points(tuple(sys.path)) if each.group == self.group]

    def load(self, name: str) -> type[Base]:
        """Import one class.

        Raises:
            KeyError: The name is not one of `names()`.
            PluginError: The plug-in of that name is broken.
        """
        return self.built_in[name].load() if name in self.built_in else self._load(self._find(name))

    def load_all(self) -> dict[str, type[Base]]:
        """Import every class. Each broken plug-in is left out, and logged once."""
        usable = {name: self.load(name) for name in self.built_in}
        for entry in self.plugins():
            if (fault := self.fault(entry)) is None:
                usable[entry.name] = self._load(entry)
            elif entry not in self._logged:
                self._logged.add(entry)
                log.warning("%s", fault)
        return usable

    def fault(self, entry: EntryPoint) -> PluginError | None:
        """Import one of `plugins()`, and return what is wrong with it, if anything."""
        try:
            self._load(entry)
        except PluginError as error:
            return error
        return None

    def describe(self, name: str) -> str:
        """Name a plug-in and its package, for a message about a fault while it runs."""
        return name if name in self.built_in else _title(self._find(name))

    def _find(self, name: str) -> EntryPoint:
        for entry in self.plugins():
            if entry.name == name:
                return entry
        raise KeyError(name)

    def _load(self, entry: EntryPoint) -> type[Base]:
        if entry not in self._loaded:
            self._loaded[entry] = self._class_or_cause(entry)
        if isinstance(found := self._loaded[entry], str):
            raise PluginError(f"{_title(entry)} cannot be used: {found}")
        return found

    def _class_or_cause(self, entry: EntryPoint) -> type[Base] | str:
        if entry.name in self.built_in or self._find(entry.name) != entry:
            return "its name is taken"
        if not self._is_name_allowed(entry.name):
            return "its name is taken, or is not a word in lower case"
        try:
            found = entry.load()
        except (Exception, SystemExit) as error:  # Some modules exit when a library is missing.
            return one_line(error)
        if not (isinstance(found, type) and issubclass(found, self._base)):
            return f"{entry.value} is not a subclass of {self._base.__name__}"
        if isabstract(found):
            return f"{entry.value} lacks {', '.join(sorted(vars(found)['__abstractmethods__']))}"
        return found


def one_line(error: BaseException) -> str:
    """Describe an exception from someone else's code in one short line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:300]


def _title(entry: EntryPoint) -> str:
    package = entry.dist.name if entry.dist else entry.module
    return f"the plug-in {entry.name!r} ({entry.group}, from {package})"


@lru_cache(maxsize=1)
def _entry_points(path: tuple[str, ...]) -> list[EntryPoint]:
    """Read each package on its own, because `entry_points()` fails whole if any one is damaged."""
    found: dict[tuple[str, str, str], EntryPoint] = {}
    for package in distributions(path=list(path)):
        try:
            entries = [each for each in package.entry_points if each.group.startswith("precordia.")]
        except (OSError, TypeError, ValueError) as error:
            log.warning("the entry points of %s cannot be read: %s", package.name, one_line(error))
            continue
        for entry in entries:  # A package is found twice if its folder is on the path twice.
            found.setdefault((entry.group, entry.name, entry.value), entry)
    return [found[key] for key in sorted(found)]
