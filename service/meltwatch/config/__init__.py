"""The validated configuration."""

from meltwatch.config.root import Config, RadarSettings
from meltwatch.config.validation import load_config

__all__ = ["Config", "RadarSettings", "load_config"]
