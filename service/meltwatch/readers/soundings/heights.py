"""Heights for the levels that were reported by pressure."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from meltwatch.readers.soundings import air
from meltwatch.readers.soundings.levels import CEILING_M, Level, split_profiles

_CEILING_HPA = air.standard_pressure_hpa(CEILING_M)


def with_heights(levels: Sequence[Level]) -> list[Level]:
    """One profile's levels that have a temperature, less those that can be given no height.

    The hypsometric equation gives the thicknesses, which are stretched to meet the heights that were reported.
    """
    measured = [level for level in levels if not math.isnan(level.temperature_c)]
    placed = [level for level in measured if not math.isnan(level.height_m)]
    column = sorted((level for level in measured if level.pressure_hpa > 0), key=lambda level: -level.pressure_hpa)
    known = np.array([not math.isnan(level.height_m) for level in column], bool)
    if known.all() or not known.any():
        return placed
    rise_m = np.array([0.0, *accumulate(_thickness_m(*pair) for pair in pairwise(column))])
    offset_m = np.array([level.height_m for level in column]) - rise_m
    heights_m = rise_m + np.interp(rise_m, rise_m[known], offset_m[known])
    return placed + [column[index]._replace(height_m=float(heights_m[index])) for index in np.flatnonzero(~known)]


def aircraft_profiles(levels: Sequence[Level]) -> Iterator[tuple[list[Level], bool]]:
    """One aircraft's climbs and descents, and whether their heights rest on pressure alone."""
    low = [
        level
        for level in levels
        if not math.isnan(level.temperature_c) and (level.height_m <= CEILING_M or level.pressure_hpa > _CEILING_HPA)
    ]
    by_pressure = any(math.isnan(level.height_m) for level in low)
    if by_pressure:
        low = [one._replace(height_m=air.standard_height_m(one.pressure_hpa)) for one in low if one.pressure_hpa > 0]
    for profile in split_profiles(low):
        yield _for_temperature(profile) if by_pressure else profile, by_pressure


def _for_temperature(profile: Sequence[Level]) -> list[Level]:
    """Pressure altitudes, corrected for the air's temperature. The pressure at sea level stays the standard one."""
    lowest = max(profile, key=lambda level: level.pressure_hpa)
    warmer_k = lowest.temperature_c - air.standard_temperature_c(lowest.height_m)
    under_m = lowest.height_m * (1 + warmer_k / (air.standard_temperature_c(lowest.height_m / 2) + air.ZERO_CELSIUS_K))
    return with_heights([level._replace(height_m=under_m if level is lowest else math.nan) for level in profile])


def _thickness_m(lower: Level, upper: Level) -> float:
    scales_m = (air.scale_height_m(one.temperature_c, one.vapour_hpa, one.pressure_hpa) for one in (lower, upper))
    return sum(scales_m) / 2 * math.log(lower.pressure_hpa / upper.pressure_hpa)
