"""Streaming signal processing: arrays in, arrays out, with no I/O and no wall clock."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, so that importing one
# light module does not load or compile the Numba kernels of the others.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
