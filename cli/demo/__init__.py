"""The patients and the terminal view of `precordia demo`."""
