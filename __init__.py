"""A real-time cardiac monitor for chest wearables and digital stethoscopes.

Research software, not a medical device.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .notebook.analysis import Analysis, analyze

__version__ = "0.1.0"
__all__ = ["Analysis", "analyze"]


def __getattr__(name: str) -> object:
    """Load the analysis on first use, so that importing the package stays quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .notebook import analysis

    return getattr(analysis, name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
