"""config.toml: what it may say, and how it is read."""

from .loading import load_config
from .tables import Config

__all__ = ["Config", "load_config"]
