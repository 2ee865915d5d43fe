"""Runs the alert rules that other packages add."""

import logging
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from ...plugins import one_line
from .rules import ALERT_RULES, AlertRule, Condition

log = logging.getLogger(__name__)

_MAX_MESSAGE = 300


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
