"""The conduction intervals of the ECG: the median beat, and change from a baseline."""
