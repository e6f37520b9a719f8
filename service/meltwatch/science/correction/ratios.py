"""Ratios between tilts over the same ground: the rain cancels out of them, and the vertical profile stays."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Sweep
from meltwatch.science.correction.convection import convective_dbz
from meltwatch.science.correction.profile import Profile
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.science.correction.tilts import MIN_RHOHV, Tilt, values_at

CLEAR_DEG = 0.9  # lower tilts are often partly blocked

# A sample of the ground is enough, since a median over azimuth is all that is kept.
_AZIMUTH_DEG = np.arange(1.7, 360, 3.0)
_DISTANCE_M = np.geomspace(2000, 120_000, 56)
_LOW_DEG, _STEEPEST_DEG = 3.0, 30.0
_MOST_TILTS = 10
_MIN_RAIN_DBZ = 15.0
_MIN_RAYS = 6


class Ratios(NamedTuple):
    """One row for each tilt and distance at which enough azimuths hold stratiform precipitation."""

    tilt: NDArray[np.intp]
    elevation_deg: Floats  # [2, row]: of that tilt, and of the reference tilt
    distance_m: Floats
    height_m: Floats  # [2, row]: of their beams
    sigma_m: Floats  # [2, row]: the beams' depths
    db: Floats  # the median over azimuth of the tilt less the reference
    error_db: Floats


def measure_ratios(tilts: Iterable[Tilt], rough: Profile, settings: CorrectionSettings) -> Ratios | None:
    """Against the lowest clear tilt. `rough` is only used to tell which columns are stratiform rain."""
    chosen = _choose(tilts)
    if len(chosen) < 2:
        return None
    elevation_deg = np.array([beam.elevation_deg for _, beam in chosen])
    range_m = _DISTANCE_M / np.cos(np.radians(elevation_deg))[:, None]
    height_m = np.array([beam.height_m(row) for (_, beam), row in zip(chosen, range_m, strict=True)])
    sigma_m = np.array([beam.sigma_m(row) for (_, beam), row in zip(chosen, range_m, strict=True)])
    dbz = np.full((len(chosen), _DISTANCE_M.size, _AZIMUTH_DEG.size), np.nan, np.float32)
    for index, (sweep, _) in enumerate(chosen):
        wanted = np.flatnonzero((height_m[index] < rough.height_m[-1]) & (range_m[index] <= sweep.range_m[-1]))
        dbz[index, wanted] = _sample(sweep, range_m[index, wanted]).T

    base = reference_tilt(elevation_deg)
    excess_db = rough.at(height_m)
    limit_dbz = convective_dbz(height_m - 2 * sigma_m, excess_db, rough, settings).astype(np.float32)
    usable = (dbz[base] > _MIN_RAIN_DBZ + excess_db[base, :, None]) & ~(dbz > limit_dbz[..., None]).any(axis=0)
    ratio_db = dbz - np.where(usable, dbz[base], np.nan)
    rays = np.count_nonzero(ratio_db == ratio_db, axis=2)
    rays[base] = 0
    tilt, at = np.nonzero(rays >= _MIN_RAYS)
    if not tilt.size:
        return None
    low, middle, high = _quartiles(ratio_db[tilt, at], rays[tilt, at])
    pair = np.array([tilt, np.full_like(tilt, base)])
    # Neighbouring rays see the same cells of rain, so about a third of them are independent.
    error_db = np.maximum(high - low, 1.5) / np.sqrt(rays[tilt, at] / 3)
    return Ratios(tilt, elevation_deg[pair], _DISTANCE_M[at], height_m[pair, at], sigma_m[pair, at], middle, error_db)


def reference_tilt(elevation_deg: Floats) -> int:
    """Of rising angles, the lowest that is clear of the ground, unless it is too steep to see much rain."""
    clear = int(np.searchsorted(elevation_deg, CLEAR_DEG))
    return clear if clear < elevation_deg.size and elevation_deg[clear] <= _LOW_DEG else max(clear - 1, 0)


def _choose(tilts: Iterable[Tilt]) -> list[Tilt]:
    """Each angle once, lowest first."""
    usable = (tilt for tilt in tilts if "DBZH" in tilt.sweep.moments and 0 <= tilt.beam.elevation_deg <= _STEEPEST_DEG)
    by_angle = {round(tilt.beam.elevation_deg, 1): tilt for tilt in usable}
    found = [by_angle[angle] for angle in sorted(by_angle)]
    while len(found) > _MOST_TILTS:  # drop the one most like its neighbours
        angles = np.log([tilt.beam.elevation_deg + 0.1 for tilt in found])
        del found[int(np.argmin(angles[2:] - angles[:-2])) + 1]
    return found


def _sample(sweep: Sweep, range_m: Floats) -> Floats:
    """[azimuth, range]: the reflectivity of the nearest gate, NaN where that is not precipitation or not near."""
    order = np.argsort(sweep.azimuth_deg % 360)
    place = np.interp(_AZIMUTH_DEG, sweep.azimuth_deg[order] % 360, np.arange(order.size))
    rays = order[np.rint(place).astype(np.intp)]
    gates = np.rint(np.interp(range_m, sweep.range_m, np.arange(sweep.range_m.size))).astype(np.intp)
    dbz = values_at(sweep, "DBZH", rays[:, None], gates)
    if "RHOHV" in sweep.moments:
        dbz[values_at(sweep, "RHOHV", rays[:, None], gates) < MIN_RHOHV] = np.nan
    dbz[np.abs((sweep.azimuth_deg[rays] - _AZIMUTH_DEG + 180) % 360 - 180) > 1.5] = np.nan
    dbz[:, range_m < sweep.range_m[0]] = np.nan
    return dbz


def _quartiles(values: Floats, counts: NDArray[Any]) -> Floats:
    """Of each row's numbers. `np.nanquantile` would take a hundred times as long."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    places = (counts - 1) * np.array([[0.25], [0.5], [0.75]])
    below, above = (ordered[rows, rounded(places).astype(np.intp)] for rounded in (np.floor, np.ceil))
    return np.asarray((below + above) / 2, float)
