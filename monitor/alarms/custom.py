"""Alert rules that other packages add, through the entry points `precordia.alerts`."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

from pydantic import TypeAdapter

from ...plugins import Registry, one_line
from .rules import RULES, SCREENING, Category, Condition, Priority, Rule

log = logging.getLogger(__name__)

_MAX_MESSAGE = 300


class AlertRule(ABC):
    """A kind of alert of your own. Register the class in the entry-point group `precordia.alerts`.

    The entry point's name is the alert's kind. Each patient gets an instance, made with no
    arguments, which may keep state. Delays, latching, policies and delivery are done for you.

    Attributes:
        category: `physiological` or `technical`.
        priority: `low`, `medium` or `high`.
        raise_after_s: The condition must last this many seconds to raise an alert.
        clear_after_s: It must be gone this many seconds to clear it.

    Example:
        >>> class LowVariability(AlertRule):
        ...     raise_after_s = 300
        ...
        ...     def check(self, vitals):
        ...         if vitals.get("rmssd_ms", 10) < 10:
        ...             return f"RMSSD is {vitals['rmssd_ms']:.0f} ms"
        >>> LowVariability().check({"rmssd_ms": 7.2})
        'RMSSD is 7 ms'
    """

    category: ClassVar[Category] = "physiological"
    priority: ClassVar[Priority] = "low"
    raise_after_s: ClassVar[float] = 0
    clear_after_s: ClassVar[float] = 10

    def __init_subclass__(cls) -> None:
        """Refuse a wrong attribute on import, where the fault is traced to its plug-in."""
        TypeAdapter(tuple[Category, Priority, float, float]).validate_python(
            (cls.category, cls.priority, cls.raise_after_s, cls.clear_after_s), strict=True
        )

    @abstractmethod
    def check(self, vitals: Mapping[str, Any]) -> str | None:
        """Return the alert's message if its condition holds in this second, and otherwise None.

        `vitals` is the payload of the second's `vitals` message, which lacks whatever could not be
        measured. This runs in the analysis, so it must not wait for anything.
        """


ALERT_RULES = Registry(
    "precordia.alerts",
    AlertRule,
    {},
    is_name_allowed=lambda name: name not in RULES and bool(re.fullmatch(r"[a-z0-9_]{1,64}", name)),
)


def all_rules() -> dict[str, Rule]:
    """Return the rule of each built-in kind of alert, and of each that a plug-in adds."""
    return RULES | {
        kind: Rule(each.category, each.priority, each.raise_after_s, each.clear_after_s)
        for kind, each in ALERT_RULES.load_all().items()
    }


def rule_of(kind: str) -> Rule:
    """Return the rule of any kind of alert. A kind that has none is a screening model's name."""
    return RULES.get(kind) or all_rules().get(kind, SCREENING)


class CustomRules:
    """Runs the plug-ins' rules for one patient. One that fails is logged once, and tried again."""

    def __init__(self) -> None:
        self._classes = ALERT_RULES.load_all()
        self._rules: dict[str, AlertRule] = {}
        self._logged: set[str] = set()

    def conditions(self, vitals: Mapping[str, Any]) -> list[Condition]:
        found = []
        for kind, rule_class in self._classes.items():
            try:
                if kind not in self._rules:
                    self._rules[kind] = rule_class()
                if message := self._rules[kind].check(MappingProxyType(vitals)):
                    found.append(Condition(kind, str(message)[:_MAX_MESSAGE]))
            except Exception as error:  # It must not interrupt the built-in alerts.
                if kind not in self._logged:
                    self._logged.add(kind)
                    log.error("%s failed: %s", ALERT_RULES.describe(kind), one_line(error))
        return found
