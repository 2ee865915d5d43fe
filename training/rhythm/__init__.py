"""Training and scoring of the arrhythmia networks, on public annotated ECG databases."""
