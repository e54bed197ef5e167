"""Parameters: their declarations, their checks and their files."""

from .file import dump_config, load_config
from .model import Config, build_config, with_values

__all__ = ["Config", "build_config", "dump_config", "load_config", "with_values"]
