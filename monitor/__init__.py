"""The analyzer of one patient, and the service around it."""

from typing import TYPE_CHECKING

from ..stream.lazy import on_first_use

if TYPE_CHECKING:
    from ..stream.messages import Message
    from .alarms.rules import AlarmLimits
    from .analysis.analyzer import Analyzer
    from .analysis.settings import AnalysisSettings

__all__ = ["AlarmLimits", "AnalysisSettings", "Analyzer", "Message"]

_HOMES = {
    "AlarmLimits": ".alarms.rules",
    "AnalysisSettings": ".analysis.settings",
    "Analyzer": ".analysis.analyzer",
    "Message": "..stream.messages",
}
__getattr__ = on_first_use(__name__, _HOMES)
