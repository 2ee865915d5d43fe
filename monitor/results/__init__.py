"""The files that `analyze` writes."""
