"""The format in which the monitor stores signals, with its writer and its reader."""
