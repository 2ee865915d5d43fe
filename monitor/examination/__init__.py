"""The stethoscope examination: guiding it, scoring it, and storing it."""
