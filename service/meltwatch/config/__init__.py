"""The validated configuration."""

from meltwatch.config.loading import load_config
from meltwatch.config.model import Config, RadarSettings

__all__ = ["Config", "RadarSettings", "load_config"]
