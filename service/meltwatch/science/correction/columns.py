"""A sample of the ground, with what each tilt shows over it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats, Mask, Sweep
from meltwatch.science.correction.convection import convective_dbz
from meltwatch.science.correction.profile import Profile, Slope
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.science.correction.through_beam import BeamWeights
from meltwatch.science.correction.tilts import MIN_RHOHV, Tilt, values_at

CLEAR_DEG = 0.9  # lower tilts are often partly blocked
_DISTANCE_M = np.linspace(np.sqrt(3000), np.sqrt(120_000), 56) ** 2  # closer near the radar, where beams are thin

_AZIMUTH_DEG = np.arange(1.7, 360, 3.0)
_LOW_DEG, _STEEP_DEG, _STEEPEST_DEG = 3.0, 12.0, 30.0
_ENOUGH_TILTS, _MOST_TILTS = 4, 10
_MIN_RAIN_DBZ = 15.0
_HALF_POWER_SIGMAS = 1.665  # half a beam width, in deviations of the two-way pattern


class Columns(NamedTuple):
    elevation_deg: Floats  # [tilt], rising
    reference: int  # the tilt that the others are set against
    height_m: Floats  # [tilt, distance]: of the beam's axis
    sigma_m: Floats  # [tilt, distance]: the beam's depth
    dbz: Floats  # [tilt, distance, azimuth]
    not_weather: Mask  # [tilt, distance, azimuth]
    wet: Mask  # [distance, azimuth]: the reference tilt is strong enough for weaker echo aloft to be seen
    convective: Mask  # [distance, azimuth]

    def is_under(self, height_m: float) -> Mask:
        """[distance]: where the reference tilt's beam is wholly below this height."""
        return np.asarray(self.height_m[self.reference] + _HALF_POWER_SIGMAS * self.sigma_m[self.reference] < height_m)

    def beams(self, shape: Profile, slope: Slope) -> BeamWeights:
        # Over all azimuths together, a sloping layer looks like a level one seen through a deeper beam.
        sigma_m = np.hypot(self.sigma_m, np.std(slope.shift_m) * slope.reach(_DISTANCE_M))
        return BeamWeights(shape.height_m, self.height_m, sigma_m)


def sample_columns(tilts: Iterable[Tilt], rough: Profile, settings: CorrectionSettings) -> Columns | None:
    """None with under two tilts. `rough` is only used to tell which columns are wet, and which convective."""
    chosen = _choose(tilts)
    if len(chosen) < 2:
        return None
    elevation_deg = np.array([beam.elevation_deg for _, beam in chosen])
    range_m = _DISTANCE_M / np.cos(np.radians(elevation_deg))[:, None]
    height_m = np.array([beam.height_m(row) for (_, beam), row in zip(chosen, range_m, strict=True)])
    sigma_m = np.array([beam.sigma_m(row) for (_, beam), row in zip(chosen, range_m, strict=True)])
    dbz = np.full((*range_m.shape, _AZIMUTH_DEG.size), np.nan, np.float32)
    not_weather = np.zeros(dbz.shape, np.bool_)
    for index, (sweep, _) in enumerate(chosen):
        reached = (range_m[index] >= sweep.range_m[0]) & (range_m[index] <= sweep.range_m[-1])
        at = np.flatnonzero(reached & (height_m[index] < rough.height_m[-1]))
        dbz[index, at], not_weather[index, at] = _sample(sweep, range_m[index, at])

    reference, excess_db = _reference(elevation_deg), rough.at(height_m)
    limit_dbz = convective_dbz(height_m - 2 * sigma_m, excess_db, rough, settings).astype(np.float32)
    wet = dbz[reference] > _MIN_RAIN_DBZ + excess_db[reference, :, None]
    convective = np.asarray(((dbz > limit_dbz[..., None]) & ~not_weather).any(axis=0))
    return Columns(elevation_deg, reference, height_m, sigma_m, dbz, not_weather, wet, convective)


def _reference(elevation_deg: Floats) -> int:
    """The lowest tilt that is clear of the ground, unless it is too steep to see much rain."""
    clear = int(np.searchsorted(elevation_deg.round(1), CLEAR_DEG))
    return clear if clear < elevation_deg.size and elevation_deg[clear] <= _LOW_DEG else max(clear - 1, 0)


def _choose(tilts: Iterable[Tilt]) -> list[Tilt]:
    """Each angle once, lowest first."""
    usable = (tilt for tilt in tilts if "DBZH" in tilt.sweep.moments and 0 <= tilt.beam.elevation_deg <= _STEEPEST_DEG)
    by_angle = {
        round(tilt.beam.elevation_deg, 1): tilt for tilt in sorted(usable, key=lambda t: "RHOHV" in t.sweep.moments)
    }
    found = [by_angle[angle] for angle in sorted(by_angle)]
    # A steep tilt crosses the layer within a few kilometres, which says little of the rain farther out.
    found = found[: max(sum(angle <= _STEEP_DEG for angle in by_angle), _ENOUGH_TILTS)]
    while len(found) > _MOST_TILTS:  # drop the one most like its neighbours
        angles = np.log([tilt.beam.elevation_deg + 0.1 for tilt in found])
        del found[int(np.argmin(angles[2:] - angles[:-2])) + 1]
    return found


def _sample(sweep: Sweep, range_m: Floats) -> tuple[Floats, Mask | bool]:
    """[range, azimuth]: the nearest gate's reflectivity, NaN if no ray is near, and whether it is not precipitation."""
    order = np.argsort(sweep.azimuth_deg % 360)
    place = np.interp(_AZIMUTH_DEG, sweep.azimuth_deg[order] % 360, np.arange(order.size))
    rays = order[np.rint(place).astype(np.intp)]
    gates = np.rint(np.interp(range_m, sweep.range_m, np.arange(sweep.range_m.size))).astype(np.intp)
    dbz = values_at(sweep, "DBZH", rays[:, None], gates).T  # ray by ray, as the gates lie in memory
    dbz[:, np.abs((sweep.azimuth_deg[rays] - _AZIMUTH_DEG + 180) % 360 - 180) > 1.5] = np.nan
    return dbz, "RHOHV" in sweep.moments and values_at(sweep, "RHOHV", rays[:, None], gates).T < MIN_RHOHV
