"""The format in which the monitor stores signals, and its writer. `formats` has its reader."""
