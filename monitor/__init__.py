"""The analyzer of one patient, and the service around it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .alarms.rules import AlarmLimits
    from .analysis.analyzer import Analyzer
    from .analysis.settings import AnalysisSettings
    from .messages import Message

__all__ = ["AlarmLimits", "AnalysisSettings", "Analyzer", "Message"]

_HOMES = {
    "AlarmLimits": ".alarms.rules",
    "AnalysisSettings": ".analysis.settings",
    "Analyzer": ".analysis.analyzer",
    "Message": ".messages",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `precordia --help` does not wait for every kernel to load.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
