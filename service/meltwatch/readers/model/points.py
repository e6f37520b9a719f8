"""From a model's grid points to one height at a radar."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Site

PLAUSIBLE_M = (0.0, 7000.0)  # anything else is a sentinel, or a level extrapolated under the sea

_REACH_KM = 60.0  # more than the diagonal of half a 0.5 degree cell, with room for a missing point
_POINTS = 4
_KM_PER_DEGREE = 111.2


class Sample(NamedTuple):
    site_id: str | None
    run: datetime
    time: datetime
    height_m: float  # NaN if there is none


def nearest(site: Site, latitude_deg: Floats, longitude_deg: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The few points within reach that are nearest to a radar, and their inverse-square weights."""
    band = np.flatnonzero(np.abs(latitude_deg - site.latitude_deg) * _KM_PER_DEGREE <= _REACH_KM)
    east_deg = ((longitude_deg[band] - site.longitude_deg + 180) % 360 - 180) * math.cos(
        math.radians(site.latitude_deg)
    )
    distance_km = np.hypot(latitude_deg[band] - site.latitude_deg, east_deg) * _KM_PER_DEGREE
    order = np.argsort(distance_km)[:_POINTS]
    order = order[distance_km[order] <= _REACH_KM]
    return band[order], 1 / np.maximum(distance_km[order], 0.01) ** 2


def height_from(heights_m: Floats, weights: Floats) -> float:
    """The weighted mean of the plausible heights; NaN if there is none."""
    usable = (heights_m >= PLAUSIBLE_M[0]) & (heights_m <= PLAUSIBLE_M[1])
    return float(np.average(heights_m[usable], weights=weights[usable])) if usable.any() else math.nan
