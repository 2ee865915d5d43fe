from .ecg.rpeaks import RPeakDetector as RPeakDetector
from .errors import PrecordiaError as PrecordiaError
from .events import Frame as Frame
