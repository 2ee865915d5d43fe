"""Home-made loggers, whichever link carries their bytes."""
