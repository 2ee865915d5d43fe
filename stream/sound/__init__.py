"""Heart sounds from a stethoscope."""
