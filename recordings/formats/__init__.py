"""The readers of binary formats."""
