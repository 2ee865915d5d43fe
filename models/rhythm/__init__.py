"""The learnt stages of arrhythmia analysis."""
