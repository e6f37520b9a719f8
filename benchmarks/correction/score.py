"""A score that needs no truth: over the same ground, corrected tilts should agree.

It shares no code with the correction. At each distance where the lowest tilt of 0.9° or more is wholly in rain, it
takes the median over azimuth of each higher tilt less that one, and gives the RMS of those medians by zone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats, Sweep

ZONES = ("rain", "layer", "snow")

_EARTH_M = 4 / 3 * 6_371_000
_DISTANCE_M = np.arange(3000.0, 150_000, 500)
_LOWEST_DEG, _HIGHEST_DEG = 0.9, 10.0
_RAIN_DBZ = 15.0
_SNOW_M = 1500.0
_MIN_RAYS = 30
_MIN_MEDIANS = 5


class Setting(NamedTuple):
    top_m: float
    bottom_m: float
    altitude_m: float
    beamwidth_deg: float


def scored_tilts(sweeps: Sequence[Sweep]) -> list[int]:
    """Positions of the reference tilt and then the higher ones, each angle once."""
    by_angle = {round(s.elevation_deg, 1): i for i, s in enumerate(sweeps) if "DBZH" in s.moments}
    return [by_angle[angle] for angle in sorted(by_angle) if _LOWEST_DEG <= angle <= _HIGHEST_DEG]


def medians_db(
    sweeps: Sequence[Sweep], dbz: Sequence[Floats], setting: Setting, only: int | None = None
) -> dict[str, list[float]]:
    """`dbz` is each sweep's reflectivity, corrected or not. The measured one says where it rains."""
    found: dict[str, list[float]] = {zone: [] for zone in ZONES}
    if len(tilts := scored_tilts(sweeps)) < 2:
        return found
    base = sweeps[tilts[0]]
    in_rain = _height_m(base.elevation_deg + setting.beamwidth_deg / 2) + setting.altitude_m < setting.bottom_m
    wet = (_on_ground(base, base.values("DBZH")) > _RAIN_DBZ) & in_rain
    reference_dbz = np.where(wet, _on_ground(base, dbz[tilts[0]]), np.nan)
    for index in (index for index in tilts[1:] if only in (None, index)):
        ratio_db = _on_ground(sweeps[index], dbz[index]) - reference_dbz
        height_m = _height_m(sweeps[index].elevation_deg) + setting.altitude_m
        zone = np.digitize(height_m, [setting.bottom_m, setting.top_m, setting.top_m + _SNOW_M])
        for at in np.flatnonzero((np.isfinite(ratio_db).sum(axis=0) >= _MIN_RAYS) & (zone < len(ZONES))):
            found[ZONES[zone[at]]].append(float(np.nanmedian(ratio_db[:, at])))
    return found


def rms_db(medians: dict[str, list[float]]) -> dict[str, float]:
    """Of the zones that were seen at enough places."""
    return {zone: float(np.sqrt(np.mean(np.square(db)))) for zone, db in medians.items() if len(db) >= _MIN_MEDIANS}


def _height_m(elevation_deg: float) -> Floats:
    return _DISTANCE_M * float(np.tan(np.radians(elevation_deg))) + _DISTANCE_M**2 / (2 * _EARTH_M)


def _on_ground(sweep: Sweep, values: Floats) -> Floats:
    """[degree, distance]: the nearest gate's value."""
    off_deg = np.abs((sweep.azimuth_deg - np.arange(0.5, 360)[:, None] + 180) % 360 - 180)
    range_m = _DISTANCE_M / np.cos(np.radians(sweep.elevation_deg))
    gates = np.rint(np.interp(range_m, sweep.range_m, np.arange(sweep.range_m.size))).astype(int)
    near = (off_deg.min(axis=1) <= 1)[:, None] & (range_m <= sweep.range_m[-1])
    return np.where(near, values[off_deg.argmin(axis=1)][:, gates], np.nan)
