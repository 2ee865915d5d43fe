"""`python -m precordia`."""

from .monitor.commands import main

main()
