"""`python -m precordia`."""

from .cli import main

main()
