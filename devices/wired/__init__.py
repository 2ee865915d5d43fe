"""Drivers for what the system shows as a serial port or a sound input."""
