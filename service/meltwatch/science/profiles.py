"""Vertical profiles of the four moments (section 2 of the paper)."""

from collections.abc import Mapping
from dataclasses import dataclass

from meltwatch.radar import Floats, Quantity


@dataclass(frozen=True, eq=False)
class VerticalProfile:
    """Azimuth means of one tilt after QC, NaN where too few azimuths hold precipitation."""

    elevation_deg: float
    height_m: Floats
    means: Mapping[Quantity, Floats]  # those of DBZH, ZDR, PHIDP and RHOHV that the sweep has
