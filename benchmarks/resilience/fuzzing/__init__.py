"""The targets of fuzz.py. Each runs in a temporary working folder."""
