"""The configuration sections that concern the service, not the method."""

from pathlib import Path

from pydantic import Field

from meltwatch.science.settings import Section


class InputSettings(Section):
    directory: Path = Path("var/incoming")
    """Watched with its subfolders; never modified."""


class VolumeSettings(Section):
    cycle_s: int = Field(300, ge=1, le=86400)
    """Length of the scan cycle that groups single-sweep files."""
    timeout_s: float = Field(420.0, gt=0)
    """How long after its first file an incomplete volume is published."""
