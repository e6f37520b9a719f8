"""Which rays make a PPI: telling PPIs from other scans, tilts that were declared as one sweep, and split cuts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Sweep
from meltwatch.readers import limits
from meltwatch.readers.radar.common.sweeps import not_ppi

Indices = NDArray[np.intp]

_MAX_WOBBLE_DEG = 5.0
_MAX_FIXED_ANGLE_ERROR_DEG = 1.0
_TILT_WIDTH_DEG = 0.18  # less than the step between any two tilts in use
_FEWEST_RAYS = 20  # of a tilt that is found by its rays; fewer are the antenna on its way


def ppi_elevation_deg(mode: str, fixed_angle_deg: float, ray_elevation_deg: Floats) -> float | None:
    """A sweep's elevation, or None if it is not a PPI. The rays overrule a fixed angle that is far from them."""
    if _is_rhi(mode):
        return None
    angles = np.sort(signed_deg(ray_elevation_deg[np.isfinite(ray_elevation_deg)]))
    if not angles.size:
        return fixed_angle_deg
    if angles[angles.size * 3 // 4] - angles[angles.size // 4] > _MAX_WOBBLE_DEG:
        return None
    median = float(angles[angles.size // 2])
    return fixed_angle_deg if abs(signed_deg(fixed_angle_deg) - median) <= _MAX_FIXED_ANGLE_ERROR_DEG else median


def ppis(mode: str, fixed_angle_deg: float, azimuth_deg: Floats, elevation_deg: Floats) -> list[tuple[float, Indices]]:
    """The elevation and the rays of each PPI in what a file declares as one sweep. Rays with no azimuth drop out."""
    aimed = np.flatnonzero(np.isfinite(azimuth_deg))
    steady = not elevation_deg.size or np.ptp(elevation_deg) < _TILT_WIDTH_DEG
    if elevation_deg.shape == azimuth_deg.shape and not (steady or _is_rhi(mode)):
        angles = signed_deg(elevation_deg[aimed])
        tilts = _tilts(angles)
        if len(tilts) > 1 and _overlap(azimuth_deg[aimed], tilts):
            limits.check_sweep_count(len(tilts))
            return [(float(np.median(angles[rays])), aimed[rays]) for rays in tilts]
    angle_deg = ppi_elevation_deg(mode, fixed_angle_deg, elevation_deg)
    return [] if angle_deg is None else [(angle_deg, aimed)]


def usable(sweeps: Sequence[Sweep]) -> list[Sweep]:
    """Leave out the Doppler half of a split cut, which repeats a tilt without RHOHV. Give it the PPIs of a file."""
    if not sweeps:
        raise not_ppi("an RHI scan")

    def repeats(sweep: Sweep) -> Iterable[Sweep]:
        return (
            other for other in sweeps if other is not sweep and abs(other.elevation_deg - sweep.elevation_deg) < 0.1
        )

    return [sweep for sweep in sweeps if not any(map(_has_rhohv, repeats(sweep))) or _has_rhohv(sweep)]


def as_floats(values: Any) -> Floats:
    return np.ma.filled(np.asanyarray(values).astype(np.float64), math.nan)


def signed_deg(angle_deg: Any) -> Any:
    return (angle_deg + 180) % 360 - 180


def _is_rhi(mode: str) -> bool:
    return "rhi" in mode.lower() or "elevation_sur" in mode.lower()


def _tilts(elevation_deg: Floats) -> list[Indices]:
    """The rays of each elevation that the antenna dwelt on, in the order scanned; none if it seldom dwelt."""
    left = np.argsort(elevation_deg, kind="stable")[: np.isfinite(elevation_deg).sum()]
    tilts: list[Indices] = []
    while left.size and len(tilts) <= limits.MAX_SWEEPS:
        ends = np.searchsorted(elevation_deg[left], elevation_deg[left] + _TILT_WIDTH_DEG)
        start = int((ends - np.arange(left.size)).argmax())
        if ends[start] - start < max(_FEWEST_RAYS, tilts[0].size / 5 if tilts else 0):
            break
        tilts.append(np.sort(left[start : ends[start]]))
        left = np.delete(left, slice(start, ends[start]))
    return sorted(tilts, key=lambda rays: rays[0]) if left.size < 0.3 * elevation_deg.size else []


def _overlap(azimuth_deg: Floats, tilts: Sequence[Indices]) -> bool:
    """Whether the rays pass over the same azimuths more than once, which those of one wobbling PPI do not."""
    step_deg = np.median([np.percentile(np.diff(np.sort(azimuth_deg[rays] % 360)), 20) for rays in tilts])
    around = np.sort(azimuth_deg % 360)
    extent_deg = 360 - np.diff(around, append=around[0] + 360).max()
    return bool(extent_deg > 5 and azimuth_deg.size * step_deg > 1.4 * extent_deg)


def _has_rhohv(sweep: Sweep) -> bool:
    """Py-ART gives every sweep every field, fully masked where it was not measured."""
    if "RHOHV" not in sweep.moments:
        return False
    codes = sweep.moments["RHOHV"].codes
    return any(np.isfinite(np.ma.compressed(part)).any() for part in (codes[0], codes))
