from .alarms.custom import AlertRule as AlertRule
from .alarms.rules import AlarmLimits as AlarmLimits
from .analysis.analyzer import Analyzer as Analyzer
from .analysis.settings import AnalysisSettings as AnalysisSettings
from .messages import Message as Message
