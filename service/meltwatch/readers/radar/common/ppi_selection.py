"""What Py-ART's and xradar's data models share: telling PPIs from other scans, and split cuts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from meltwatch.radar import Floats, Sweep
from meltwatch.readers.radar.common.sweeps import NAMES, not_ppi
from meltwatch.readers.scalars import text
from meltwatch.readers.sites import name_in_source

BEAMWIDTH_NAMES = ("radar_beam_width_v", "radar_beam_width_h")

_MAX_WOBBLE_DEG = 5.0
_MAX_FIXED_ANGLE_ERROR_DEG = 1.0


def ppi_elevation_deg(mode: str, fixed_angle_deg: float, ray_elevation_deg: Floats) -> float | None:
    """A sweep's elevation, or None if it is not a PPI. The rays overrule a fixed angle that is far from them."""
    if "rhi" in mode.lower() or "elevation_sur" in mode.lower():
        return None
    angles = np.sort(_signed(ray_elevation_deg[np.isfinite(ray_elevation_deg)]))
    if not angles.size:
        return fixed_angle_deg
    if angles[angles.size * 3 // 4] - angles[angles.size // 4] > _MAX_WOBBLE_DEG:
        return None
    median = float(angles[angles.size // 2])
    return fixed_angle_deg if abs(_signed(fixed_angle_deg) - median) <= _MAX_FIXED_ANGLE_ERROR_DEG else median


def usable(sweeps: Sequence[Sweep | None]) -> list[Sweep]:
    """Leave out what is not a PPI (None), and the Doppler half of a split cut, which repeats a tilt without RHOHV."""
    ppis = [sweep for sweep in sweeps if sweep is not None]
    if sweeps and not ppis:
        raise not_ppi("an RHI scan")

    def repeats(sweep: Sweep) -> Iterable[Sweep]:
        return (other for other in ppis if other is not sweep and abs(other.elevation_deg - sweep.elevation_deg) < 0.1)

    return [sweep for sweep in ppis if not any(map(_has_rhohv, repeats(sweep))) or _has_rhohv(sweep)]


def radar_name(metadata: Mapping[str, Any]) -> str:
    source = text(metadata.get("source"))
    names = [name_in_source(source), *(text(metadata.get(k)) for k in ("instrument_name", "site_name", "radar_name"))]
    return next((name for name in names if name and name != "None"), "")


def as_floats(values: Any) -> Floats:
    return np.ma.filled(np.asanyarray(values).astype(np.float64), math.nan)


def is_linear_power(name: str, units: Any) -> bool:
    """Whether a field is a signal-to-noise ratio that says it is not in decibels."""
    return text(units).lower() in ("1", "linear", "ratio") and name.lower() in map(str.lower, NAMES["SNRH"])


def _has_rhohv(sweep: Sweep) -> bool:
    """Py-ART gives every sweep every field, fully masked where it was not measured."""
    if "RHOHV" not in sweep.moments:
        return False
    codes = sweep.moments["RHOHV"].codes
    return any(np.isfinite(np.ma.compressed(part)).any() for part in (codes[0], codes))


def _signed(angle_deg: Any) -> Any:
    return (angle_deg + 180) % 360 - 180
