from .alarms.rules import AlarmLimits as AlarmLimits
from .alarms.rules import AlertRule as AlertRule
from .analysis.analyzer import Analyzer as Analyzer
from .analysis.settings import AnalysisSettings as AnalysisSettings
from .messages import Message as Message
