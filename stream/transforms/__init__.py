"""Time-frequency transforms."""
