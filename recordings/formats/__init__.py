"""The readers of standard binary formats: WFDB, EDF and BDF, and sound files."""
