"""One reader for each kind of signal file."""
